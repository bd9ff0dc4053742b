"""What is particular to the paper: its pictures, runs, published curves, claims and figures."""
