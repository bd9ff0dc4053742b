"""Compiling, the cache, threads, vector registers and the clock: every use of Numba's or LLVM's internals."""
