"""The one pass over the frames."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from napari_bispectrum.compute.fourier import rfft2_tapered
from napari_bispectrum.compute.lanes import aligned_empty
from napari_bispectrum.compute.threads import in_threads, shares, thread_count
from napari_bispectrum.spectra import kernels
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.noise import PhotonTransfer
from napari_bispectrum.spectra.plane import field_size, frequency_axes, low_axes, low_part, padded, phasors
from napari_bispectrum.spectra.sums import GROUPS
from napari_bispectrum.spectra.triple_products import TripleSums
from napari_bispectrum.spectra.triplets import Triplets
from napari_bispectrum.spectra.worth import Weights

# Frames are transformed so many pixels at a time that the time goes to the kernels and not to Python, but so few that
# they stay in the last cache. Their triple products are summed in larger lots (benchmarks/speed.py and memory.py).
_BATCH_PIXELS, _LOT_PIXELS, _LOT_FRAMES = 64 * 256**2, 2**24, 64
# All the sums take so many values of the transforms in turn, while those are still in the cache (benchmarks/speed.py).
_CACHED_VALUES = 2**19


@dataclass
class Group:
    """Raw sums over some consecutive frames, scaled by their `Weights`."""

    weights: Weights
    power: np.ndarray
    #: The power at low frequencies, weighted as the bispectrum is, and laid out as `low_part` gives it.
    coarse_power: np.ndarray
    centred: np.ndarray
    aligned: np.ndarray
    image: np.ndarray

    @property
    def worth(self) -> float:
        return float(self.weights.worth.sum())

    def absorb(self, other: "Group") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))


class Accumulator:
    """Sums the spectra of about ``expected`` clean frames, in groups of equal worth.

    Without ``triplets`` it leaves out the bispectrum, and without an ``aligner`` the frames stay where they lie.
    ``appraise`` weights frames, given what `transform` makes of them. Without it all count alike.

    Attributes
    ----------
    groups
        The sums so far.
    bispectrum
        Their triple products.
    power_moments
        The sums of each frame's power times itself, and times the frame's share.
    """

    def __init__(
        self,
        window: np.ndarray,
        flux: float,
        expected: int,
        triplets: Triplets | None = None,
        aligner: Aligner | None = None,
        appraise: Callable[[np.ndarray], Weights] | None = None,
        groups: int = GROUPS,
    ) -> None:
        self.window, self.flux = np.ascontiguousarray(window, np.float32), flux
        self.size = size = field_size(window.shape)
        self.photon_transfer = PhotonTransfer(padded(window, size))
        self.groups: list[Group] = []
        self.power_moments = np.zeros((2, size, size // 2 + 1))
        self.image_squared = np.zeros(window.shape)
        lot = max(1, min(_LOT_PIXELS // size**2, _LOT_FRAMES, expected // groups * 3 // 2 + 1))
        self.bispectrum = None if triplets is None else TripleSums(triplets, groups, lot)
        self._expected, self._most, self._is_open = expected, groups, False
        self._aligner, self._appraise = aligner, appraise
        self._taper = aligned_empty(window.shape)
        self._taper[:] = self.window / flux
        batch = min(max(_BATCH_PIXELS // size**2, thread_count()), expected)
        self._transforms = aligned_empty((batch, size, size + 2)).view(np.complex64)

    def add(self, frames: np.ndarray) -> None:
        """Add the next frames, free of background but not tapered."""
        for part in shares(len(frames), -(-len(frames) // len(self._transforms))):
            self.add_transformed(frames[part], self.transform(frames[part], self._transforms))

    def transform(self, frames: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        """The transforms of the tapered frames over the flux, at the start of ``room`` if that is given."""
        shape = len(frames), *self.power_moments.shape[1:]
        transforms = np.empty(shape, np.complex64) if room is None else room[: len(frames)]
        in_threads(
            lambda part: rfft2_tapered(frames[part], self._taper, transforms[part]),
            shares(len(frames), min(thread_count(), 1 + 4 * frames.size // _BATCH_PIXELS)),
        )
        return transforms

    def add_transformed(self, frames: np.ndarray, transforms: np.ndarray) -> None:
        weights = self._appraise(transforms) if self._appraise else Weights.equal(len(frames))
        shifts = self._aligner.shifts(transforms) if self._aligner else np.zeros((len(frames), 2))
        self.photon_transfer.add(transforms)

        worth, seen = weights.worth, sum(len(group.weights) for group in self.groups) + len(frames)
        whole = (sum(group.worth for group in self.groups) + worth.sum()) * max(self._expected / seen, 1)
        first = 0
        while first < len(frames):
            if not self._is_open:
                self._open_group()
            part = slice(first, first := first + self._room(worth[first:], whole))
            if part.stop > part.start:
                self._add_to_group(frames[part], transforms[part], weights[part], shifts[part])
            self._is_open = first == len(frames)

    def _room(self, worth: np.ndarray, whole: float) -> int:
        """How many frames of this worth the open group takes, if all frames will be worth ``whole``."""
        due, left = whole / self._most, self._most + 1 - len(self.groups)
        share = (whole - sum(group.worth for group in self.groups[:-1])) / left
        # The last group takes in what is left, unless that is far more than its due.
        quota = 1.6 * due if left == 1 else min(max(share, 0.7 * due), 1.3 * due)
        reached = self.groups[-1].worth + np.cumsum(worth) - worth / 2
        return max(int(np.searchsorted(reached, quota)), 0 if self.groups[-1].weights else 1)

    def _open_group(self) -> None:
        if len(self.groups) == self._most:
            # The frames turned out better than the first ones: join the two least groups.
            worth = np.array([group.worth for group in self.groups])
            left = int(np.argmin(worth[:-1] + worth[1:]))
            self.groups[left].absorb(self.groups.pop(left + 1))
            if self.bispectrum:
                self.bispectrum.join(left)
        plane, reach = self.power_moments.shape[1:], max(self.size // 8, 2)
        self.groups.append(
            Group(
                Weights.equal(0),
                np.zeros(plane),
                np.zeros((2 * reach + 1, reach + 1)),
                np.zeros((2 * reach + 1, reach + 1), np.complex64),
                np.zeros(plane, np.complex64),
                np.zeros(self.window.shape),
            )
        )

    def _add_to_group(
        self, frames: np.ndarray, transforms: np.ndarray, weights: Weights, shifts: np.ndarray
    ) -> None:
        group, scale, share = self.groups[-1], weights.scale, weights.share
        factors, cubes = np.column_stack([scale**2, share]).astype(np.float32), scale**3
        slopes = shifts * (2 * np.pi / self.size)
        down, across = _ramps(slopes, weights.in_mean / weights.light, frequency_axes(self.size))
        for few in shares(len(frames), 1 + transforms.size // _CACHED_VALUES):
            kernels.add_power(transforms[few], factors[few], group.power, self.power_moments)
            kernels.add_shifted(transforms[few], down[few], across[few], group.aligned)
            if self.bispectrum:
                self.bispectrum.add(transforms[few], cubes[few], len(self.groups) - 1)
        coarse = low_part(transforms, group.centred.shape[1] - 1)
        group.coarse_power += np.einsum(
            "f,fyx->yx", cubes.astype(np.float32), coarse.real**2 + coarse.imag**2
        )
        # Each frame is also shifted so that its lowest two frequencies have no phase. That centre moves with the
        # object's own, so the spectral ratio stays independent of the object.
        slopes = -np.angle(transforms[:, [1, 0], [0, 1]])
        axes = low_axes(group.centred.shape[1] - 1)
        kernels.add_shifted(transforms, *_ramps(slopes, scale * np.sqrt(share), axes), group.centred)
        kernels.add_images(frames, 1 / float(self.flux), group.image, self.image_squared)
        group.weights += weights


def _ramps(
    slopes: np.ndarray, weights: np.ndarray, axes: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The factors down and across that weight each transform, and give its phase these slopes."""
    down, across = (phasors(np.outer(slope, axis)) for slope, axis in zip(slopes.T, axes, strict=True))
    return down * weights[:, None].astype(np.float32), across
