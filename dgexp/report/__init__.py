"""Everything that is made from a store: its tables, its figures and the page that shows them."""
