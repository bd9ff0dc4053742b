"""`solve`: the one loop, its history, the rules that end it and the step size rules."""
