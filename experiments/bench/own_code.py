"""What a user's own method or energy costs: a wrapped step, and small steps on an `Objective`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

import dgexp
from dgexp.compiler.integrals import gauss_rule
from dgexp.runtime.arrays import Array
from experiments.bench.costs import noisy
from experiments.bench.races import seconds_in_turn


class Wrapped(dgexp.Method):
    has_memory = False

    def __init__(self, inner: dgexp.Method) -> None:
        self.inner = inner

    def step(self, problem: Any, x: Array, tau: float) -> Any:
        return self.inner.step(problem, x, tau)


def wrappers() -> pd.DataFrame:
    """At 256×256: the history's seconds, which tables compare, and the whole call."""
    problem = dgexp.Denoising(noisy(256))
    rows = []
    for method in (dgexp.ItohAbe(), dgexp.Gonzalez(), dgexp.MeanValue()):
        runs = [
            partial(dgexp.solve, problem, m, tau=2.5, max_steps=20, tol=0) for m in (Wrapped(method), method)
        ]
        wall = seconds_in_turn(runs)
        clock = np.median([[run().history.seconds.iloc[-1] for run in runs] for _ in range(7)], axis=0)
        rows.append((type(method).__name__, f"{clock[0] / clock[1]:.2f}×", f"{wall[0] / wall[1]:.2f}×"))
    return pd.DataFrame(rows, columns=["A wrapper around", "on the history's clock", "in all"])


def _fixed_point(
    discrete_gradient: Callable[[Array, Array], Array], first: Callable[[Array], Array], tau: float
) -> Array:
    x = np.zeros(100)
    for _ in range(20):
        y = x - tau * first(x) / 2
        for _ in range(1000):
            residual = y - x + tau * discrete_gradient(x, y)
            if np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(y - x):
                break
            y = y - 2 / 3 * residual  # At τ = 2/L this damping is the best.
        x = y
    return x


def small_steps() -> pd.DataFrame:
    """20 steps of τ = 2/L on logistic regression with 100 unknowns and 200 samples."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 100)) * rng.choice([-1, 1], (200, 1))
    tau = 2 / (np.linalg.norm(A, 2) ** 2 / 4 + 1)

    def energy(x: Array) -> float:
        return float(np.logaddexp(0, -A @ x).sum() + x @ x / 2)

    def gradient(x: Array) -> Array:
        return x - expit(-(A @ x)) @ A

    def gonzalez(x: Array, y: Array) -> Array:
        d = y - x
        slope = gradient((x + y) / 2)
        return slope + (energy(y) - energy(x) - slope @ d) / (d @ d) * d

    def mean_value(x: Array, y: Array) -> Array:
        return np.sum([w * gradient(x + s * (y - x)) for s, w in zip(*gauss_rule(5), strict=True)], axis=0)

    rows = []
    for formula in (gonzalez, mean_value):
        problem = dgexp.Objective(energy, gradient)
        ours = partial(dgexp.solve, problem, formula.__name__, tau=tau, x0=np.zeros(100), max_steps=20, tol=0)
        plain = partial(_fixed_point, formula, gradient, tau)
        np.testing.assert_allclose(ours().x, plain(), atol=1e-6)
        a, b = seconds_in_turn([ours, plain])
        rows.append((formula.__name__, f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", f"{a / b:.2f}×"))
    return pd.DataFrame(rows, columns=["Logistic regression", "dgexp, ms", "fixed point, ms", "Ours takes"])


def default_and_compare() -> pd.DataFrame:
    """The default on an `Objective` beside SciPy, to one gradient; and `compare` beside a loop of solves."""
    calls: dict[tuple[str, str], list[Callable[[], object]]] = {}
    for size in (10, 100_000):
        weights, x0 = np.linspace(2, 100, size), np.ones(size)

        def energy(x: Array, weights: Array = weights) -> float:
            return float(np.sum(weights * x * x / 2 + np.cos(x)))

        def gradient(x: Array, weights: Array = weights) -> Array:
            return weights * x - np.sin(x)

        ours = partial(dgexp.solve, dgexp.Objective(energy, gradient), x0=x0)
        options = {"ftol": 0, "gtol": 1e-6 * np.abs(gradient(x0)).max()}
        theirs = partial(minimize, energy, x0, jac=gradient, method="L-BFGS-B", options=options)
        calls[f"the default, {size:,} unknowns", "SciPy's L-BFGS-B"] = [ours, theirs]
    for side in (64, 512):
        problem, names = dgexp.Denoising(noisy(side)), ["euler", "itoh_abe", "gonzalez"]
        keys: dict[str, Any] = {"tau": 0.01, "max_steps": 200, "tol": 0}
        calls[f"compare, {side}×{side}", "a loop of solves"] = [
            partial(dgexp.compare, problem, names, reference="none", **keys),
            lambda problem=problem, names=names, keys=keys: [
                dgexp.solve(problem, name, **keys) for name in names
            ],  # type: ignore[misc]
        ]
    rows = []
    for (work, peer), pair in calls.items():
        a, b = seconds_in_turn(pair, 3)
        rows.append((work, f"{1e3 * a:.1f}", peer, f"{1e3 * b:.1f}", f"{a / b:.2f}×"))
    return pd.DataFrame(rows, columns=["Work", "dgexp, ms", "Beside", "its ms", "Ours takes"])
