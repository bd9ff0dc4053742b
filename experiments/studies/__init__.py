"""`make studies`: questions that the paper leaves open. Each module reads one sweep of experiments/conf."""
