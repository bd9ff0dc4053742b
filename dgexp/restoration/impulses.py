"""Recognising salt and pepper: pixels that were set to white or black at random.

Many pictures have white or black pixels of their own. Impulses differ from them in four ways, and all four
must hold. They are independent of their neighbours, unlike text. They fall evenly on the picture, unlike
highlights. They stand out far more than the other pixels do, unlike clipped noise. And they go all the way
to white or black, unlike stars.
"""

import numpy as np

from dgexp.runtime.arrays import Array

_WINDOW = 5  # A pixel is compared with the median of a square of this side.
_VISIBLE = 0.15  # An impulse shows where that median is this share of the range away from it.
_RAREST = 5e-4  # the least density that is looked for
_DENSEST = 0.03  # that lone stars or dots of print are taken to reach
_SAMPLE = 384  # The density is judged on at most this many rows and columns.


def salt_and_pepper(picture: Array, known: Array | None = None) -> Array | None:
    """True at the impulses of a picture or a volume with its channels first; None if it has none."""
    if picture.ndim < 3 or min(picture.shape[-2:]) < 2 * _WINDOW:
        return None
    sample = _sample(picture if known is None else np.where(known > 0, picture, np.nan))
    black = _commonest(sample, (float(picture.min()), 0.0))
    white = _commonest(sample, (float(picture.max()), 1.0))
    if white <= black or np.isin(sample, (black, white)).mean() < _RAREST:
        return None

    evidence = _Evidence(sample, black, white)
    pepper = evidence.density(black)
    salt = evidence.density(white)
    has_pepper = pepper > _RAREST and evidence.is_random(black)
    has_salt = salt > _RAREST and evidence.is_random(white)
    if (has_pepper or has_salt) and max(pepper, salt) < 3 * min(pepper, salt):
        has_pepper = has_salt = True  # The picture's own black or white may hide one of the two.
    else:  # White points on a dark ground may be stars, and black ones on a light ground may be print.
        ground = (np.nanmedian(sample) - black) / (white - black)
        has_salt &= ground > 0.25 or salt > _DENSEST
        has_pepper &= ground < 0.75 or pepper > _DENSEST
    if not (has_pepper or has_salt) or pepper + salt > 0.75:
        return None

    marks = np.zeros(picture.shape, bool)
    if has_pepper:
        marks |= _scattered(picture == black, pepper)
    if has_salt:
        marks |= _scattered(picture == white, salt)
    return marks


def _sample(picture: Array) -> Array:
    """Some planes, each cut down to three strips each way."""
    planes = picture.reshape(-1, *picture.shape[-2:])
    planes = planes[:: max(1, len(planes) // 3)]
    for axis in (1, 2):
        n = planes.shape[axis]
        if n > _SAMPLE:
            strip = _SAMPLE // 3
            starts = np.linspace(0, n - strip, 3).astype(int)
            planes = planes.take((starts[:, None] + np.arange(strip)).ravel(), axis)
    return planes


def _commonest(sample: Array, levels: tuple[float, float]) -> float:
    """Other noise may reach beyond 0 and 1, and then the impulses are not the extremes."""
    return max(levels, key=lambda level: np.count_nonzero(sample == level))


class _Evidence:
    def __init__(self, sample: Array, black: float, white: float) -> None:
        from scipy.ndimage import median_filter

        self.sample = sample
        self.span = white - black
        self.seen = ~np.isnan(sample)
        complete = np.where(self.seen, sample, np.nanmedian(sample))
        self.median = median_filter(complete, (1, _WINDOW, _WINDOW))
        others = self.seen & (sample != black) & (sample != white)
        self.usual_deviation = np.quantile(np.abs(sample - self.median)[others], 0.75) if others.any() else 0

    def _visible(self, level: float) -> Array:
        return self.seen & (np.abs(self.median - level) > _VISIBLE * self.span)

    def density(self, level: float) -> float:
        """The share of pixels at this level, among those where it would show."""
        visible = self._visible(level)
        return float(np.mean(self.sample[visible] == level)) if visible.sum() >= 50 else 0.0

    def is_random(self, level: float) -> bool:
        visible = self._visible(level)
        hits = visible & (self.sample == level)
        # In a picture of black and white alone, only the places of the hits can tell, and that takes more.
        if hits.sum() < (8 if self.usual_deviation > 0 else 50):
            return False
        distance = np.abs(self.median - level)
        halfway = visible & ~hits & (np.abs(self.sample - level) < distance / 4)
        goes_all_the_way = halfway.sum() < hits.sum() / 2
        stands_out = np.median(distance[hits]) > 3.2 * self.usual_deviation
        return bool(
            goes_all_the_way and stands_out and _is_independent(hits, visible) and _is_even(hits, visible)
        )


def _is_independent(hits: Array, visible: Array) -> bool:
    """Whether the neighbour of a hit is a hit about as often as any pixel is."""
    density = hits.sum() / visible.sum()
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        trials = np.sum(hits & np.roll(visible, shift, (1, 2)))
        pairs = np.sum(hits & np.roll(hits, shift, (1, 2)))
        expected = density * trials
        if abs(pairs - expected) > 0.4 * expected + 4 * np.sqrt(expected) + 0.04 * trials + 1:
            return False
    # Nor may any other shift take the hits onto each other, as it does in a pattern.
    chance = density * np.maximum(_correlation(hits, visible), 0)
    is_repeated = _correlation(hits, hits) - chance > 0.25 * (hits.sum() - chance) + 6 * np.sqrt(chance) + 3
    return not is_repeated.ravel()[1:].any()


def _correlation(a: Array, b: Array) -> Array:
    """For each shift within the planes."""
    return np.fft.irfft2(np.sum(np.fft.rfft2(a) * np.fft.rfft2(b).conj(), axis=0), a.shape[1:])


def _is_even(hits: Array, visible: Array) -> bool:
    """Pearson's χ² over a grid of 4×4 cells, with a third of the density as a margin."""
    _, rows, columns = np.indices(hits.shape)
    cells = 4 * (4 * rows // hits.shape[1]) + 4 * columns // hits.shape[2]
    counts = np.bincount(cells[hits], minlength=16)
    expected = np.bincount(cells[visible], minlength=16) * hits.sum() / visible.sum()
    return bool(np.sum((counts - expected) ** 2) < np.sum(2.5 * expected + (expected / 3) ** 2))


def _scattered(marks: Array, density: float) -> Array:
    """Without those that lie together too densely for chance, as in a clipped sky or a letter."""
    from scipy.ndimage import convolve
    from scipy.special import bdtrc

    def crowded(side: int, chance: float) -> Array:
        others = side**2 - 1
        most = np.argmax(bdtrc(np.arange(others + 1), others, density) < chance)
        window = np.ones((1,) * (marks.ndim - 2) + (side, side), np.uint8)
        return convolve(marks.astype(np.uint8), window, mode="mirror") > min(most + 1, others)

    return marks & ~(crowded(_WINDOW, 1e-4) & crowded(3, 0.1))


def hot_pixels(picture: Array, psf: Array, span: float) -> Array | None:
    """Those that stand far above all else, with neighbours too dark for the blur to have touched them."""
    from scipy.ndimage import maximum_filter

    excess = picture - np.median(picture.ravel()[:: picture.size // 100_003 + 1])
    if not (is_far := np.abs(excess) > 5 * span).any():
        return None
    around = np.ones((1,) + (3,) * (picture.ndim - 1), bool)
    around.flat[around.size // 2] = False
    spill = maximum_filter(psf, footprint=around, mode="constant").flat[np.argmax(psf)] / psf.max()
    is_alone = maximum_filter(np.abs(excess), footprint=around, mode="mirror") < 0.2 * spill * np.abs(excess)
    return is_far & is_alone if (is_far & is_alone).any() else None
