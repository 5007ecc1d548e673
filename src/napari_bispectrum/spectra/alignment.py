"""The mean of the aligned frames: what a stacking program would make of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_bispectrum.compute.fourier import irfft2
from napari_bispectrum.spectra.plane import (
    frequency_axes,
    low_axes,
    low_part,
    phasors,
    radii,
    ring_sums,
    rings,
)


@dataclass(frozen=True, eq=False)
class AlignedSums:
    """Each group's weighted sum of the transforms of its aligned frames, at unit flux, laid out as ``rfft2``."""

    weights: np.ndarray
    totals: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        return self.totals.sum(axis=0) / np.float32(self.weights.sum())

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of the complex `mean`, from the scatter of the groups. It holds for noise of any spectrum."""
        scatter = np.zeros(self.mean.shape, np.float32)
        for total, weight in zip(self.totals, self.weights.astype(np.float32), strict=True):
            scatter += np.abs(total - weight * self.mean) ** 2
        return scatter / np.float32(max(self.weights.sum() ** 2 - np.sum(self.weights**2), 1e-30))

    def subset(self, groups: Sequence[int]) -> "AlignedSums":
        return AlignedSums(self.weights[list(groups)], self.totals[list(groups)])

    def scaled(self, factor: float) -> "AlignedSums":
        return AlignedSums(self.weights * factor, self.totals * np.float32(factor))

    def moved_onto(self, other: "AlignedSums") -> "AlignedSums":
        """These sums, shifted to where the object lies in the other's."""
        shift = find_shift(self.mean, other.mean)
        return AlignedSums(self.weights, self.totals * shift_ramp(len(self.mean), -shift))


class Aligner:
    """Finds where frames lie against a template that it makes from the ``transforms`` of a sample.

    A frequency counts by what the frames share there over what they do not, so speckles and noise, of whatever
    spectrum, do not pull the frames about.
    """

    def __init__(self, transforms: np.ndarray) -> None:
        self._size = size = transforms.shape[1]
        sample = low_part(transforms, max(size // 4, 2))
        reach = sample.shape[2] - 1
        distance = low_part(radii(size), reach)
        brightest = sample[np.argmax(sample[:, 0, 0].real)]
        self._filter = (brightest.conj() * np.exp(-((distance / 4) ** 2)) * (distance > 0)).astype(
            np.complex64
        )
        self._trim(8)
        for _ in range(2):
            shifts = self.shifts(transforms)
            shifts -= np.median((shifts + size / 2) % size - size / 2, axis=0)
            rows, columns = (
                phasors(2 * np.pi / size * shifts[:, [axis]] * along)
                for axis, along in enumerate(low_axes(reach))
            )
            self._learn(sample * rows[:, :, None] * columns[:, None], np.minimum(distance, reach))

    def _learn(self, aligned: np.ndarray, distance: np.ndarray) -> None:
        mean, count = aligned.mean(axis=0), len(aligned)
        ring = (distance + 0.5).astype(np.intp)
        shared, total = (
            np.bincount(ring.ravel(), values.ravel()) / np.bincount(ring.ravel()).clip(1)
            for values in (np.abs(mean) ** 2, np.mean(np.abs(aligned) ** 2, axis=0))
        )
        scatter = np.maximum(total - shared, 1e-3 * total + 1e-30) * count / max(count - 1, 1)
        clarity = np.clip(1 - 3 * scatter / count / (shared + 1e-30), 0, 1)
        clarity[1:] *= np.minimum.accumulate(uniform_filter1d(clarity, 3)[1:] > 0.1)
        clarity[0], clarity[1], clarity[-1] = 0, 1, 0
        self._filter = (mean.conj() * (clarity / scatter)[ring]).astype(np.complex64)
        self._trim(max(int(np.flatnonzero(clarity).max(initial=0)) + 1, 4))

    def _trim(self, reach: int) -> None:
        self._filter = low_part(self._filter, min(reach, self._filter.shape[1] - 1))

    def shifts(self, transforms: np.ndarray) -> np.ndarray:
        """(frame, row or column): how far the object lies from its place in the template, in pixels."""
        return _peaks(low_part(transforms, self._filter.shape[1] - 1) * self._filter, self._size)


def find_shift(moved: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """By how many rows and columns one image lies off another, given the ``rfft2`` of both."""
    size = len(fixed)
    # Without the lowest frequencies, which the taper ties to the frame.
    weight = np.minimum(radii(size) / 4, 1) ** 2
    shift = _peaks(low_part((moved * fixed.conj() * weight)[None].astype(np.complex64), size // 4), size)[0]
    return (shift + size / 2) % size - size / 2


def shift_ramp(size: int, shift: np.ndarray) -> np.ndarray:
    """The factor on an ``rfft2`` that moves its image by so many rows and columns."""
    rows, columns = (
        np.exp(-2j * np.pi / size * step * axis).astype(np.complex64)
        for step, axis in zip(shift, frequency_axes(size), strict=True)
    )
    return rows * columns


def centring_ramp(transform: np.ndarray) -> np.ndarray:
    """The factor that moves an ``rfft2``'s centre of light to the middle, unless it has light everywhere."""
    lowest, size = np.array([transform[1, 0], transform[0, 1]]), len(transform)
    is_compact = np.abs(lowest).min() >= 0.3 * abs(transform[0, 0])
    return shift_ramp(size, is_compact * np.angle(-lowest) * size / (2 * np.pi))


def coherent_power(sums: AlignedSums) -> tuple[np.ndarray, np.ndarray]:
    """For each ring, the mean power that the aligned frames share, and the noise that was taken from it."""
    points = np.bincount(rings(len(sums.mean)).ravel())
    noise = ring_sums(sums.variance) / points
    return ring_sums(np.abs(sums.mean) ** 2) / points - noise, noise


def coherent_reach(sums: AlignedSums) -> int:
    """The radius out to which the mean holds at least half as much signal as noise."""
    shared, noise = coherent_power(sums)
    signal = uniform_filter1d(np.minimum(shared / (noise + 1e-30), 2), 3)
    return int(np.argmax(np.append(signal < 0.5, True)))


def _peaks(products: np.ndarray, size: int) -> np.ndarray:
    """The row and column of the highest point of each correlation, given as `low_part` lays it out."""
    reach = products.shape[2] - 1
    side = 1 << (3 * reach + 1).bit_length()
    wide = np.zeros((len(products), side, side // 2 + 1), np.complex64)
    wide[:, low_axes(reach)[0], : reach + 1] = products
    best = irfft2(wide).reshape(len(products), -1).argmax(axis=1)
    return _climb(
        products, np.column_stack(np.divmod(best, side)) * (2 * np.pi / side), 1.4 * np.pi / side
    ) * (size / (2 * np.pi))


def _climb(products: np.ndarray, places: np.ndarray, longest: float) -> np.ndarray:
    """Newton's method on the band-limited correlations. Places and the ``longest`` step are in radians of the field."""
    rows, columns = low_axes(products.shape[2] - 1)
    orders = np.arange(3)
    by_row = (rows ** orders[:, None]).astype(np.float32)
    # A column stands for its mirror image too.
    by_column = (columns[:, None] ** orders * np.where(columns, 2, 1)[:, None]).astype(np.float32)
    for _ in range(3):
        down, across = phasors(places[:, :1] * rows), phasors(places[:, 1:] * columns)
        moments = ((by_row * down[:, None]) @ (products @ (by_column * across[:, :, None]))).astype(complex)
        y, x = -moments[:, 1, 0].imag, -moments[:, 0, 1].imag
        yy, xx, xy = moments[:, 2, 0].real, moments[:, 0, 2].real, moments[:, 1, 1].real
        determinant = yy * xx - xy * xy
        determinant[(yy <= 0) | (determinant <= 0)] = np.inf  # This is no peak, so stay.
        steps = np.array([xx * y - xy * x, yy * x - xy * y]) / determinant
        places = places + steps.T.clip(-longest, longest)
    return places
