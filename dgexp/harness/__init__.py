"""Experiments in general: configs, jobs, the store and its tables. Nothing here knows the paper."""
