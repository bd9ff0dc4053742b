"""A class says whether its formula is convex. A subclass inherits that only with the formula."""

import inspect

_NOT_OF_THE_FORMULA = ("is_convex", "lower_bound", "check_data", "derivative", "second_derivative")


def forget_convexity(kind: type) -> None:
    """Unless all methods and constants are still those of the class that set `is_convex`."""
    owner = next(parent for parent in kind.__mro__ if "is_convex" in vars(parent))
    options = getattr(owner, "__dataclass_fields__", ())  # Their values are checked when one is made.
    for name in dir(owner):
        is_of_formula = not name.startswith(("__", "_abc")) and name not in (*_NOT_OF_THE_FORMULA, *options)
        if is_of_formula and inspect.getattr_static(kind, name) is not inspect.getattr_static(owner, name):
            kind.is_convex = False  # type: ignore[attr-defined]
