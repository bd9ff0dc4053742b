"""Least-squares test functions, with their standard starts.

The formulas are those of Moré, Garbow and Hillstrom's collection. Each is analytic where it is used, so a
complex step gives its Jacobian to rounding.
"""

import numpy as np
from numpy import arange, array, concatenate, cos, exp, sin, sqrt

T10, T13, T20 = 0.1 * arange(1, 11), 0.1 * arange(1, 14), arange(1, 21) / 5
BARD = array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
MEYER = array(
    [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
)
KOWALIK = array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
RATES = array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
GRID = arange(1, 11) / 11


def helical(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return [10 * (x[2] - 10 * turn), 10 * (sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]]


def bard(x):
    u = arange(1, 16)
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def wood(x):
    a, b, c, d = x
    return [10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c, 10**0.5 * (b + d - 2), (b - d) / 10**0.5]


def biggs(x):
    y = exp(-T13) - 5 * exp(-10 * T13) + 3 * exp(-4 * T13)
    return x[2] * exp(-T13 * x[0]) - x[3] * exp(-T13 * x[1]) + x[5] * exp(-T13 * x[4]) - y


def watson(x):
    powers = (arange(1, 30) / 29)[:, None] ** arange(len(x))
    fit = powers[:, :-1] @ (arange(1, len(x)) * x[1:]) - (powers @ x) ** 2 - 1
    return [*fit, x[0], x[1] - x[0] ** 2 - 1]


def variably_dimensioned(x):
    total = arange(1, len(x) + 1) @ (x - 1)
    return [*(x - 1), total, total**2]


def neighbours(x):
    return concatenate([[0], x[:-1]]), concatenate([x[1:], [0]])


def rosenbrock(x):
    return concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


RESIDUALS = {
    "rosenbrock": (rosenbrock, [-1.2, 1]),
    "freudenstein_roth": (
        lambda x: [x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1], x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]],
        [0.5, -2],
    ),
    "powell_badly_scaled": (lambda x: [1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001], [0, 1]),
    "brown_badly_scaled": (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]),
    "beale": (lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** arange(1, 4)), [1, 1]),
    "jennrich_sampson": (lambda x: 2 + 20 * T10 - exp(10 * T10 * x[0]) - exp(10 * T10 * x[1]), [0.3, 0.4]),
    "helical_valley": (helical, [-1, 0, 0]),
    "bard": (bard, [1, 1, 1]),
    "meyer": (lambda x: x[0] * exp(x[1] / (45 + 5 * arange(1, 17) + x[2])) - MEYER, [0.02, 4000, 250]),
    "box": (lambda x: exp(-T10 * x[0]) - exp(-T10 * x[1]) - x[2] * (exp(-T10) - exp(-10 * T10)), [0, 10, 20]),
    "powell_singular": (powell_singular, [3, -1, 0, 1]),
    "wood": (wood, [-3, -1, -3, -1]),
    "kowalik_osborne": (
        lambda x: KOWALIK - x[0] * (RATES**2 + RATES * x[1]) / (RATES**2 + RATES * x[2] + x[3]),
        [0.25, 0.39, 0.415, 0.39],
    ),
    "brown_dennis": (
        lambda x: (x[0] + T20 * x[1] - exp(T20)) ** 2 + (x[2] + x[3] * sin(T20) - cos(T20)) ** 2,
        [25, 5, -5, -1],
    ),
    "biggs": (biggs, [1, 2, 1, 1, 1, 1]),
    "watson": (watson, np.zeros(6)),
    "extended_rosenbrock": (rosenbrock, [-1.2, 1] * 5),
    "extended_powell": (powell_singular, [3, -1, 0, 1] * 3),
    "penalty": (lambda x: [*(1e-5**0.5 * (x - 1)), x @ x - 0.25], arange(1, 11)),
    "variably_dimensioned": (variably_dimensioned, 1 - T10),
    "trigonometric": (lambda x: 10 - cos(x).sum() + 10 * T10 * (1 - cos(x)) - sin(x), np.full(10, 0.1)),
    "brown_almost_linear": (lambda x: [*(x[:-1] + x.sum() - 11), x.prod() - 1], np.full(10, 0.5)),
    "boundary_value": (lambda x: 2 * x - sum(neighbours(x)) + (x + GRID + 1) ** 3 / 242, GRID * (GRID - 1)),
    "broyden": (lambda x: (3 - 2 * x) * x - neighbours(x)[0] - 2 * neighbours(x)[1] + 1, -np.ones(10)),
    "linear_full_rank": (lambda x: concatenate([x, np.zeros(10)]) - x.sum() / 10 - 1, np.ones(10)),
    "linear_rank_one": (lambda x: arange(1, 21) * (10 * T10 @ x) - 1, np.ones(10)),
}


class Function:
    """V = ‖residuals‖², counting its calls."""

    def __init__(self, name, factor=1):
        self.formula, self.calls = RESIDUALS[name][0], 0
        self.start = factor * array(RESIDUALS[name][1], float)

    def residuals(self, x):
        with np.errstate(all="ignore"):
            return array(self.formula(x))

    def jacobian(self, x):
        return array([self.residuals(x + step).imag * 1e50 for step in 1e-50j * np.eye(len(x))]).T

    def energy(self, x):
        self.calls += 1
        return np.sum(self.residuals(x) ** 2)

    def gradient(self, x):
        self.calls += 1
        return 2 * self.residuals(x) @ self.jacobian(x)
