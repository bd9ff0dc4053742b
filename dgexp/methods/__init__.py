"""The methods, one to a file, and the ways in which the implicit ones solve their steps."""
