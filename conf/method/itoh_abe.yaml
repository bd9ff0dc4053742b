name: itoh_abe
order: parallel  # or lexicographic (the paper), or random
