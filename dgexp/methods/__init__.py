"""The methods, one to a file. Each states its formula; `steppers/` has the fast ways to take its step."""
