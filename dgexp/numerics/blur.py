"""Convolution with a reflecting boundary: directly for small or separable kernels, and else by the FFT."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dgexp.compiler.arguments import Arguments
from dgexp.compiler.blur_kernel import blur_kernel
from dgexp.numerics.fourier import FourierBlur
from dgexp.runtime.arrays import APART, Array, aligned
from dgexp.runtime.threads import parts_for

_DIRECT_TAPS = 280  # The FFT is faster once the separable terms of a kernel have more taps than this.


def reflection(n: int, k: int) -> Array:
    """For each place along an axis that is padded for a kernel of size k, the place that it copies."""
    return np.pad(np.arange(n), ((k - 1) // 2, k // 2), "symmetric")


def _by_row(rows: Array, values: Array, count: int) -> Array:
    """A table with a line for each row number, holding the values that belong to it."""
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.zeros((count, place.max(initial=0) + 1), values.dtype)
    table[rows, place] = values[order]
    return table


def _separable_terms(taps: Array) -> tuple[Array, Array]:
    """Columns and rows whose outer products add up to the kernel, as few as rounding allows."""
    left, values, right = np.linalg.svd(taps, full_matrices=False)
    rank = int(np.sum(values > 4 * np.finfo(float).eps * max(taps.shape) * values[0]))
    if 2 * rank > len(taps) and len(taps) > 1:
        used = taps.any(axis=1)
        return np.eye(len(taps))[used], taps[used]
    return (left[:, :rank] * values[:rank]).T, right[:rank]


class Blur:
    """The matrix K of a kernel, for arrays of one shape with channels first. `out` is never the input."""

    def __init__(self, psf: Array, shape: tuple[int, ...]) -> None:
        self.psf = psf
        self.shape = shape
        self.parts = parts_for(math.prod(shape))
        self.uses_fft = psf.ndim != 2
        if not self.uses_fft:
            flipped = np.flip(psf)  # Convolution is correlation with this.
            self._columns, self._rows = _separable_terms(flipped)
            cost = int(np.count_nonzero(self._columns) + np.count_nonzero(self._rows))
            self.uses_fft = len(self._rows) > 1 and cost > _DIRECT_TAPS

    def apply(self, u: Array, out: Array) -> None:
        """out = K u."""
        self._forward(u, out)

    def adjoint(self, v: Array, out: Array) -> None:
        """out = Kᵀv."""
        self._backward(v, out)

    @cached_property
    def _fourier(self) -> FourierBlur:
        return FourierBlur(self.psf, self.shape[1:], self.parts)

    @cached_property
    def _forward(self) -> Callable[[Array, Array], object]:
        return _by_channel(self._fourier.apply) if self.uses_fft else self._direct(transposed=False)

    @cached_property
    def _backward(self) -> Callable[[Array, Array], object]:
        return _by_channel(self._fourier.adjoint) if self.uses_fft else self._direct(transposed=True)

    def _direct(self, transposed: bool) -> Callable[[Array, Array], None]:
        """See `blur_kernel` for the tables."""
        channels, height, width = self.shape
        tall, wide = self.psf.shape
        flip = slice(None, None, -1 if transposed else 1)
        terms = len(self._rows)
        gap, room = (-(-n // 8) * 8 for n in (wide, width))  # whole cache lines
        homes = gap + (room + gap) * np.arange(terms + 1)

        term, tap = np.nonzero(self._columns)
        row = np.arange(height)[:, None]
        target, source = np.stack(np.broadcast_arrays(row, reflection(height, tall)[row + tap]))[flip]
        mix = (term * height + target).ravel()
        shares = np.broadcast_to(self._columns[term, tap], source.shape)
        tables = {
            "homes": homes,
            "counts": np.bincount(mix, minlength=terms * height),
            "starts": _by_row(mix, width * source.ravel(), terms * height),
            "shares": _by_row(mix, shares.ravel(), terms * height),
        }

        term, tap = np.nonzero(self._rows)
        offset = tap - (wide - 1) // 2
        place = np.arange(width)[:, None] + offset
        column, which = np.nonzero((place < 0) | (place >= width))
        target, source = np.stack((column, reflection(width, wide)[column + tap[which]]))[flip]
        tables |= {
            "taps": self._rows[term, tap],
            "places": homes[term] - offset if transposed else homes[term] + offset,
            "fold_targets": target,
            "fold_sources": homes[term[which]] + source,
            "fold_taps": self._rows[term, tap][which],
        }

        kernel, slots = blur_kernel()
        arguments = Arguments(slots)
        pitch = homes[-1] + APART
        arguments.update({**tables, "lines": aligned((self.parts, pitch), is_zero=True), "pitch": pitch})
        arguments.update({"channels": channels, "height": height, "width": width, "terms": terms})
        arguments.update({"most": tables["starts"].shape[1], "tap_count": len(tap), "fold_count": len(which)})

        parts = self.parts

        def run(u: Array, out: Array) -> None:
            arguments.update({"u": u, "out": out})
            kernel(arguments.address, parts)

        return run


def _by_channel(function: Callable[[Array, Array], object]) -> Callable[[Array, Array], object]:
    return lambda u, out: [function(channel, target) for channel, target in zip(u, out, strict=True)]
