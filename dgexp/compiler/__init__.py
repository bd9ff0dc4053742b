"""From a formula to loops over pixels. It knows formulas and arrays, not energies or methods.

tracing, fields         run a user's density once, and record it as `expressions`
calculus, changes       its derivatives, and its change free of cancellation
density, integrals      the same for its sum over all pixels
passes, sweep           run expressions at every pixel: all at once, or one pixel after another
emitter, *_kernel       write those loops for LLVM
"""
