"""How much undoing a scene's edges call for. A side of one is *clean* if it has neither a skirt nor a rim."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates, maximum_filter

from napari_bispectrum.compute.threads import thread_count
from napari_bispectrum.mosaic.blend import Blend
from napari_bispectrum.mosaic.limits import black_of
from napari_bispectrum.mosaic.rings import FREQUENCIES, along_rings, at_frequencies, cosine_frequencies

# The amounts of `undoing` that are tried, and the one at which edges are found.
_AMOUNTS, _FIRST = np.arange(61) / 20, 5 / 3
# Edges are seen through a Gaussian of this σ, in finest periods. It is down to a tenth there, and so does not ring.
_BEAM = 0.35
# A profile has so many samples to the finest period, at these places. Its step is taken between the third ones. A side
# is judged from the first to the seventh, and as a long one to the twelfth.
_SAMPLES, _PLACES, _STEP, _SIDE = 4, np.arange(-40, 41), 3, (1, 7, 12)
_COSINES = scipy.fft.dct(np.eye(len(_PLACES), dtype=np.float32), axis=0, norm="ortho")
_EDGE = _COSINES @ np.sign(_PLACES, dtype=np.float32)[:, None]
_MOST_EDGES = 1000
# The rest were fitted as the constants of `undoing` were, with the real charts in view. Edges have this share of the
# steepest slope, and a side is clean if it is flat to this share of the step.
_STRONG, _FLAT = 0.3, 0.015
# Amounts are alike if their shares of clean sides differ by less than this, squared, over the best share.
_ALIKE = 0.055
# No light is negative. An amount is too much if this share of the edges fall below black by this share of their step.
_BELOW_BLACK = 0.1


class Allowed(NamedTuple):
    #: The ends of the amounts that leave about the most sides clean.
    least: float
    most: float
    #: The one that leaves the very most, or infinity if none leaves enough to tell.
    best: float
    #: The most that needs no negative light.
    bright: float
    #: How many long sides of an edge are clean at best, on average.
    long: float


class Edges:
    """Profiles across the strong edges of a blend, taken at one amount. At any other they are a filter of those."""

    def __init__(
        self, blend: Blend, spoilt: np.ndarray | None, gain: Callable[[float], np.ndarray], drizzle: int
    ) -> None:
        self.period, self._gain = blend.period, gain
        trust, self._first = (
            at_frequencies(blend.signal_to_noise, blend.tile),
            gain(_FIRST),
        )
        self._beam = _gaussian(_BEAM * self.period) * trust / (1 + trust) * (self._first > 0)
        level, contrast = blend.image[::4].mean(), blend.image[::4].std() or 1
        profiles, length = _profiles(
            (blend.image - level) / contrast, spoilt, self._beam * self._first, self.period
        )
        #: That of all the strong edges, in finest periods.
        self.length = length / self.period
        self._waves = _COSINES @ profiles.T
        #: The side of the frames' pixels, or of a sample of a profile if that is larger.
        self.pixel = max(drizzle, self.period / _SAMPLES)
        self._black = (black_of(blend.image) - level) / contrast
        worth = _step(self._filtered(self._waves, np.ones(len(FREQUENCIES)))).clip(0)
        self._worth = worth / (worth.sum() + 1e-30)

    def _filtered(self, waves: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """(sample, edge): the middle of profiles, from their cosine transforms."""
        frequency = np.arange(len(waves)) * _SAMPLES / (2 * len(waves) * self.period)
        own = np.interp(frequency, FREQUENCIES, factors, right=0).astype(np.float32)
        return (_COSINES.T[abs(_PLACES) <= _SIDE[-1]] * own) @ waves

    def allowed(self, softness: float) -> Allowed:
        """What the edges say if a blur of ``softness`` is their own."""
        shares: list[np.ndarray] = []
        for amount in _AMOUNTS:
            own, is_negative = self.clean_shares(self._gain(amount), softness)
            if shares and is_negative:
                break
            shares.append(own)
        mean = np.mean(shares, axis=1)
        least, most = _AMOUNTS[np.flatnonzero(mean >= mean.max() - _ALIKE**2 / (mean.max() + 1e-9))[[0, -1]]]
        best = _AMOUNTS[mean.argmax()] if mean.max() > _ALIKE else np.inf
        return Allowed(least, most, best, _AMOUNTS[len(shares) - 1], np.max(shares, axis=0)[1])

    def clean_shares(
        self, gain: np.ndarray, softness: float, passed: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, bool]:
        """How many sides of an edge are clean on average, short and long; and whether the gain needs negative light.

        The gain is meant to restore the share of each frequency that is ``passed``. ``softness`` is a σ in `pixel`s.
        """
        clean = self._filtered(_EDGE, self._beam * passed * _gaussian(softness * self.pixel))
        seen = self._filtered(self._waves, gain / np.maximum(self._first, 1e-9))
        heights = np.maximum(_step(seen), 1e-6)
        left = seen / heights - clean / _step(clean)
        sides = np.array([left[_SIDE[-1] :], left[_SIDE[-1] :: -1]])
        scatters = np.array([sides[:, _SIDE[0] : end + 1].var(axis=1) for end in _SIDE[1:]])
        below = ((seen.min(axis=0) - self._black) / heights < -_BELOW_BLACK) @ self._worth
        return np.exp(scatters / (-2 * _FLAT**2)).sum(axis=1) @ self._worth, bool(below > _BELOW_BLACK)


def _step(profiles: np.ndarray) -> np.ndarray:
    return profiles[_SIDE[-1] + _STEP] - profiles[_SIDE[-1] - _STEP]


def _gaussian(sigma: float) -> np.ndarray:
    return np.exp(-2 * (np.pi * sigma * FREQUENCIES) ** 2)


def _profiles(
    image: np.ndarray, spoilt: np.ndarray | None, factors: np.ndarray, period: float
) -> tuple[np.ndarray, float]:
    """(edge, sample): a filtered image across its strong edges, from dark to bright; and their length in pixels."""
    rows, columns, frequency = cosine_frequencies(image.shape)
    spectrum = scipy.fft.dctn(image, workers=thread_count())
    # This makes the pixels the coefficients of a cubic spline.
    spectrum *= along_rings(factors, frequency / np.float32(FREQUENCIES[1]))
    spectrum /= np.outer(*((2 + np.cos(2 * np.pi * axis)) / 3 for axis in (rows, columns)))
    image = scipy.fft.idctn(spectrum, workers=thread_count())
    slopes, border = np.array(np.gradient(image)), int(min(3 * period, min(image.shape) / 4))
    steepness = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2)
    usable = steepness
    if spoilt is not None:  # Clipping makes an edge steep and flat, whatever the blur.
        usable = steepness * ~maximum_filter(spoilt > 0, 2 * round(_SIDE[1] * period / _SAMPLES) + 1)
    is_strong = usable[border:-border, border:-border] > _STRONG * np.percentile(usable[::2, ::2], 99.8)
    places = np.array(np.nonzero(is_strong)) + border
    places = places[:, :: (stride := 1 + places.shape[1] // (8 * _MOST_EDGES))]
    top, normals = steepness[*places], slopes[:, *places] / steepness[*places]
    before, after = (map_coordinates(steepness, places + way * normals, order=1) for way in (-1, 1))
    crests = np.flatnonzero((top > before) & (top > after))
    length, crests = stride * len(crests), crests[:: 1 + len(crests) // _MOST_EDGES]
    nudges = (before - after)[crests] / (2 * (before + after - 2 * top)[crests])
    across = nudges[:, None] + _PLACES * period / _SAMPLES
    points = places[:, crests, None] + normals[:, crests, None] * across
    return map_coordinates(image, points, mode="reflect", prefilter=False), length
