"""What an experiment does to its clean picture: blur, measurement, noise and holes."""

from typing import Any

import numpy as np

from dgexp.energies.operator_checks import as_operator
from dgexp.energies.operators import Convolution
from dgexp.energies.unknowns import channels_back, channels_first
from dgexp.errors import InputError
from dgexp.harness.config.settings import Settings
from dgexp.runtime.arrays import Array


def measured(operator: Any, clean: Array) -> Array:
    matrix = as_operator(operator)
    if matrix.shape[1] != clean.size:
        raise InputError(f"the operator has shape {matrix.shape}, but the picture has {clean.size} values")
    return np.array(matrix.matvec(clean.ravel().astype(np.result_type(matrix.dtype, float))))


def noisy(data: Array, settings: Settings) -> Array:
    """Photons are counted first. Then comes Gaussian noise, and last salt and pepper."""
    # The stream differs from that of `seed`, so that a random start is independent of the noise.
    rng = np.random.default_rng([settings.noise_seed, 1])
    if np.iscomplexobj(data) and (settings.photons or settings.salt_and_pepper):
        raise InputError("photons and salt_and_pepper need real measurements, but these are complex")
    if settings.photons is not None:
        photon = settings.scale / settings.photons
        data = photon * rng.poisson(np.maximum(data, 0) / photon)
    if settings.noise > 0:
        size = settings.noise * settings.scale
        data = data + rng.normal(0.0, size, data.shape)
        if np.iscomplexobj(data):
            data = data + 1j * rng.normal(0.0, size, data.shape)
    if settings.salt_and_pepper > 0:
        is_hit = rng.random(data.shape) < settings.salt_and_pepper
        data = np.where(is_hit, settings.scale * rng.integers(0, 2, data.shape), data)
    return data


def damaged(
    clean: Array, axis: int | None, psf: Array | None, missing: Array | None, settings: Settings
) -> Array:
    data = clean
    if psf is not None:
        planes = np.ascontiguousarray(channels_first(data, axis), dtype=np.float64)
        data = channels_back(Convolution(psf, planes.shape).apply(planes), axis)
    data = noisy(data, settings)
    return data if missing is None else np.where(missing, settings.scale, data)
