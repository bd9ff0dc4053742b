"""Asking for memory ahead of its use. A row-by-row kernel otherwise waits for memory and computes in turn."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dgexp.kernels.compiler import helper
from dgexp.kernels.rows import Array


def _typed_prefetch(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_level_2, data = word(0), word(2), word(1)
        builder.call(function, [builder.inttoptr(values[0], pointer), for_reading, into_level_2, data])
        return context.get_dummy_value()

    return types.none(types.intp), generate


_prefetch: Any = intrinsic(_typed_prefetch)


@helper
def fetch_below(row: Array, start: int, end: int) -> None:
    """Fetch these columns of the next row. A prefetch is only a hint, so there need not be such a row."""
    below = np.int64(row.ctypes.data) + 8 * len(row)
    for j in range(start, end, 8):
        _prefetch(below + 8 * j)
