"""An operator by its columns: the values of A u that each pixel moves."""

from typing import NamedTuple

import numpy as np

from dgexp.runtime.arrays import Array
from dgexp.runtime.machine_code import LANES


class Columns(NamedTuple):
    """Pixels whose columns differ only by a shift share a pattern. A pattern is cut into vectors."""

    pattern_of: Array  # each pixel
    pattern_starts: Array  # among the vectors
    vector_offsets: Array  # from the pixel's own index to that of the vector's first value
    vector_entries: Array


def columns_from(pattern_of: Array, patterns: Array, offsets: Array, entries: Array) -> Columns:
    """From a list of entries, in the order of their patterns and then of their offsets."""
    begins_run = (np.diff(patterns, prepend=-1) != 0) | (np.diff(offsets, prepend=0) >= LANES)
    lanes = (offsets - offsets[begins_run][np.cumsum(begins_run) - 1]) % LANES
    firsts = (offsets - lanes).astype(np.int64)
    begins_vector = begins_run | (np.diff(firsts, prepend=0) != 0)
    vectors = np.zeros((np.count_nonzero(begins_vector), LANES))
    vectors[np.cumsum(begins_vector) - 1, lanes] = entries
    starts = np.searchsorted(patterns[begins_vector], np.arange(pattern_of.max() + 2))
    return Columns(pattern_of.astype(np.int64), starts.astype(np.int64), firsts[begins_vector], vectors)
