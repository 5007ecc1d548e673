"""Recognising the 2×2 colour filters of a camera whose file does not declare them."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

# The side of the square around the target that is examined.
_SIDE = 128
# The pattern must modulate the light by this much, and stand this far above the picture's own fine detail.
# Both were set by benchmarks/frame_faults.py.
_DEPTH, _CONTRAST = 0.025, 6
_CHEQUER = 0.3
_SITES = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]


class Mosaic(NamedTuple):
    """Images of each pixel's response, with a mean of 1, and of the offset that evens out the background.

    After that offset, all sites agree at the ``level``.
    """

    response: np.ndarray
    offset: np.ndarray
    level: float


def find_mosaic(steady: np.ndarray) -> Mosaic | None:
    """The mosaic in a long exposure that is NaN at bad pixels, or None if it has none.

    The pattern multiplies the light, so it copies the target's spectrum to the Nyquist frequencies. A star
    that is merely undersampled has as much power between those frequencies as at them.
    """
    good = np.isfinite(steady)
    if min(steady.shape) < 16 or not all(good[site].any() for site in _SITES):
        return None
    # Offsets that differ between the sites, as odd and even columns often have, are not colour.
    image, levels = steady.astype(np.float32), np.empty(steady.shape, np.float32)
    for site in _SITES:
        some = image[site][:: 1 + len(image) // 128]
        levels[site] = np.median(some[np.isfinite(some)]) if np.isfinite(some).any() else 0
    image = np.where(good, image - levels, 0)
    box = _brightest_square(image)
    part = image[box].astype(float)
    smooth = part
    for axis in (0, 1):  # this filter is blind to the pattern
        smooth = ndimage.convolve1d(smooth, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="mirror")
    weights = smooth - smooth.mean()

    spectrum = np.abs(scipy.fft.rfft2(part * weights))
    down, across = scipy.fft.fftfreq(len(part))[:, None], scipy.fft.rfftfreq(part.shape[1])
    between = np.hypot(0.25 - np.abs(np.abs(down) - 0.25), 0.25 - np.abs(across - 0.25)) > 0.22
    copies = spectrum[[0, len(part) // 2, len(part) // 2], [-1, 0, -1]]
    if copies.max() <= max(_DEPTH * spectrum[0, 0], _CONTRAST * np.sqrt(np.mean(spectrum[between] ** 2))):
        return None

    # Three colours differ along rows and columns alike. Stripes along one of them are the camera's.
    if copies[2] < _CHEQUER * copies.max() and copies[:2].min() < _CHEQUER * copies.max():
        return None

    slopes = np.array([np.polyfit(smooth[site].ravel(), part[site].ravel(), 1) for site in _SITES])
    # Stripes that change along the frame have copies too, but leave no site a negative response to light.
    if slopes[:, 0].min() < -0.1 * slopes[:, 0].max() or slopes[:, 0].max() <= 0:
        return None
    if np.ptp(slopes[:, 0]) < 2 * _DEPTH * slopes[:, 0].mean():
        return None
    response, dark = np.empty(steady.shape, np.float32), np.quantile(smooth, 0.25)
    for site, (slope, intercept) in zip(_SITES, slopes, strict=True):
        response[site] = slope / slopes[:, 0].mean()
        levels[site] += intercept + slope * dark
    level = levels[:2, :2].mean()
    return Mosaic(response, levels - level, float(level))


def _brightest_square(image: np.ndarray) -> tuple[slice, slice]:
    """A box of even sides and corners around the brightest rows and columns."""
    spans = []
    for axis, length in enumerate(image.shape):
        side = min(_SIDE, length // 2 * 2)
        centre = np.argmax(ndimage.uniform_filter1d(image.sum(axis=1 - axis), 16))
        start = int(np.clip(centre - side // 2, 0, length - side)) // 2 * 2
        spans.append(slice(start, start + side))
    return spans[0], spans[1]
