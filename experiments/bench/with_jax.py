"""The benchmark's energies as a user of JAX would write them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dgexp.energies.picture_problem import PictureProblem
from dgexp.runtime.arrays import Array


def value_and_gradient(
    name: str, problem: PictureProblem, data: Array
) -> tuple[Callable[[Array], tuple[float, Array]], Callable[[], object]]:
    """The function for SciPy, and a call on an array that is on JAX's device already."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    f = jnp.asarray(data)
    height, width = f.shape[-2:]

    def energy(u: Any) -> Any:
        def at(i: int, j: int, field: Any = u) -> Any:
            padded = jnp.pad(field, 1, "edge")
            return padded[1 + i : 1 + i + height, 1 + j : 1 + j + width]

        if name == "vectorial TV":  # in planes, which JAX takes faster than components on a last axis
            squares = sum((v - at(-1, 0, v)) ** 2 + (v - at(0, -1, v)) ** 2 for v in u)
            return jnp.sum((u - f) ** 2) / 2 + problem.alpha * jnp.sum(jnp.sqrt(squares + 1e-3))
        if name == "TGV":
            v, a, b = u
            slope = (v - at(-1, 0, v) - a) ** 2 + (v - at(0, -1, v) - b) ** 2
            bend = (
                (at(1, 0, a) - a) ** 2 + (at(0, 1, b) - b) ** 2 + (at(1, 0, b) - b + at(0, 1, a) - a) ** 2 / 2
            )
            return jnp.sum(
                (v - f) ** 2 / 2 + problem.alpha * (jnp.sqrt(slope + 1e-3) + 2 * jnp.sqrt(bend + 1e-3))
            )

        def slopes(i: int, j: int, beta: float) -> tuple[Any, Any, Any]:
            dy = at(i, j) - at(i - 1, j)
            dx = at(i, j) - at(i, j - 1)
            return dy, dx, jnp.sqrt(dy**2 + dx**2 + beta)

        if name == "TV-L1":
            return jnp.sum(jnp.sqrt((u - f) ** 2 + 1e-6) + problem.alpha * slopes(0, 0, 1e-6)[2])
        if name == "second order":
            yy = at(1, 0) - 2 * u + at(-1, 0)
            xx = at(0, 1) - 2 * u + at(0, -1)
            xy = at(1, 1) - at(1, 0) - at(0, 1) + u
            density = jnp.sqrt(yy**2 + xx**2 + 2 * xy**2 + 1e-3)
        else:
            dy, dx, length = slopes(0, 0, 1e-3)
            below = slopes(1, 0, 1e-3)
            right = slopes(0, 1, 1e-3)
            curvature = below[0] / below[2] - dy / length + right[1] / right[2] - dx / length
            density = (1 + 0.2 * curvature**2) * length
        return jnp.sum((u - f) ** 2 / 2 + problem.alpha * density)

    jitted = jax.jit(jax.value_and_grad(energy))
    start = jnp.stack([f, 0 * f, 0 * f]) if name == "TGV" else f

    def flat(x: Array) -> tuple[float, Array]:
        value, gradient = jitted(x.reshape(start.shape))
        return float(value), np.asarray(gradient).ravel()

    return flat, lambda: jax.block_until_ready(jitted(start))
