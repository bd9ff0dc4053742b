"""The derivatives of a function of one variable that is written in NumPy's words."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dgexp.compiler.calculus import Calculus, across_ties
from dgexp.compiler.expressions import ONE, Expression, pixel, substitution
from dgexp.compiler.interpreter import evaluate, from_table
from dgexp.compiler.tracing import Formula, Traced, traced

_VARIABLE = pixel("t")


def derivative_at(function: Callable[[Any], Any], t: Any, order: int, title: str) -> Any:
    """For an array t, or for one that is itself being traced."""

    def derive(root: Expression) -> dict[int, Expression]:
        for _ in range(order):
            root = Calculus([root], [_VARIABLE]).tangents({_VARIABLE: ONE})[root]
        return {order: root}

    is_traced = isinstance(t, Traced)
    formula = t.formula if is_traced else Formula(title)
    root = traced(formula, lambda: function(Traced(formula, _VARIABLE)), title)
    root = across_ties(derive, root, [_VARIABLE])[order]
    if is_traced:
        return Traced(formula, substitution({_VARIABLE: t.expression})(root))
    given = formula.given | {_VARIABLE.name: np.asarray(t, float)}
    return evaluate([root], from_table(given))[0] + np.zeros(np.shape(t))
