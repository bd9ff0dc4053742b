"""Pictures, masks and blur kernels as people save them. Nothing here knows about solvers."""
