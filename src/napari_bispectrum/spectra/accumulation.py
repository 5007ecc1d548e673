"""The one pass over the frames."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from itertools import chain

import numpy as np

from napari_bispectrum.parallel import begun, in_threads, shares, thread_count
from napari_bispectrum.spectra import kernels
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.fourier import rfft2
from napari_bispectrum.spectra.lanes import aligned_zeros
from napari_bispectrum.spectra.noise import PhotonTransfer
from napari_bispectrum.spectra.plane import field_size, frame_in_field, frequency_axes, padded, phasors
from napari_bispectrum.spectra.sums import GROUPS
from napari_bispectrum.spectra.triplets import Triplets
from napari_bispectrum.spectra.worth import Weights

# Both were set on benchmarks/speed.py. A thread transforms a batch of few enough pixels to stay in its cache, but is
# given a share of so many, or at least a quarter of that, so that the time goes to the kernels and not to Python.
_BATCH_PIXELS, _SHARE_PIXELS = 4 * 256**2, 32 * 256**2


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


class _Room:
    """The arrays that one thread works in. They are kept, as fresh memory costs more than the work on it."""

    def __init__(self, size: int) -> None:
        self.tapered = aligned_zeros((max(1, _BATCH_PIXELS // size**2), size, size))
        self.transforms = np.empty((_SHARE_PIXELS // size**2 + 1, size, size // 2 + 1), np.complex64)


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
        self.window, self.flux, self.triplets = np.ascontiguousarray(window, np.float32), flux, triplets
        self.size = size = field_size(window.shape)
        self.photon_transfer = PhotonTransfer(padded(window, size))
        self.groups: list[Group] = []
        self.power_moments = np.zeros((2, size, size // 2 + 1))
        self.image_squared = np.zeros(window.shape)
        count = 0 if triplets is None else triplets.count
        self.totals = np.zeros((groups, 2, count), np.float32)
        self.moments = np.zeros((3, count), np.float32)
        self._expected, self._most, self._aligner, self._is_open = expected, groups, aligner, False
        self._rooms = [_Room(size) for _ in range(thread_count())]
        cells = 0 if triplets is None else len(triplets.owner)
        self._planes = np.zeros((0, 2, cells + kernels.LANES), np.float32)
        # The triple products of one set of planes are summed while the other is filled.
        self._spare_planes = self._planes
        self._finish_products: Callable[[], object] | None = None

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

    def settle(self) -> None:
        """Wait until `totals` and `moments` hold every frame that was added."""
        finish, self._finish_products = self._finish_products, None
        if finish:
            finish()

    def _open_group(self) -> None:
        if len(self.groups) == self._most:
            # The frames turned out better than the first ones: join the two least groups.
            self.settle()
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
        if len(frames) > len(self._planes):
            self._planes = np.zeros((len(frames), *self._planes.shape[1:]), np.float32)
        pixels = len(frames) * self.size**2
        parts = shares(
            len(frames), max(-(-pixels // _SHARE_PIXELS), min(thread_count(), 4 * pixels // _SHARE_PIXELS))
        )
        work, rooms = partial(self._sum_share, frames, weights), self._rooms
        turns = (zip(parts[first:], rooms, strict=False) for first in range(0, len(parts), len(rooms)))
        for share in chain.from_iterable(in_threads(lambda job: work(*job), turn) for turn in turns):
            group.power += share.planes[0]
            self.power_moments += share.planes[1:3]
            group.aligned += share.planes[3:]
            group.centred += share.centred
            group.image += share.image[0]
            self.image_squared += share.image[1]
            self.photon_transfer.add(share.noise_maps)
        group.weights += weights
        if triplets is not None:
            planes, total = self._planes[: len(frames)], self.totals[len(self.groups) - 1]
            add = partial(_add_products, planes, total, self.moments)
            self.settle()
            self._finish_products = begun(partial(in_threads, add, triplets.shares))
            self._planes, self._spare_planes = self._spare_planes, self._planes

    def _sum_share(self, frames: np.ndarray, weights: Weights, part: slice, room: _Room) -> _Share:
        weights = weights[part]
        transforms, image = self._transform(frames[part], weights.scale, self._planes[part], room)
        planes = np.zeros((5, *transforms.shape[1:]), np.float32)
        ramps = self._ramps(transforms, weights.in_mean / (weights.scale * weights.light))
        kernels.add_power(transforms, weights.share.astype(np.float32), *ramps, planes)
        centred = _centred(transforms, np.sqrt(weights.share), self.groups[-1].centred.shape[1] - 1)
        noise_maps = self.photon_transfer.measure(transforms, weights.scale)
        return _Share(planes, centred, image, noise_maps)

    def _transform(
        self, frames: np.ndarray, scales: np.ndarray, planes: np.ndarray, room: _Room
    ) -> tuple[np.ndarray, np.ndarray]:
        """The transforms of the scaled and tapered frames, also laid out in ``planes``, and the sums for the image."""
        size, batch = self.size, len(room.tapered)
        rows, columns = frame_in_field(self.window.shape, size)
        tapered, transforms = room.tapered, room.transforms[: len(frames)]
        image, unit = np.zeros((2, *self.window.shape), np.float32), 1 / float(self.flux)
        scales = scales.astype(np.float32)
        for first in range(0, len(frames), batch):
            at = slice(first, first + batch)
            kernels.taper(
                frames[at], self.window, unit, scales[at], rows.start * size + columns.start, tapered, image
            )
            done = rfft2(tapered[: len(frames[at])], transforms[at])
            if self.triplets is not None:
                kernels.fill_planes(done.reshape(len(done), -1), *self.triplets.cell_sources, planes[at])
        return transforms, image

    def _ramps(self, transforms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors by row and by column that weight each frame and move it onto the template."""
        shifts = self._aligner.shifts(transforms) if self._aligner else np.zeros((len(transforms), 2))
        down, across = (
            phasors(np.outer(shift, axis * (2 * np.pi / self.size)))
            for shift, axis in zip(shifts.T, frequency_axes(self.size), strict=True)
        )
        return down * weights[:, None].astype(np.float32), np.stack([across.real, across.imag], axis=1)


def _centred(transforms: np.ndarray, weights: np.ndarray, reach: int) -> np.ndarray:
    """The weighted sum of the frames' low frequencies, each frame shifted so that its lowest two have no phase.

    That centre moves with the object's own, so the spectral ratio stays independent of the object.
    """
    rows = np.arange(-reach, reach + 1)
    low = transforms[:, rows, : reach + 1]
    low *= phasors(np.outer(-np.angle(transforms[:, 0, 1]), rows[reach:]))[:, None]
    low *= (phasors(np.outer(-np.angle(transforms[:, 1, 0]), rows)) * weights[:, None].astype(np.float32))[
        ..., None
    ]
    return low.sum(axis=0)


def _add_products(planes: np.ndarray, total: np.ndarray, moments: np.ndarray, runs: np.ndarray) -> None:
    kernels.add_triple_products(planes, runs, total, moments)
