"""A job's problem: its image, the degradation of that, and its operator."""
