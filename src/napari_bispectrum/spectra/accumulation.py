"""The one pass over the frames."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import scipy.fft

from napari_bispectrum.parallel import in_threads, shares
from napari_bispectrum.spectra import kernels
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.noise import PhotonTransfer
from napari_bispectrum.spectra.plane import field_size, frame_in_field, frequency_axes, padded
from napari_bispectrum.spectra.sums import GROUPS
from napari_bispectrum.spectra.triplets import Triplets
from napari_bispectrum.spectra.worth import Weights

# Pixels transformed at a time by a thread: few enough to stay in its cache (benchmarks/speed.py).
_BATCH_PIXELS = 2 * 256**2


@dataclass
class Group:
    """Raw sums over some consecutive frames, scaled by their `Weights`."""

    weights: Weights
    power: np.ndarray
    centred: np.ndarray
    aligned: np.ndarray
    image: np.ndarray

    @property
    def worth(self) -> float:
        return float(self.weights.worth.sum())

    def absorb(self, other: "Group") -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))


@dataclass
class _Share:
    """One thread's sums over its share of some frames."""

    planes: np.ndarray
    centred: np.ndarray
    image: np.ndarray
    noise_maps: np.ndarray


class Accumulator:
    """Sums the spectra of about ``expected`` clean frames, in groups of equal worth.

    Without ``triplets`` it leaves out the bispectrum, and without an ``aligner`` the frames stay where they lie.

    Attributes
    ----------
    groups
        The sums so far.
    totals, moments
        Those of the bispectrum: for each group, and of its products for all together.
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
        groups: int = GROUPS,
    ) -> None:
        self.window, self.flux, self.triplets = window, flux, triplets
        self.size = size = field_size(window.shape)
        self.photon_transfer = PhotonTransfer(padded(window, size))
        self.groups: list[Group] = []
        self.power_moments = np.zeros((2, size, size // 2 + 1))
        self.image_squared = np.zeros(window.shape)
        count = 0 if triplets is None else triplets.count
        self.totals = np.zeros((groups, 2, count), np.float32)
        self.moments = np.zeros((3, count), np.float32)
        self._expected, self._most, self._aligner, self._is_open = expected, groups, aligner, False
        cells = 0 if triplets is None else len(triplets.owner)
        self._planes = np.zeros((0, 2, cells + kernels.VECTOR), np.float32)

    def add(self, frames: np.ndarray, weights: Weights | None = None) -> None:
        """Add the next frames, free of background but not tapered."""
        weights = weights or Weights.equal(len(frames))
        seen = sum(len(group.weights) for group in self.groups) + len(frames)
        whole = (sum(group.worth for group in self.groups) + weights.worth.sum()) * max(
            self._expected / seen, 1
        )
        while len(frames):
            if not self._is_open:
                self._open_group()
            due, left = whole / self._most, self._most + 1 - len(self.groups)
            share = (whole - sum(group.worth for group in self.groups[:-1])) / left
            # The last group takes in what is left, unless that is far more than its due.
            quota = 1.6 * due if left == 1 else np.clip(share, 0.7 * due, 1.3 * due)
            reached = self.groups[-1].worth + np.cumsum(weights.worth) - weights.worth / 2
            taken = max(int(np.searchsorted(reached, quota)), 0 if self.groups[-1].weights else 1)
            if taken:
                self._add_to_group(frames[:taken], weights[:taken])
            self._is_open = taken == len(frames)
            frames, weights = frames[taken:], weights[taken:]

    def _open_group(self) -> None:
        if (
            len(self.groups) == self._most
        ):  # The frames turned out better than the first ones: join the two least groups.
            worth = np.array([group.worth for group in self.groups])
            left = int(np.argmin(worth[:-1] + worth[1:]))
            self.groups[left].absorb(self.groups.pop(left + 1))
            self.totals[left + 1] += self.totals[left]
            for place in range(left, self._most - 1):
                self.totals[place] = self.totals[place + 1]
            self.totals[-1] = 0
        plane, reach = self.power_moments.shape[1:], max(self.size // 8, 2)
        self.groups.append(
            Group(
                Weights.equal(0),
                np.zeros(plane),
                np.zeros((2 * reach + 1, reach + 1), complex),
                np.zeros((2, *plane), np.float32),
                np.zeros(self.window.shape),
            )
        )

    def _add_to_group(self, frames: np.ndarray, weights: Weights) -> None:
        group, triplets = self.groups[-1], self.triplets
        whole_strides = -(-len(frames) // kernels.FRAME_STRIDE) * kernels.FRAME_STRIDE
        if whole_strides > len(self._planes):
            self._planes = np.zeros((whole_strides, *self._planes.shape[1:]), np.float32)
        self._planes[len(frames) : whole_strides] = 0
        for share in in_threads(partial(self._transform, frames, weights), shares(len(frames))):
            group.power += share.planes[0]
            self.power_moments += share.planes[1:3]
            group.aligned += share.planes[3:]
            group.centred += share.centred
            group.image += share.image[0]
            self.image_squared += share.image[1]
            self.photon_transfer.add(share.noise_maps)
        group.weights += weights
        if triplets is not None:
            planes, total = self._planes[:whole_strides], self.totals[len(self.groups) - 1]
            in_threads(
                lambda runs: kernels.add_triple_products(planes, runs, total, self.moments), triplets.shares
            )

    def _transform(self, frames: np.ndarray, weights: Weights, part: slice) -> _Share:
        share = _Share(
            np.zeros((5, *self.power_moments.shape[1:]), np.float32),
            np.zeros_like(self.groups[-1].centred),
            np.zeros((2, *self.window.shape), np.float32),
            np.zeros((4, *self.photon_transfer.grid)),
        )
        rows, columns = frame_in_field(self.window.shape, self.size)
        batch = max(1, _BATCH_PIXELS // self.size**2)
        tapered = np.zeros((batch, self.size, self.size), np.float32)
        scales, of_power = weights.scale.astype(np.float32), weights.share.astype(np.float32)
        of_mean = weights.in_mean / (weights.scale * weights.light)
        for first in range(part.start, part.stop, batch):
            at = slice(first, min(first + batch, part.stop))
            unit = np.float32(1 / self.flux)
            kernels.taper(
                frames[at], self.window, unit, scales[at], rows.start, columns.start, tapered, share.image
            )
            transforms = scipy.fft.rfft2(tapered[: at.stop - first])
            ramps = self._ramps(transforms, of_mean[at])
            kernels.add_power(transforms.view(np.float32), of_power[at], *ramps, share.planes)
            kernels.add_centred(transforms, np.sqrt(of_power[at]), share.centred)
            share.noise_maps += self.photon_transfer.measure(transforms, scales[at])
            if self.triplets is not None:
                flat = transforms.reshape(len(transforms), -1)
                kernels.fill_planes(flat, *self.triplets.cell_sources, self._planes[at])
        return share

    def _ramps(self, transforms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors by row and by column that weight each frame and move it onto the template."""
        shifts = self._aligner.shifts(transforms) if self._aligner else np.zeros((len(transforms), 2))
        down, across = (
            np.outer(shift, axis * (2 * np.pi / self.size))
            for shift, axis in zip(shifts.T, frequency_axes(self.size), strict=True)
        )
        return (
            (np.exp(1j * down) * weights[:, None]).astype(np.complex64),
            np.stack([np.cos(across), np.sin(across)], axis=1, dtype=np.float32),
        )
