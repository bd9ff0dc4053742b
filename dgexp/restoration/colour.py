"""The colour models, for pictures with their channels first.

"coupled" is the paper's: one energy, whose J is the norm of the channels' own. "opponent" takes the
brightness and the colour differences, which are orthonormal mixtures of the channels, as grey pictures with a
weight each.
"""

import numpy as np

from dgexp.restoration.noise import cosines
from dgexp.runtime.arrays import Array

COLOURS = ("coupled", "opponent")


def split(planes: Array, colour: str) -> list[Array]:
    """The parts that are restored one by one."""
    return list(cosines(planes)[:, None]) if colour == "opponent" else [planes]


def joined(parts: list[Array], colour: str) -> Array:
    return cosines(np.concatenate(parts), inverse=True) if colour == "opponent" else parts[0]
