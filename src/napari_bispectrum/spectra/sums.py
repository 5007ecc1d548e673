"""Sums over frames, free of noise bias, for frames scaled to unit flux and weighted by their worth.

They are kept for a few *groups* of consecutive frames. Neither triplets nor successive frames are independent,
so honest uncertainties come from the scatter between groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from napari_bispectrum.spectra.alignment import AlignedSums
from napari_bispectrum.spectra.kernels import variance_across
from napari_bispectrum.spectra.noise import PULSE_MOMENTS, NoiseModel
from napari_bispectrum.spectra.triplets import Triplets, triplets_for

GROUPS = 8
#: With under two frames a group, an image can copy one frame's speckles, and errors are too uncertain to show it.
FEW_FRAMES = 2 * GROUPS
_BY_GROUP = ("counts", "power", "floors", "centred")


@dataclass(frozen=True, eq=False)
class PowerSums:
    """What the frames say of the Fourier modulus and of the seeing, and their aligned mean.

    Attributes
    ----------
    counts
        How many frames of equal worth each group amounts to. A group's sums over its count are its means.
    used
        The number of frames.
    power
        (group, row, column) sums of the power spectrum, laid out as ``rfft2``.
    floors, colour
        The noise bias that was taken from each group's sum, and the plane that it was first multiplied by.
    colour_error
        The standard error of that plane. Both are None if the noise is white.
    scatter
        The sum of squared deviations of a frame's power from the mean.
    centred
        Each group's sum of the low frequencies of the frames, recentred one by one: rows −n to n, columns 0 to n.
    aligned
        The sums of the frames' transforms, which are aligned for a target and lie as they came for a reference.
    image, window
        The sum of the frames before the taper, and the taper.
    flux
        Counts in the mean frame.
    """

    counts: np.ndarray
    used: int
    power: np.ndarray
    floors: np.ndarray
    scatter: np.ndarray
    centred: np.ndarray
    aligned: AlignedSums
    image: np.ndarray
    window: np.ndarray
    flux: float
    noise: NoiseModel
    colour: np.ndarray | None = None
    colour_error: np.ndarray | None = None

    @property
    def frames(self) -> float:
        """How many frames of equal worth they all amount to."""
        return float(self.counts.sum())

    @property
    def size(self) -> int:
        """The side of the square field."""
        return self.power.shape[1]

    @property
    def floor(self) -> float:
        """The usual noise bias of one frame's power spectrum; never less than the rounding of its transform."""
        return max(float(self.floors.sum()) / self.frames, 1e-15)

    @cached_property
    def noise_power(self) -> np.ndarray:
        """That bias at each frequency."""
        return np.broadcast_to(self.floor * (1 if self.colour is None else self.colour), self.scatter.shape)

    @cached_property
    def bias_error(self) -> np.ndarray:
        """The error of `noise_power` that comes from not knowing its colour. More frames do not lessen it."""
        error = 0 if self.colour_error is None else self.colour_error
        return np.broadcast_to(self.floor * error, self.scatter.shape)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean power spectrum."""
        return self.power.sum(axis=0, dtype=float) / self.frames

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of `mean`, if the frames are independent."""
        # Two or three frames can agree by chance, but never to better than the noise allows.
        least = 0.25 * self.noise_power**2 + 1e-8 * self.mean**2
        return np.maximum(self.scatter / max(self.frames - 1, 1), least) / self.frames

    @cached_property
    def noise_sharing(self) -> float:
        """How many neighbouring frequencies share their noise, as photon noise comes from the halo alone."""
        slope = PULSE_MOMENTS[self.noise.detector][0] * self.noise.gain * (self.flux / self.frames)
        variance = slope * np.maximum(self.image, 0) + ((self.noise.read_noise or 0) ** 2 + 1e-30)
        variance = uniform_filter(variance, 8) * self.window**2
        return float(self.size**2 * np.sum(variance**2) / np.sum(variance) ** 2)

    @cached_property
    def persistence(self) -> float:
        """For how many frames the speckles stay alike: the groups' scatter over that of independent frames."""
        bright = self.mean > 3 * self.noise_power
        if len(self.counts) < 2 or not bright.any():
            return 1.0
        counts, mean, variance = self.counts[:, None], self.mean[bright], self.variance[bright]
        misses = (self.power[:, bright] - counts * mean) / np.sqrt(counts * variance)
        # A change of seeing raises or lowers a whole group, which says nothing of its speckles.
        level = mean / np.sqrt(variance)
        level = np.minimum(level, np.median(level))
        misses -= np.outer(misses @ level / (level @ level), level)
        return max(float(np.mean(np.sum(misses**2, axis=0))) / ((len(counts) - 1) * self.frames), 1.0)

    def scaled(self, factor: float) -> "PowerSums":
        """These sums with each frame counting for so much."""
        return replace(
            self,
            **{name: getattr(self, name) * factor for name in _BY_GROUP},
            scatter=self.scatter * factor**2,
            image=self.image * factor,
            aligned=self.aligned.scaled(factor),
        )

    def __add__(self, other: "PowerSums") -> "PowerSums":
        runs = _regroup(self.counts, other.counts)
        share = other.frames / (self.frames + other.frames)
        noisier = float(other.floors.sum() / max(self.floors.sum() + other.floors.sum(), 1e-300))
        moved = other.aligned.moved_onto(self.aligned)
        return PowerSums(
            **{name: _merge(getattr(self, name), getattr(other, name), runs) for name in _BY_GROUP},
            used=self.used + other.used,
            scatter=self.scatter + other.scatter,
            aligned=AlignedSums(
                _merge(self.aligned.weights, moved.weights, runs),
                _merge(self.aligned.totals, moved.totals, runs),
            ),
            image=self.image + other.image,
            window=self.window + share * (other.window - self.window),
            flux=(self.flux * self.used + other.flux * other.used) / (self.used + other.used),
            noise=(other if share > 0.5 else self).noise,
            colour=_blend(self.colour, other.colour, noisier, white=1),
            colour_error=_blend(self.colour_error, other.colour_error, noisier, white=0),
        )

    def subset(self, groups: Sequence[int]) -> "PowerSums":
        """The sums of some groups, with their share of what is kept for all together."""
        chosen = list(groups)
        frames = float(self.counts[chosen].sum())
        return replace(
            self,
            **{name: getattr(self, name)[chosen] for name in _BY_GROUP},
            used=round(self.used * frames / self.frames),
            scatter=self.scatter * (max(frames - 1, 1) / max(self.frames - 1, 1)),
            aligned=self.aligned.subset(chosen),
            image=self.image * (frames / self.frames),
        )


@dataclass(frozen=True, eq=False)
class BispectrumSums:
    """What the frames say of the phase.

    Attributes
    ----------
    counts
        The same as those of the power.
    totals
        (group, real or imaginary, triplet) sums of the bispectrum.
    scatter
        Sums of the products (xx, yy, xy) of a frame's deviation x + iy from the mean.
    """

    triplets: Triplets
    counts: np.ndarray
    totals: np.ndarray
    scatter: np.ndarray

    @property
    def frames(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean bispectrum, as (real or imaginary, triplet)."""
        return np.einsum("gpt->pt", self.totals) / np.float32(self.frames)

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of `mean` across its own direction, if the frames are independent."""
        return variance_across(self.mean, self.scatter, 1 / (self.frames * max(self.frames - 1, 1)))

    @property
    def snr(self) -> np.ndarray:
        """Each triplet's signal-to-noise ratio: one over the standard error of its phase."""
        return np.hypot(*self.mean) / np.sqrt(self.variance)

    def within(self, radius: float, inner_radius: float) -> "BispectrumSums":
        """The sums for smaller radii."""
        if (radius, inner_radius) == (self.triplets.radius, self.triplets.inner_radius):
            return self
        subset = triplets_for(self.triplets.size, radius, inner_radius)
        totals, scatter = (self.triplets.select(sums, subset) for sums in (self.totals, self.scatter))
        return BispectrumSums(subset, self.counts, totals, scatter)

    def scaled(self, factor: float) -> "BispectrumSums":
        """These sums with each frame counting for so much."""
        if factor == 1:
            return self
        return BispectrumSums(
            self.triplets, self.counts * factor, self.totals * factor, self.scatter * factor**2
        )

    def __add__(self, other: "BispectrumSums") -> "BispectrumSums":
        radius = min(self.triplets.radius, other.triplets.radius)
        inner_radius = min(self.triplets.inner_radius, other.triplets.inner_radius)
        first, second = self.within(radius, inner_radius), other.within(radius, inner_radius)
        runs = _regroup(first.counts, second.counts)
        return BispectrumSums(
            first.triplets,
            _merge(first.counts, second.counts, runs),
            _merge(first.totals, second.totals, runs),
            first.scatter + second.scatter,
        )

    def subset(self, groups: Sequence[int]) -> "BispectrumSums":
        """The sums of some groups, with their share of the scatter."""
        counts = self.counts[list(groups)]
        share = np.float32(max(counts.sum() - 1, 1) / max(self.frames - 1, 1))
        return BispectrumSums(self.triplets, counts, self.totals[list(groups)], self.scatter * share)


def _blend(
    first: np.ndarray | None, second: np.ndarray | None, share: float, white: float
) -> np.ndarray | None:
    if first is None and second is None:
        return None
    return np.asarray(
        (1 - share) * (white if first is None else first) + share * (white if second is None else second)
    )


def _regroup(first: np.ndarray, second: np.ndarray) -> list[list[int]]:
    """Join the smallest neighbours among two sets of groups until `GROUPS` are left."""
    counts = np.concatenate([first, second])
    runs = [[group] for group in range(len(counts))]
    while len(runs) > GROUPS:
        left = min(range(len(runs) - 1), key=lambda at: counts[runs[at] + runs[at + 1]].sum())
        runs[left : left + 2] = [runs[left] + runs[left + 1]]
    return runs


def _merge(first: np.ndarray, second: np.ndarray, runs: list[list[int]]) -> np.ndarray:
    groups = [*first, *second]
    merged = np.zeros((len(runs), *first.shape[1:]), np.result_type(first, second))
    for number, run in enumerate(runs):
        for group in run:
            merged[number] += groups[group]
    return merged
