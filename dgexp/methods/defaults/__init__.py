"""Our own methods, among which `solve` chooses when none is named."""
