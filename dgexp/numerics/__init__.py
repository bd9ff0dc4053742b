"""Vector arithmetic, conjugate gradients, Newton, scalar roots: arrays and matrices, not energies."""
