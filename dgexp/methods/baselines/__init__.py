"""Methods to compare with, as they were published."""
