"""A column of numbers as text, all in one notation and with one number of decimals."""

import math
from collections.abc import Iterable

from dgexp.analysis.columns import Column


def format_for(values: Iterable[float], kind: Column) -> str:
    """Plain decimals if the smallest value keeps its digits without making the largest long."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value != 0]
    if not sizes:
        return f".{kind.decimals or 0}f"
    low, high = (math.floor(math.log10(size)) for size in (min(sizes), max(sizes)))
    if kind.decimals is not None:
        has_fractions = high < 3 and any(size % 1 for size in sizes)  # as a mean of counts has
        return f".{kind.decimals or int(has_fractions)}f"
    decimals = max(0, kind.digits - 1 - high, min(kind.digits - 1, 1) - low)
    is_short = max(high, 0) + 1 + decimals <= max(kind.digits + 2, 6) and (kind.digits > 2 or low >= -1)
    return f".{decimals}f" if is_short else f".{kind.digits - 1}e"


def aligned(texts: list[str]) -> list[str]:
    """The values of a key, padded with zeros if that takes only a few."""
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    try:
        numbers = [float(text or "nan") for text in texts]
    except ValueError:
        return texts
    if decimals > 4 or any("e" in text for text in texts):
        return texts
    return [
        f"{number:.{decimals}f}" if text and decimals else text
        for number, text in zip(numbers, texts, strict=True)
    ]
