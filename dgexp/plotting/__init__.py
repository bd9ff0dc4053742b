"""Figures, made from stored runs. They never touch pyplot or its global state."""
