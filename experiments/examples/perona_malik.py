"""Perona–Malik diffusion, as the gradient flow of V(u) = κ²/2 · Σ log(1 + |Du|²/κ²).

python experiments/examples/perona_malik.py
dgexp run -m energy=experiments/examples/perona_malik.py:make method=euler,gonzalez tau=0.1,1 max_steps=8
"""

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import dgexp


def make(kappa: float = 0.06) -> tuple[dgexp.Objective, np.ndarray]:
    """The energy, and a noisy picture to start from."""

    def differences(u: np.ndarray) -> np.ndarray:
        return np.stack([np.diff(u, axis=0, prepend=u[:1]), np.diff(u, axis=1, prepend=u[:, :1])])

    def energy(u: np.ndarray) -> float:
        return kappa**2 / 2 * np.log1p((differences(u) ** 2).sum(axis=0) / kappa**2).sum()

    def gradient(u: np.ndarray) -> np.ndarray:
        slopes = differences(u)
        down, across = slopes / (1 + (slopes**2).sum(axis=0) / kappa**2)
        return -np.diff(down, axis=0, append=0) - np.diff(across, axis=1, append=0)

    clean = data.camera()[60:252:2, 160:352:2] / 255
    return dgexp.Objective(energy, gradient), clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)


if __name__ == "__main__":
    problem, noisy = make()
    figure = Figure((12, 3.2), layout="constrained")
    curves, *pictures = figure.subplots(1, 4)
    pictures[0].set_title("Start")
    pictures[0].imshow(noisy, cmap="gray", vmin=0, vmax=1)
    for axes, method in zip(pictures[1:], ("euler", "gonzalez"), strict=True):
        result = dgexp.solve(problem, method, tau=2.5, x0=noisy, max_steps=4, tol=0)
        print(f"{method}: V =", *result.history.energy.round(1))
        curves.plot(result.history.energy, ".-", label=f"{method}, τ = 2.5")
        axes.set_title(method)
        axes.imshow(result.x, cmap="gray", vmin=0, vmax=1)
    curves.set(xlabel="step", ylabel="energy V")
    curves.legend()
    figure.savefig("perona_malik.png")
