"""The linear map A from a picture, with its channels first, to what is measured."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np

from dgexp.compiler.columns import Columns, columns_from
from dgexp.energies.operator_checks import as_operator, examine
from dgexp.errors import InputError
from dgexp.numerics import vectors
from dgexp.numerics.blur import Blur, reflection
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

_MOST_ENTRIES = 2**25  # of the columns that are worked out at a time


class Operator(ABC):
    """Its values are real, contiguous arrays. Its methods keep their argument, and may use `out`."""

    epsilon = vectors.EPSILON  # the precision in which it computes

    @abstractmethod
    def apply(self, u: Array, out: Array | None = None) -> Array:
        """A u."""

    @abstractmethod
    def adjoint(self, v: Array, out: Array | None = None) -> Array:
        """Aᵀv."""

    @abstractmethod
    def diagonal_above(self, weights: Array) -> Array:
        """A diagonal that lies above Aᵀ diag(weights) A, in a shape that broadcasts."""


class Identity(Operator):
    def apply(self, u: Array, out: Array | None = None) -> Array:
        return u

    def adjoint(self, v: Array, out: Array | None = None) -> Array:
        return v

    def diagonal_above(self, weights: Array) -> Array:
        return weights


class Mixing(Operator):
    """An operator under which a pixel moves many values. Itoh–Abe needs its columns."""

    size: int  # of the picture
    column_length: int  # at most
    keeps_columns: bool  # whether they are few enough

    @abstractmethod
    def _columns(self, pixels: Array) -> Columns:
        """Those of some pixels, which rise."""

    @cached_property
    def all_columns(self) -> Columns:
        return self._columns(np.arange(self.size))

    def columns_along(self, order: Array) -> Iterator[tuple[Array, Columns]]:
        """An order in parts, each with the columns that it needs."""
        for part in np.array_split(
            order, min(len(order), 1 + 4 * len(order) * self.column_length // _MOST_ENTRIES)
        ):
            yield part, self._columns(np.union1d(part[part < self.size], [0]))


class Convolution(Mixing):
    """A blur with a reflecting boundary. It has work space, so each model makes its own."""

    def __init__(self, kernels: Array, shape: tuple[int, ...]) -> None:
        """There is one kernel for all channels, or one for each."""
        self.kernels = kernels
        self.shape = shape
        self.blurs = [Blur(kernel, (shape[0] // len(kernels), *shape[1:])) for kernel in kernels]
        self.size = math.prod(shape)
        self.column_length = math.prod(k + 2 for k in kernels.shape[1:])
        self.keeps_columns = (
            self.column_length * min(self.size, len(kernels) * self.column_length) <= _MOST_ENTRIES
        )

    def _by_kernel(self, u: Array, out: Array) -> Iterator[tuple[Blur, Array, Array]]:
        return zip(
            self.blurs,
            *([array] if len(self.blurs) == 1 else array[:, None] for array in (u, out)),
            strict=True,
        )

    def apply(self, u: Array, out: Array | None = None) -> Array:
        out = np.empty(self.shape) if out is None else out
        for blur, source, target in self._by_kernel(u, out):
            blur.apply(source, target)
        return out

    def adjoint(self, v: Array, out: Array | None = None) -> Array:
        out = np.empty(self.shape) if out is None else out
        for blur, source, target in self._by_kernel(v, out):
            blur.adjoint(source, target)
        return out

    def diagonal_above(self, weights: Array) -> Array:
        """The row sums of |K|ᵀ diag(weights) |K|."""
        sizes = self if (self.kernels >= 0).all() else Convolution(np.abs(self.kernels), self.shape)
        sums = sizes.kernels.sum(axis=tuple(range(1, self.kernels.ndim)), keepdims=True)
        bound = sizes.adjoint(np.multiply(weights, sums, out=np.empty(self.shape)))
        return np.maximum(bound, 0, out=bound)

    def _columns(self, pixels: Array) -> Columns:
        """Pixels that lie alike to the frame have one pattern."""
        sides = self.shape[1:]
        hits, kinds = zip(*map(_hits, sides, self.kernels.shape[1:]), strict=True)
        counts = (len(self.kernels), *map(len, hits))
        channels = np.arange(self.shape[0]) % len(self.kernels)
        pattern_of = reduce(
            lambda sofar, k: np.add.outer(sofar * counts[k + 1], kinds[k]), range(len(kinds)), channels
        ).ravel()
        strides = np.cumprod([1, *sides[:0:-1]])[::-1]
        offsets = sum(
            np.ix_(
                *(
                    stride * (np.arange(len(own[0])) - len(own[0]) // 2)
                    for stride, own in zip(strides, hits, strict=True)
                )
            )
        )
        found = []
        for pattern in (
            range(math.prod(counts)) if len(pixels) == self.size else np.unique(pattern_of[pixels])
        ):
            channel, *own = np.unravel_index(pattern, counts)
            column = np.flip(self.kernels[channel])
            for table, kind in zip(hits, own, strict=True):
                column = np.moveaxis(column, 0, -1) @ table[kind].T
            found.append(
                (
                    np.full(np.count_nonzero(column), pattern),
                    np.asarray(offsets)[column != 0],
                    column[column != 0],
                )
            )
        return columns_from(pattern_of, *map(np.concatenate, zip(*found, strict=True)))


def _hits(n: int, k: int) -> tuple[Array, Array]:
    """Along one axis, for each kind of place i: whether tap t of the value i + m reads i. And the kinds."""
    reach = k // 2 + 1
    places = np.arange(n)
    # Far from the ends all places are alike.
    kinds = np.where(places < n - reach, np.minimum(places, reach), places)
    examples, kinds = np.unique(kinds, return_inverse=True)
    values = examples[:, None, None] + np.arange(-reach, reach + 1)[:, None]
    is_read = reflection(n, k)[np.clip(values, 0, n - 1) + np.arange(k)] == examples[:, None, None]
    return 1.0 * (is_read & (values >= 0) & (values < n)), kinds


class UserOperator(Mixing):
    """The user's matrix or `LinearOperator` on the flat picture. A complex value counts as two real ones."""

    def __init__(self, operator: Any, shape: tuple[int, ...], axis: int | None, f: Array) -> None:
        self.linear = as_operator(operator)
        self.user_shape = shape
        self.axis = axis
        self.size = math.prod(shape)
        if self.linear.shape != (f.size, self.size):
            raise InputError(
                f"the operator has shape {self.linear.shape}, but must take the {self.size} pixels of the "
                f"shape {shape} to the {f.size} values of f"
            )
        sparse = late_import("scipy.sparse")
        is_explicit = isinstance(operator, np.ndarray | list | tuple) or sparse.issparse(operator)
        self.matrix = (
            self.linear.A.astype(np.result_type(self.linear.dtype, float), copy=False)
            if is_explicit
            else None
        )
        self.shape = self._channels_first(np.empty(shape)).shape
        self.returns_complex, self.epsilon = examine(operator, self.linear, shape, f.shape)
        self.is_complex = self.returns_complex or np.iscomplexobj(f)
        self.column_length = f.size * (1 + self.is_complex)
        self.keeps_columns = is_explicit or self.size * self.column_length <= 2 * _MOST_ENTRIES

    def _channels_first(self, u: Array) -> Array:
        return u[None] if self.axis is None else np.moveaxis(u, self.axis, 0)

    def as_real(self, values: Any) -> Array:
        """Our own copy of some measurements, in the layout of A u."""
        flat = np.array(values, complex if self.is_complex else float, order="C").reshape(1, -1)
        return flat.view(float)

    def apply(self, u: Array, out: Array | None = None) -> Array:
        picture = u[0] if self.axis is None else np.moveaxis(u, 0, self.axis)
        flat = picture.astype(np.result_type(self.linear.dtype, float), order="C").ravel()
        return self.as_real(self.linear.matvec(flat))

    def adjoint(self, v: Array, out: Array | None = None) -> Array:
        given = v.ravel().view(complex) if self.is_complex else v.ravel()
        u = self.linear.rmatvec(np.array(given if self.returns_complex else given.real))
        return np.array(self._channels_first(np.asarray(u).real.reshape(self.user_shape)), float, order="C")

    @cached_property
    def norm_squared(self) -> float:
        """By ten steps of Lanczos's method, with a little to spare."""
        u = np.random.default_rng(0).standard_normal(self.shape)
        before, T = 0 * u, np.zeros((11, 11))
        u /= math.sqrt(np.sum(u * u))
        for k in range(10):
            new = self.adjoint(self.apply(u))
            T[k, k] = np.sum(new * u)
            new -= T[k, k] * u + T[k, k - 1] * before
            if not (length := math.sqrt(np.sum(new * new))) > 1e-6 * T.max():
                break
            before, u, T[k + 1, k] = u, new / length, length
        return 1.05 * float(np.linalg.eigvalsh(T[:10, :10])[-1])

    def diagonal_above(self, weights: Array) -> Array:
        return np.array(self.norm_squared * weights.max())

    def back_projection(self, f: Array, weights: Array | None) -> Array:
        """The multiple of Aᵀf that fits best. For samples of a unitary transform: the zero-filled inverse."""
        w = 1.0 if weights is None else weights
        u = self.adjoint(w * f)
        return u * (np.vdot(u, u) / (np.sum(w * self.apply(u) ** 2) or 1.0))

    def _columns(self, pixels: Array) -> Columns:
        sparse = late_import("scipy.sparse")
        if self.matrix is None:  # It costs a product for each pixel.
            units = (np.eye(1, self.size, pixel).reshape(self.shape) for pixel in pixels)
            rows = sparse.csr_array(np.concatenate([self.apply(unit) for unit in units]))
        else:
            places = self._channels_first(np.arange(self.size).reshape(self.user_shape)).ravel()
            rows = sparse.csr_array(self.matrix.T)[places[pixels]]
            rows.sum_duplicates()
        owners = np.repeat(pixels, np.diff(rows.indptr))
        values = rows.indices.astype(np.int64)
        entries = rows.data
        if self.matrix is not None and self.is_complex:
            owners = np.repeat(owners, 2)
            values = (2 * values[:, None] + np.arange(2)).ravel()
            entries = self.as_real(entries).ravel()
        return columns_from(np.arange(self.size), owners, values - owners, entries)
