"""Discrete gradient methods for total variation problems in image processing.

A discrete gradient method lowers an energy at every step, whatever the step size. The names in `__init__.pyi`
are the public interface; every module behind them is internal.
"""

import lazy_loader

from dgexp.version import VERSION

__version__ = VERSION

# Names load on first use, so that `dgexp --help` does not wait for NumPy and LLVM.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
