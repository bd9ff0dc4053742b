"""Inpainting a black-and-white picture f with the Ginzburg–Landau energy

V(u) = Σ ε/2 |Du|² + u²(1 − u)²/ε + λ/2 (u − f)², with λ = 0 where the picture is missing.

python experiments/examples/ginzburg_landau.py
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import laplace
from skimage import data

import dgexp


def make(epsilon: float = 0.6, fidelity: float = 20.0) -> tuple[dgexp.Objective, np.ndarray]:
    """The energy, and a horse with grey stripes across it to start from."""
    f = data.horse()[::4, ::4].astype(float)
    missing = np.indices(f.shape).sum(axis=0) % 16 < 5
    weight = np.where(missing, 0.0, fidelity)

    def energy(u: np.ndarray) -> float:
        smooth = (np.diff(u, axis=0) ** 2).sum() + (np.diff(u, axis=1) ** 2).sum()
        return epsilon / 2 * smooth + ((u * (1 - u)) ** 2 / epsilon + weight / 2 * (u - f) ** 2).sum()

    def gradient(u: np.ndarray) -> np.ndarray:
        return -epsilon * laplace(u) + 2 * u * (1 - u) * (1 - 2 * u) / epsilon + weight * (u - f)

    return dgexp.Objective(energy, gradient), np.where(missing, 0.5, f)


if __name__ == "__main__":
    problem, damaged = make()
    euler = dgexp.solve(problem, "euler", tau=0.5, x0=damaged, max_steps=30, tol=0)
    mean = dgexp.solve(problem, "mean_value", tau=0.5, x0=damaged, max_steps=30, tol=0)
    figure = Figure((11, 3.2), layout="constrained")
    curves, before, after = figure.subplots(1, 3)
    for method, result in (("euler", euler), ("mean_value", mean)):
        print(f"{method}: V =", *result.history.energy.round(1))
        curves.semilogy(result.history.energy, ".-", label=f"{method}, τ = 0.5")
    curves.set(xlabel="step", ylabel="energy V", ylim=(mean.energy / 2, 100 * mean.energy))
    curves.legend()
    for axes, picture, title in ((before, damaged, "Start"), (after, mean.x, "mean_value")):
        axes.set_title(title)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
    figure.savefig("ginzburg_landau.png")
