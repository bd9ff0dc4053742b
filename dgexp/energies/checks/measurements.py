"""A user's measurements and operator, checked and brought into the form that an `Energy` holds."""

from typing import Any

import numpy as np

from dgexp.energies import valid
from dgexp.energies.operator_checks import as_operator
from dgexp.energies.operators import UserOperator
from dgexp.errors import InputError, located, unknown
from dgexp.runtime.arrays import Array
from dgexp.runtime.meter import late_import

ADJOINTS = ("given", "matrix")
_MOST_PIXELS = 2**16  # of a matrix that is built from products
_UNEXPLAINED = 0.15  # the share of complex data that noise is unlikely to account for


def prepared(
    f: Any, weights: Any, operator: Any, adjoint: str, shape: tuple[int, ...], axis: int | None
) -> tuple[UserOperator, Array, Array | None]:
    """A, and f and w in the layout of A u."""
    if adjoint not in ADJOINTS:
        raise unknown("adjoint", adjoint, ADJOINTS)
    values, w = _with_weights(f, weights)
    A = UserOperator(_as_matrix(operator) if adjoint == "matrix" else operator, shape, axis, values)
    if w is not None:
        w = A.as_real(w * (1 + 1j) if A.is_complex else w)
    measured = A.as_real(values)
    if A.is_complex:
        _require_real(A, measured, np.ones(measured.shape) if w is None else w)
    return A, measured, w


def _with_weights(f: Any, weights: Any) -> tuple[Array, Array | None]:
    given = np.asarray(f)
    valid.real_array("f", given.real)
    is_missing = np.ma.getmaskarray(f) | np.isnan(given)
    values = np.where(is_missing, 0, given).astype(np.result_type(given, np.float64))
    valid.require_finite("f", np.abs(values))
    if weights is None and not is_missing.any():
        return values, None
    w = valid.weights(1.0 if weights is None else weights)
    if w.shape not in ((), values.shape, (values.size,)):
        raise InputError(f"weights has shape {w.shape}, but f has shape {values.shape}")
    w = (w.reshape(values.shape) if w.ndim else w) * ~is_missing
    if not w.any():
        raise InputError("every value of f is masked, NaN or without weight, so there is nothing to fit")
    return values, w


def _as_matrix(operator: Any) -> Any:
    """The sparse matrix whose columns are the operator's values on single pixels."""
    linear = as_operator(operator)
    sparse = late_import("scipy.sparse")
    pixels = linear.shape[1]
    if pixels > _MOST_PIXELS:
        raise InputError(
            f"adjoint='matrix' applies the operator once for each pixel, so it takes at most {_MOST_PIXELS} "
            f"pixels, not {pixels}; give a sparse matrix or an exact adjoint"
        )
    try:
        rows = [
            sparse.csr_array(np.reshape(linear.matvec(np.eye(1, pixels, k)[0]), (1, -1)))
            for k in range(pixels)
        ]
    except Exception as error:
        raise InputError(f"the operator fails on arrays of its own shape: {located(error)}") from error
    matrix = sparse.vstack(rows).T.tocsr()
    picture = np.random.default_rng(0).random(pixels)
    expected = np.ravel(linear.matvec(picture.copy()))
    if np.linalg.norm(matrix @ picture - expected) > 1e-4 * np.linalg.norm(expected):
        raise InputError(
            "the operator is not linear, so no matrix can stand in for it; does it clip or rescale?"
        )
    return matrix.astype(np.result_type(matrix.dtype, float))


def _require_real(A: UserOperator, f: Array, w: Array) -> None:
    """Refuse them if no real picture explains the data, but an imaginary part would."""
    solvers = late_import("scipy.sparse.linalg")
    root = np.sqrt(w)
    weighted = solvers.LinearOperator(
        (f.size, A.size),
        lambda u: (root * A.apply(u.reshape(A.shape))).ravel(),
        lambda v: A.adjoint(root * v.reshape(f.shape)).ravel(),
        dtype=float,
    )

    def unexplained(data: Array) -> Array:
        return data - weighted @ solvers.lsqr(weighted, data, btol=_UNEXPLAINED, iter_lim=15)[0]

    data = (root * f).ravel()
    rest = unexplained(data)
    share = np.linalg.norm(rest) / (np.linalg.norm(data) or 1.0)
    turned = (-1j * rest.view(complex)).view(float)
    if share > _UNEXPLAINED and np.linalg.norm(unexplained(turned)) < 0.7 * np.linalg.norm(rest):
        raise InputError(
            f"no real picture explains {share:.0%} of these complex data, so the picture seems to have a "
            "phase; dgexp restores real pictures, so put the phase into the operator, or restore the real "
            "and the imaginary part as two channels"
        )
