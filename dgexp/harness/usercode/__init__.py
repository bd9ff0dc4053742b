"""The user's own code that a config names, and the files that it needs."""
