name: itoh_abe_search
