"""The cuts between threads' bands follow the cores' speeds, and no result depends on them."""

from itertools import pairwise

import numpy as np
import pytest
from formulas import make_case
from hypothesis import given
from hypothesis import strategies as st

import dgexp
from dgexp.numerics import blur, vectors
from dgexp.runtime import bands, threads


def recut(cuts, times):
    better = np.array([np.nan, *times])
    bands.recut.py_func(np.asarray(cuts), better)
    return better


@given(st.lists(st.floats(0, 1), max_size=6), st.integers(0, 10_000))
def test_bands_cover_every_item_once(inner, count):
    ranges = [bands.share.py_func(band, count) for band in pairwise([0.0, *sorted(inner), 1.0])]
    assert [i for first, last in ranges for i in range(first, last)] == list(range(count))


def test_cuts_settle_in_proportion_to_the_speeds():
    speeds, cuts = np.array([1.0, 3.0, 2.0]), np.linspace(0, 1, 4)
    for _ in range(30):
        cuts = recut(cuts, 1e8 * np.diff(cuts) / speeds)
    np.testing.assert_allclose(np.diff(cuts), speeds / speeds.sum(), rtol=1e-6)


@given(st.lists(st.lists(st.floats(-1e18, 1e18), min_size=3, max_size=3), max_size=20))
def test_no_reading_of_the_clock_starves_a_band(readings):
    cuts = np.linspace(0, 1, 4)
    for times in readings:
        cuts = recut(cuts, times)
    assert (cuts[0], cuts[-1]) == (0, 1)
    assert np.diff(cuts).min() > 0.03


class Erratic(dict):
    """New cuts for every pass, with bands of one row or none among them."""

    random = np.random.default_rng(0)

    def __getitem__(self, parts):
        inner = self.random.choice([0, 0.04, 0.09, 0.13, 0.5, 0.55, 0.8, 0.96, 1], parts - 1)
        return np.array([0.0, *np.sort(inner), 1.0])


@pytest.mark.parametrize("kind", ["denoise-grey-1", "deblur-grey-1", "inpaint-colour-0.6"])
@pytest.mark.parametrize(
    "method", [None, "euler", "gonzalez", "mean_value", "itoh_abe", "lagged_diffusivity"]
)
def test_neither_the_number_of_bands_nor_their_cuts_change_a_bit(kind, method, monkeypatch):
    problem, results = make_case(kind, (23, 150)).problem, []
    for module in (threads, bands):
        monkeypatch.setattr(module, "LATEST", Erratic())
    for parts in (1, 2, 5):
        for module in (vectors, blur):
            monkeypatch.setattr(module, "parts_for", lambda values, parts=parts: parts)
        results.append(dgexp.solve(problem, method, max_steps=4, tol=0))
    for other in results[1:]:
        np.testing.assert_array_equal(other.x, results[0].x)
        np.testing.assert_array_equal(other.history.energy, results[0].history.energy)
