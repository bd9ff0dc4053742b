"""Finding the line of a density at which its value stops being a finite number."""

from typing import Any

import numpy as np

from dgexp.compiler.expressions import Expression, in_space
from dgexp.compiler.interpreter import at_pixels, evaluate
from dgexp.compiler.tracing import Formula


def place_of_fault(formula: Formula, given: dict[Any, Any], shape: tuple[int, ...], index: int) -> str:
    """Words for the user's line at which the density goes wrong, at this index of a flat picture."""
    at_the_pixel = at_pixels(given, (shape[0], *in_space(shape[1:], 1)), np.array(index))

    def value(part: Expression) -> Any:
        return evaluate([part], at_the_pixel)[0]

    place = ""
    faulty = [formula.root]
    while faulty:
        part = faulty[0]
        place = formula.places.get(part, place)
        causes = part.arguments
        if part.operation == "where":
            causes = (causes[1] if value(causes[0]) else causes[2],)
        faulty = [cause for cause in causes if not np.isfinite(value(cause))]
    return place
