"""Two phases separate by the Cahn–Hilliard equation, which is the H⁻¹ flow of the Ginzburg–Landau energy

V(u) = Σ ε/2 |Du|² + u²(1 − u)²/ε.

The amount of each phase is conserved. Euler needs τ < 2/(8·(8ε + 2/ε)), which is 0.03 here.

python experiments/examples/cahn_hilliard.py
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import laplace

import dgexp


def make(epsilon: float = 0.6, side: int = 64) -> tuple[dgexp.Objective, np.ndarray]:
    """The energy, and a mixture that is nearly even."""

    def energy(u: np.ndarray) -> float:
        smooth = (np.diff(u, axis=0) ** 2).sum() + (np.diff(u, axis=1) ** 2).sum()
        return epsilon / 2 * smooth + ((u * (1 - u)) ** 2).sum() / epsilon

    def gradient(u: np.ndarray) -> np.ndarray:
        return -epsilon * laplace(u) + 2 * u * (1 - u) * (1 - 2 * u) / epsilon

    return dgexp.Objective(energy, gradient), np.random.default_rng(0).normal(0.5, 0.05, (side, side))


if __name__ == "__main__":
    problem, mixture = make()
    euler, mean = (
        dgexp.solve(problem, method, tau=0.5, x0=mixture, metric="h-1", max_steps=40, tol=0)
        for method in ("euler", "mean_value")
    )
    figure = Figure((11, 3.4), layout="constrained")
    curves, before, after = figure.subplots(1, 3)
    for method, result in (("euler", euler), ("mean_value", mean)):
        print(f"{method}: V =", *result.history.energy.round(1))
        curves.plot(result.history.energy, ".-", label=f"{method}, τ = 0.5")
    curves.set(xlabel="step", ylabel="energy V", ylim=(0, 2 * problem.energy(mixture)))
    curves.legend()
    for axes, picture, title in ((before, mixture, "Start"), (after, mean.x, "mean_value")):
        axes.set_title(f"{title}, mean {picture.mean():.8f}")
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
    figure.savefig("cahn_hilliard.png")
