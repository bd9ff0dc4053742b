"""Runnable work that is not in the paper: the benchmark, three studies and the examples."""
