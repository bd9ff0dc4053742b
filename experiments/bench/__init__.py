"""`make bench`: dgexp beside its peers, in one run."""
