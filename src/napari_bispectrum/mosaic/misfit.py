"""How far an image is from the blend of all tiles, with the blur undone, weighted by the signal-to-noise.

At the automatic α, and where a scene is equally rough everywhere, total variation then gives about what Wiener's filter
does. Unlike that filter it keeps smooth parts smooth, and with the bound of the sky it leaves no ring beside a limb.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import blur
from napari_bispectrum.compute.threads import thread_count
from napari_bispectrum.mosaic.blend import Blend
from napari_bispectrum.mosaic.limits import floor_of
from napari_bispectrum.mosaic.rings import FREQUENCIES, along_rings, at_frequencies
from napari_bispectrum.optimize import inner
from napari_bispectrum.recovery.penalties import USUAL_ALPHA, Penalty, laplacian_spectrum, variation_scale
from napari_bispectrum.recovery.regularizers import EdgeScale

# These four were fitted to benchmarks/wide_accuracy.py, whose error changes by 2 % if one is doubled or halved. The
# least edge, over the RMS gradient nearby; and the stiffness, where that is usual, at which the data balance it.
_LEAST_EDGE, _WIENER = 2.0, 0.7
# What is nearby, as a Gaussian's σ in finest periods; and the least gradient that is expected, over the usual one.
_NEARBY, _SMOOTHEST = 0.35, 0.2
# No transfer function is known to better than a tenth, however little noise there is. Data that weighed more would
# fight the bound of the sky, and be met with false fine detail.
_MOST_TRUST = 100
# A field's signal-to-noise is that of its best parts, such as a limb, and elsewhere the finest detail would be grain.
# So the weight is halved where it is this. That costs simulated scenes a hundredth of their error.
_DOUBTFUL = 2
#: The weight fades out over this outer share of a radius. A sharp end would ring.
FADE = 0.2


@dataclass(frozen=True, eq=False)
class Blurred:
    """All that restoring needs of the frames, so that other settings read none of them again."""

    blend: Blend
    #: What undoes the blend's blur, at each of `FREQUENCIES`. It is zero where that cannot be done.
    gain: np.ndarray
    stack: np.ndarray
    #: The share of the frames in which each pixel is saturated or missing, or None if none is.
    spoilt: np.ndarray | None
    #: In pixels.
    seeing: float


class Misfit:
    """Over a periodic *field* of unit flux above the sky, which holds the image and a margin.

    It is a regularizer's `Fit`. ``highest`` is the frequency, in cycles a pixel, at which the weight ends.

    Attributes
    ----------
    typical, floor
        Wiener's image, and the least that each pixel may be.
    wanted, weight
        For each cell of the field's ``rfft2``.
    """

    def __init__(self, blurred: Blurred, highest: float) -> None:
        blend, self._shape = blurred.blend, blurred.stack.shape
        period = blend.period
        margin = round(2 * blurred.seeing + 4 * period)
        shape = tuple(scipy.fft.next_fast_len(side + margin, real=True) for side in self._shape)
        rows, columns = scipy.fft.fftfreq(shape[0]).astype("f"), scipy.fft.rfftfreq(shape[1]).astype("f")
        place = np.sqrt(rows[:, None] ** 2 + columns**2) / np.float32(FREQUENCIES[1])
        weight, slope = along_rings(_weights(blurred, highest), place), laplacian_spectrum(shape)
        level = np.float32(blend.image[::2].mean(dtype=float))
        wanted = along_rings(blurred.gain, place) * _transform(_periodic(blend.image - level, shape))
        first = _image(wanted * (weight / (weight + slope)), shape) + level

        floor = floor_of(blurred.stack, self._inside(first), blurred.seeing)
        self._zero = floor.max()
        self._flux = np.float32(np.abs(first[::2] - self._zero).mean() * first.size or 1)
        self.typical = (first - self._zero) / self._flux
        self.floor = np.full(shape, (floor.min() - self._zero) / self._flux)
        self._inside(self.floor)[:] = (floor - self._zero) / self._flux
        self.wanted = wanted / self._flux
        self.wanted[0, 0] += (level - self._zero) * first.size / self._flux

        stiffness = np.float32(self._scale_edges(blend.worth, period))
        self.weight, self.pixel_stiffness = stiffness * weight, float(stiffness * weight.mean())
        # It keeps the preconditioner finite where neither the data nor a regularizer say anything.
        self.least_weight = stiffness / 100 * slope

    def _scale_edges(self, worth: np.ndarray, period: float) -> float:
        """Set `edges`, and return the stiffness that the data must balance."""
        down, across = (np.roll(self.typical, -1, axis) - self.typical for axis in (0, 1))
        squares = down**2 + across**2
        usual = float(np.sum(worth * _block_means(self._inside(squares), worth.shape))) or squares.size**-2.0
        # An edge is a step that stands out among its neighbours. Otherwise texture would be cut into terraces.
        least = _LEAST_EDGE * np.sqrt(blur(squares, _NEARBY * period) + np.float32(_SMOOTHEST**2 * usual))
        self.edges = EdgeScale(least)
        return _WIENER * variation_scale(self.typical, USUAL_ALPHA, least) / (_LEAST_EDGE * usual**0.5)

    def _inside(self, field: np.ndarray) -> np.ndarray:
        return field[: self._shape[0], : self._shape[1]]

    def in_counts(self, field: np.ndarray) -> np.ndarray:
        """The image that a field holds."""
        return self._inside(field) * self._flux + self._zero


class Point:
    """The objective at one image."""

    def __init__(self, fit: Misfit, image: np.ndarray, penalty: Penalty) -> None:
        self._fit, self._shape, self._penalty = fit, image.shape, penalty
        residual = _transform(image)
        residual -= fit.wanted
        self._weighted = fit.weight * residual
        # A real transform has each column but the first, and Nyquist's, in place of two.
        once = np.s_[:, :: image.shape[1] // 2 + image.shape[1] % 2]
        twice = inner(residual.view("f"), self._weighted.view("f"))
        self.value = (
            twice - np.vdot(residual[once], self._weighted[once]).real / 2
        ) / image.size + penalty.value

    @cached_property
    def gradient(self) -> np.ndarray:
        return _image(self._weighted, self._shape) + self._penalty.gradient

    def curvature(self, direction: np.ndarray) -> np.ndarray:
        return self._filtered(direction, self._fit.weight) + self._penalty.curvature(direction)

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        return self._filtered(residual, self._inverse)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return 1 / (self._fit.weight + self._fit.least_weight + self._penalty.spectrum()).astype(np.float32)

    def _filtered(self, image: np.ndarray, factors: np.ndarray) -> np.ndarray:
        transform = _transform(image)
        transform *= factors
        return _image(transform, self._shape)


def _weights(blurred: Blurred, highest: float) -> np.ndarray:
    """At each of `FREQUENCIES`. The image's gradient is what is regularized, so they are its signal-to-noise."""
    trust = at_frequencies(blurred.blend.signal_to_noise, blurred.blend.tile)
    kept = np.sin(np.pi / 2 * np.clip((1 - FREQUENCIES / highest) / FADE, 0, 1)) ** 2
    trust = np.minimum(kept * trust / (1 + (1 - kept) * trust), _MOST_TRUST) * (blurred.gain > 0)
    weights = trust**2 / (trust + _DOUBTFUL) * 4 * np.sin(np.pi * np.minimum(FREQUENCIES, 0.5)) ** 2
    # No frequency weighs less than a higher one, so that the bound of the sky moves no light far.
    return np.maximum.accumulate(weights[::-1])[::-1]


def _transform(image: np.ndarray) -> np.ndarray:
    return scipy.fft.rfft2(image, workers=thread_count())


def _image(transform: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return scipy.fft.irfft2(transform, shape, overwrite_x=True, workers=thread_count())


def _periodic(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The image continued to a larger shape, in which the mirror of each edge fades into that of the opposite one."""
    for size in shape:
        room = size - len(image)
        after, before = (np.pad(image, (pad, (0, 0)), "symmetric") for pad in ((0, room), (room, 0)))
        share = np.sin(np.pi / 2 * (np.arange(room, dtype=np.float32)[:, None] + 0.5) / room) ** 2
        after[-room:] += share * (before[:room] - after[-room:])
        image = after.T
    return np.ascontiguousarray(image)


def _block_means(image: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    for axis, count in enumerate(grid):
        edges = np.linspace(0, image.shape[axis], count + 1).astype(int)
        image = np.add.reduceat(image, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return image
