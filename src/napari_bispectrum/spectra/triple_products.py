"""The sums of F(u) F(v) F*(u+v) over frames, which take more arithmetic than anything else in the pass."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    REGISTER,
    add_some,
    aligned_zeros,
    backward,
    load_some,
    prefetch,
    read_run,
    register_load,
    register_load_one,
    register_zeros,
    split,
    store,
)
from napari_bispectrum.compute.threads import begun, in_threads
from napari_bispectrum.spectra.triplets import Triplets


class Planes:
    """Up to ``capacity`` frames' transforms, laid out as (row, frame, real or imaginary, column).

    So the few rows that a run of triplets reads stay in the cache for all the frames.
    """

    def __init__(self, triplets: Triplets, capacity: int) -> None:
        self.triplets, self.capacity, self.count = triplets, capacity, 0
        (height, width), reach = triplets.plane_shape, triplets.plane_shape[1] // 2
        # With an odd number of cache lines to a row, the frames fall into different sets of the cache.
        self._origin = -(-reach // LANES) * LANES
        pitch = ((self._origin + reach) // LANES + 1 | 1) * LANES
        self._values = aligned_zeros((height + 1, capacity, 2, pitch))

        self._runs = triplets.runs.copy()
        cells, slots = np.unique(self._runs[:, 0], return_inverse=True)
        rows, columns = np.divmod(self._runs[:, 1:3], width)
        self._runs[:, 0] = slots * 2 * capacity
        self._runs[:, 1:3] = rows * self._values[0].size + columns + (self._origin - reach)
        self._sources, self._signs = (each[cells] for each in triplets.cell_sources)
        self._shorts = np.zeros((len(cells), capacity), np.complex64)

    def append(self, transforms: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        """Take in some more ``rfft2``, whose products are to have these weights."""
        _fill(transforms, self._values[:-1], self.count, self._origin, self.triplets.plane_shape[1] // 2)
        shorts = self._shorts[:, self.count : self.count + len(transforms)]
        shorts[:] = transforms.reshape(len(transforms), -1)[:, self._sources].T * weights
        shorts.imag *= self._signs[:, None]
        self.count += len(transforms)

    def empty_into(self, total: np.ndarray, moments: np.ndarray, *, is_shared: bool = False) -> None:
        """Add each frame's products x + iy to ``total`` as (x, y), and to ``moments`` as (x², y², xy)."""
        ends = np.cumsum([len(share) for share in self.triplets.shares[:-1]], dtype=int)
        add = partial(_add_products, self._values, self._shorts, self.count, total, moments)
        in_threads(add, np.split(self._runs, ends) if is_shared else [self._runs])
        self.count = 0


class TripleSums:
    """The sums for some groups of frames. One set of `Planes` is summed on other threads while another is filled."""

    def __init__(self, triplets: Triplets, groups: int, capacity: int) -> None:
        self.triplets = triplets
        self._totals = np.zeros((groups, 2, triplets.count), np.float32)
        self._moments = np.zeros((3, triplets.count), np.float32)
        self._planes, self._spare = Planes(triplets, capacity), Planes(triplets, capacity)
        self._group = 0
        self._wait: Callable[[], object] | None = None

    def add(self, transforms: np.ndarray, weights: np.ndarray, group: int) -> None:
        if group != self._group:
            self.begin()
            self._group = group
        while len(transforms):
            room = self._planes.capacity - self._planes.count
            self._planes.append(transforms[:room], weights[:room])
            if len(transforms) >= room:
                self.begin()
            transforms, weights = transforms[room:], weights[room:]

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's total, and the moments of all together, once they hold every frame that was added."""
        self.begin()
        self._finish_sums()
        return self._totals, self._moments

    def join(self, left: int) -> None:
        """Make one of a group and the next, and move the later ones down."""
        totals = self.sums()[0]
        totals[left + 1] += totals[left]
        for place in range(left, len(totals) - 1):
            totals[place] = totals[place + 1]
        totals[-1] = 0

    def begin(self) -> None:
        """Start on the frames that are waiting for more."""
        if self._planes.count:
            self._finish_sums()
            total = self._totals[self._group]
            self._wait = begun(partial(self._planes.empty_into, total, self._moments, is_shared=True))
            self._planes, self._spare = self._spare, self._planes

    def _finish_sums(self) -> None:
        wait, self._wait = self._wait, None
        if wait:
            wait()


@kernel
def _fill(transforms: np.ndarray, planes: np.ndarray, first: int, origin: int, reach: int) -> None:
    (count, size, half), (height, capacity, _, pitch) = transforms.shape, planes.shape
    for frame in range(count):
        for row in range(height):
            frequency, place = row + reach + 1 - height, 2 * (row * capacity + first + frame) * pitch + origin
            # The left half of a row is the mirror image of the opposite row.
            for is_left in range(2):
                source = -frequency if is_left else frequency
                start = 2 * ((frame * size + source + size * (source < 0)) * half + is_left)
                for column in range(0, reach + 1 - is_left, LANES):
                    at, left = start + 2 * column, 2 * (reach + 1 - is_left - column)
                    re, im = split(
                        load_some(transforms, at, left), load_some(transforms, at + LANES, left - LANES)
                    )
                    at = place + column
                    if is_left:
                        re, im, at = backward(re), 0 - backward(im), place - column - LANES
                    for part in range(2):
                        prefetch(transforms, start + 2 * column + (8 - 16 * is_left) * half + part * LANES)
                        prefetch(planes, at + (8 * capacity + part) * pitch)
                    store(planes, at, re)
                    store(planes, at + pitch, im)


@kernel
def _add_products(
    planes: np.ndarray,
    shorts: np.ndarray,
    frames: int,
    total: np.ndarray,
    moments: np.ndarray,
    runs: np.ndarray,
) -> None:
    pitch, count, start, coming = planes.shape[3], total.shape[1], 0, 0
    plane_row = 2 * planes.shape[1] * pitch
    while start < len(runs):
        # Runs that read the same two rows advance together.
        _, first_u, first_w, _, longest = read_run(runs, start)
        stop = start + 1
        while stop < len(runs):
            _, u, w, _, length = read_run(runs, stop)
            if u - first_u > pitch or w - first_w > pitch or first_w - w > pitch:
                break
            stop, longest = stop + 1, length if length > longest else longest
        coming = first_w + plane_row if coming < first_w + plane_row else coming
        for step in range(0, longest, LANES):
            for run in range(start, stop):
                v, u, w, first, length = read_run(runs, run)
                if length <= step:
                    continue
                for row in range(3):
                    prefetch(total, (row & 1) * count + first + step + 2 * LANES)
                    prefetch(moments, row * count + first + step + 2 * LANES)
                # The next row that no run has read yet arrives a few cache lines at a time.
                for _ in range(frames // 8 if coming < first_u + 7 * plane_row else 0):
                    prefetch(planes, coming)
                    coming += LANES
                for column in range(step, step + LANES if step + LANES < length else length, REGISTER):
                    x = y = xx = yy = xy = register_zeros()
                    for frame in range(frames):
                        re = 2 * frame * pitch + column
                        u_re, u_im = register_load(planes, re + u), register_load(planes, re + pitch + u)
                        w_re, w_im = register_load(planes, re + w), register_load(planes, re + pitch + w)
                        v_re = register_load_one(shorts, v + 2 * frame)
                        v_im = register_load_one(shorts, v + 2 * frame + 1)
                        pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
                        real, imaginary = pair_re * v_re - pair_im * v_im, pair_re * v_im + pair_im * v_re
                        x, y = x + real, y + imaginary
                        xx, yy, xy = xx + real * real, yy + imaginary * imaginary, xy + real * imaginary
                    at, left = first + column, length - column
                    add_some(total, at, left, x)
                    add_some(total, count + at, left, y)
                    add_some(moments, at, left, xx)
                    add_some(moments, count + at, left, yy)
                    add_some(moments, 2 * count + at, left, xy)
        start = stop
