"""Trying what a user has written, before a run trusts it."""
