"""Loading a store, scoring its runs, and tables in their formats."""
