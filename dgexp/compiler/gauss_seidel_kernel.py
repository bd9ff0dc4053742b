"""The kernel of a Gauss–Seidel sweep on a sparse matrix, whose rows are compressed as SciPy does it."""

from functools import cache

from dgexp.compiler.arguments import Reader, Slots
from dgexp.runtime.assembly import Code, Value
from dgexp.runtime.threads import Kernel


@cache
def gauss_seidel_kernel(element: str) -> tuple[Kernel, Slots]:
    """x[i] += (b − A x)[i]/A[i, i], for `count` rows from the `first`, in steps of `step`.

    The matrix's indices are of the type `element`.
    """
    code = Code("ptr", "i64", "i64")
    reader = Reader(code, code.arguments[0])
    indptr, indices, data, scaling, b, x = (
        reader.read(name, "ptr") for name in ("indptr", "indices", "data", "scaling", "b", "x")
    )
    first, step, count = map(reader.read, ("first", "step", "count"))

    def index(array: Value, k: Value) -> Value:
        found = code.load(code.emit("ptr", 0, f"getelementptr {element}, {array}, {k}"), element)
        return found if element == "i64" else found.to("sext", "i64")

    for k in code.range(0, count):
        i = first + step * k
        rest = code.variable(code.word(b, i, "double"))
        for entry in code.range(index(indptr, i), index(indptr, i + 1)):
            rest.set(
                rest.get() - code.word(data, entry, "double") * code.word(x, index(indices, entry), "double")
            )
        code.store(code.at(x, i), code.word(x, i, "double") + code.word(scaling, i, "double") * rest.get())
    return Kernel(code), reader.slots
