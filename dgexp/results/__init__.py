"""What a user holds: the runs of a store, of a sweep or of a comparison."""
