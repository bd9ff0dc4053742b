"""Runnable work that is not in the paper: the benchmark, two studies and the examples."""
