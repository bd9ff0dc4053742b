"""From jobs to stored runs."""
