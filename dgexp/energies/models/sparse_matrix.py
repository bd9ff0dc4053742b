"""The Hessian with a damping of 1, as a sparse matrix for each channel."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from dgexp.compiler.density import Entry
from dgexp.compiler.expressions import HERE, ZERO, Expression, pixel
from dgexp.compiler.passes import Recipe
from dgexp.energies.models import relaxation
from dgexp.energies.models.recipes import WEIGHT, Terms, into
from dgexp.runtime.arrays import Array, aligned
from dgexp.runtime.meter import late_import

if TYPE_CHECKING:
    from dgexp.energies.models.picture_model import PictureModel


@cache
def _entries(terms: Terms) -> dict[Entry, Expression]:
    """The diagonal ones first, and then one of each two that mirror each other."""
    of_fit, of_penalty = relaxation.matrix(terms)
    entries = {}
    for k in range(terms.components):
        bound = pixel("bound", HERE, k) if k < terms.given else ZERO
        entries[k, k, HERE] = of_fit[k, k, HERE] + bound + WEIGHT * of_penalty[k, k, HERE]
    return entries | {key: WEIGHT * entry for key, entry in of_penalty.items() if key > _mirrored(key)}


def _mirrored(entry: Entry) -> Entry:
    row, column, offset = entry
    return column, row, tuple(-step for step in offset)


def _planes(terms: Terms, only_diagonal: bool) -> Recipe:
    return Recipe(into("out", list(_entries(terms).values())[: terms.components if only_diagonal else None]))


def planes_at(model: "PictureModel", x: Array, only_diagonal: bool = False) -> Array:
    """An array of the model's pixels for each entry, with its channels first."""
    terms = model.terms
    count = terms.components if only_diagonal else len(_entries(terms))
    out = aligned((count, model.channels, *model.shape[1:]))
    bound = model.fit.bound_at(x) if terms.given else None
    model.run(_planes, terms, only_diagonal)(u=x, bound=bound, weight=model.weights_at(x), out=out)
    return out


def reach(model: "PictureModel") -> int:
    """How far apart two pixels may be that the matrix links."""
    return max(max(map(abs, offset)) for _, _, offset in _entries(model.terms))


def sparse_matrix(model: "PictureModel", planes: Array, channel: int, places: Array) -> Any:
    """Among the unknowns at these places, which are flat indices in the components of one channel."""
    _, _, lines, columns = model.run(_planes, model.terms, False).shape
    size = planes[0, 0].size
    stored = {entry: (k * model.channels + channel) * size for k, entry in enumerate(_entries(model.terms))}
    numbers = np.full(model.terms.components * size, -1, np.int32)
    numbers[places] = np.arange(len(places), dtype=np.int32)
    sparse = late_import("scipy.sparse")
    blocks = []
    for component, own in enumerate(
        np.split(places, places.searchsorted(size * np.arange(1, len(numbers) // size)))
    ):
        pixels = (own - component * size)[:, None]
        row = sorted(entry for entry in {*stored, *map(_mirrored, stored)} if entry[0] == component)
        steps = [(slab * lines + line) * columns + column for _, _, (slab, line, column) in row]
        sources = [
            stored.get(e, stored.get(_mirrored(e), 0) + step) for e, step in zip(row, steps, strict=True)
        ]
        targets = [other * size + step for (_, other, _), step in zip(row, steps, strict=True)]
        others = numbers.take(pixels + targets, mode="clip")
        values = planes.take(pixels + sources, mode="clip")
        # An entry that reaches over a side of the frame is 0. Over its ends it would be another plane's.
        for k, step in enumerate(steps):
            first, last = pixels[:, 0].searchsorted([-step, size - step])
            others[:first, k] = others[last:, k] = -1
        values *= others >= 0
        starts = np.arange(0, values.size + 1, len(row), dtype=np.int32 if values.size < 2**31 else np.int64)
        block = sparse.csr_array(
            (values.ravel(), np.maximum(others, 0).ravel(), starts), (len(own), len(places))
        )
        block.eliminate_zeros()
        blocks.append(block)
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
