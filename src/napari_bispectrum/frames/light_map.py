"""Where the light is in a coarse long exposure."""

from functools import cached_property

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_bispectrum.frames.cells import blur_matrix, blurred, cell_noise

# Significance, in σ, that the target must have, and that any other source must (test_stream.py, test_field.py).
_TARGET, _SOURCE = 8, 6
# A fifth of Gaussian noise lies more than 0.84 σ below its mean.
_LOW, _LOW_SIGMAS = 0.2, 0.84


class LightMap:
    """A map of cell means, read for its target, its other sources and its dark parts. Lengths are in cells.

    ``least_noise`` is what the frames behind the map imply. A map of sparse events looks quieter than it is.

    Attributes
    ----------
    light
        The map as given.
    relief, noise
        The map blurred, without slopes and stripes, and its standard error.
    peak, height
        Where the target is brightest, and its relief there.
    found
        Whether there is a target.
    """

    def __init__(self, light: np.ndarray, least_noise: float) -> None:
        self.light = light = light.astype(float)
        self.cell_noise = max(cell_noise(light[None]), least_noise)
        # A faint, wide halo needs a heavier blur. One that overflows the frame is lost by levelling.
        for blur, levelled in (1, True), (3, True), (3, False):
            gains = [np.linalg.norm(blur_matrix(side, blur), axis=1) for side in light.shape]
            self.noise = self.cell_noise * np.outer(*gains)
            smooth = blurred(light, blur)
            if levelled:
                self.relief = _levelled(smooth, self.noise.min())
            else:
                self.relief = _dome(smooth)
                for axis in (0, 1):
                    stripes = np.std(np.diff(light.mean(axis=1 - axis), 2)) / np.sqrt(6) * gains[axis].min()
                    self.noise = np.hypot(self.noise, 1.5 * stripes)
            significant = self.relief > _TARGET * self.noise
            self.found = bool(significant.any())
            if self.found:
                break
        self.peak = np.array(np.unravel_index(np.argmax(self.relief * significant), light.shape))
        self.height = float(self.relief[*self.peak])

    def above(self, fraction: float) -> np.ndarray:
        """The cells that are clearly lit, with more than this fraction of the target's peak."""
        return self.relief > np.maximum(3.5 * self.noise, fraction * self.height)

    def body(self, fraction: float) -> np.ndarray:
        """Those of them that are joined to the target."""
        labels = ndimage.label(self.above(fraction))[0]
        return labels == labels[*self.peak]

    @cached_property
    def sources(self) -> np.ndarray:
        """(row, column) of every peak of light, the target's among them."""
        bumps = self.relief - blurred(self.relief, 3)
        smooth = blurred(self.light, 1)
        summits = smooth == ndimage.maximum_filter(smooth, 3)
        summits &= (bumps > np.maximum(_SOURCE * self.noise, 5e-4 * self.height)) & self.above(0)
        return np.vstack([self.peak, np.argwhere(summits)])

    def dark(self, within: np.ndarray) -> np.ndarray:
        """The cells to take the background from, among those ``within`` a mask.

        They are those that the wings of the light reach least, since the lowest would be low by chance.
        The first sixteenth grows to at most a half while what it gains is no brighter.
        """
        height, width = self.light.shape
        down, across = (scipy.fft.fftfreq(2 * side, 0.5 / side) for side in (height, width))
        wing = (down[:, None] ** 2 + across**2 + 4) ** (-11 / 6)  # of a Kolmogorov halo
        spectrum = scipy.fft.rfft2(self.relief * self.above(0), wing.shape) * scipy.fft.rfft2(wing)
        reached = scipy.fft.irfft2(spectrum)[:height, :width]
        order = np.flatnonzero(within)[np.argsort(reached[within])]
        light = self.light.flat[order]
        count = -(-len(order) // 16)
        while 3 * count <= len(order):
            gain = light[count : 2 * count].mean() - light[:count].mean()
            if gain > 2.5 * self.cell_noise * np.sqrt(2 / count):
                break
            count *= 2
        dark = np.zeros(self.light.shape, bool)
        dark.flat[order[:count]] = True
        return dark


def _levelled(smooth: np.ndarray, noise: float) -> np.ndarray:
    """A map with the low part of each column, then of each row, brought to zero."""
    relief = smooth
    for axis in (0, 1):
        relief = relief - np.sort(relief, axis).take([int(_LOW * smooth.shape[axis])], axis)
    # This must not raise the corners of a halo that fills the frame.
    return np.minimum(relief - _LOW_SIGMAS * noise, np.maximum(smooth - np.quantile(smooth, 0.1), 0))


def _dome(smooth: np.ndarray) -> np.ndarray:
    """A map above its darkest part, if it falls off toward the edges as no slope does; otherwise zeros."""
    falls = all(0 < np.argmax(smooth.mean(axis=1 - axis)) < smooth.shape[axis] - 1 for axis in (0, 1))
    return (smooth - np.quantile(smooth, 0.1)) * falls
