"""Machine code, its cache, threads and the clock. Only this folder uses LLVM."""
