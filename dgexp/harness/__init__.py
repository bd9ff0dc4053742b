"""From overrides to stored runs. Nothing here knows the paper."""
