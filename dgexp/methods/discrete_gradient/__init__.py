"""The paper's three methods, and what solves their steps."""
