"""V along one pixel, as a rule for moving that pixel sees it. `Model.pixel_sweep` runs such a rule."""

from collections.abc import Callable
from typing import NamedTuple

from dgexp.compiler.expressions import HERE, Expression, State, pixel
from dgexp.energies.bounds import Kind, clipped, limits


class Rise(NamedTuple):
    """For a move of the pixel."""

    change: Expression  # of V
    slope: Expression  # of V, after the move
    curvature: Expression
    penalty: Callable[[Expression], Expression]  # the change of the channel's J, for a slightly longer move


class Line(NamedTuple):
    """V along one pixel."""

    slope: Expression
    curvature: Expression  # a positive one that lies above the true one
    rise: Callable[[Expression], Rise]
    component: int
    bounds: Kind

    def here(self, array: str) -> Expression:
        return pixel(array, HERE, self.component)

    @property
    def limits(self) -> tuple[Expression, Expression]:
        return limits(self.bounds, self.component)

    def clipped(self, value: Expression) -> Expression:
        return clipped(value, self.bounds, self.component)


Rule = Callable[..., State]
"""From a `Line` and options. It gives the new "u" and any other array's new value, the "penalty" change of
the move, the "evaluations" of V that it took, and whether it is "unsolved".
"""
