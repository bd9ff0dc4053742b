"""An energy as the methods see it: its recorded formulas, and the passes that are compiled from them."""
