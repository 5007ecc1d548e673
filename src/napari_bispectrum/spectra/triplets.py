"""Which triplets (u, v, u+v) of frequencies are held, and where.

For a fixed short side v, the frequencies u and u+v are two shifted copies of one plane. Triplets are therefore
stored as *runs*, stretches of consecutive u along a row, and kernels need no index arrays.

Twelve orderings and sign changes of a triplet carry the same information. The one kept has v as its shortest
side, and both v and 2u+v in the upper half plane.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import LANES, load_some, read_run, store_some
from napari_bispectrum.compute.threads import thread_count

SMALLEST_RADIUS = 3


class Triplets:
    """Triplets with u and u+v within ``radius`` and v within ``inner_radius``, in a square of side ``size``.

    Values for the *frequencies* (the upper half plane within the radius, without the origin) are spread over a
    flat *plane* of cells, which also has the few rows below the axis that triplets reach.

    Attributes
    ----------
    rows, columns
        The frequencies, in Fourier pixels.
    owner, sign
        For each cell, the frequency it shows and +1, or −1 for its mirror image; 0 if it shows none.
    runs
        One row for each run: the cells of v, of the first u and of the first u+v, the number of the run's
        first triplet, and its length.
    """

    def __init__(self, size: int, radius: float, inner_radius: float) -> None:
        self.size, self.radius, self.inner_radius = size, radius, inner_radius
        # The Nyquist frequency of an even field is its own mirror image and has no phase.
        reach = min(int(radius), (size - 1) // 2)
        below = int(inner_radius) // 2
        rows, columns = np.mgrid[-below : reach + 1, -reach : reach + 1]
        self.plane_shape = rows.shape
        squared = rows**2 + columns**2
        inside = (squared <= radius**2) & (squared > 0)
        upper = (rows > 0) | ((rows == 0) & (columns > 0))
        self.rows, self.columns = rows[inside & upper], columns[inside & upper]
        self.cells = np.flatnonzero(inside & upper)

        self.sign = np.where(upper, 1, -1).astype(np.float32).ravel() * inside.ravel()
        number = np.zeros(rows.shape, np.intp)
        number[inside & upper] = np.arange(len(self.cells))
        flip = np.where(upper, 1, -1)
        self.owner = number[np.minimum(flip * rows, reach) + below, flip * columns + reach].ravel()

        short = self.lengths <= inner_radius
        self.runs = _find_runs(inside, rows, columns, self.rows[short], self.columns[short])
        self.count = int(self.runs[:, 4].sum())

    @cached_property
    def lengths(self) -> np.ndarray:
        """The distance of each frequency from the origin."""
        return np.hypot(self.rows, self.columns)

    @cached_property
    def shares(self) -> list[np.ndarray]:
        """The runs, split into equal work for each thread."""
        cuts = np.linspace(0, self.count, thread_count(), endpoint=False)[1:]
        return np.split(self.runs, np.searchsorted(self.runs[:, 3], cuts))

    @cached_property
    def _mirror_cells(self) -> np.ndarray:
        return np.flatnonzero(self.sign < 0)

    @cached_property
    def _in_transform(self) -> tuple[np.ndarray, np.ndarray]:
        """Each frequency's flat index in an ``rfft2``, and −1 where that holds its conjugate."""
        flip = np.where(self.columns < 0, -1, 1)
        index = (flip * self.rows) % self.size * (self.size // 2 + 1) + flip * self.columns
        return index, flip.astype(np.float32)

    @cached_property
    def cell_sources(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for each cell."""
        index, flip = self._in_transform
        return index[self.owner].astype(np.uint64), flip[self.owner] * self.sign

    def pick(self, transform: np.ndarray) -> np.ndarray:
        """The values of an ``rfft2``-shaped array at the frequencies."""
        index, flip = self._in_transform
        values = transform.ravel().take(index)
        if np.iscomplexobj(values):
            values.imag *= flip
        return values

    def place(self, values: np.ndarray) -> np.ndarray:
        """The ``rfft2`` of a real image that has these values at the frequencies, and zero elsewhere."""
        index, flip = self._in_transform
        transform = np.zeros((self.size, self.size // 2 + 1), values.dtype)
        if np.iscomplexobj(values):
            values = values.copy()
            values.imag *= flip
        transform.ravel()[index] = values
        transform[: self.size // 2 : -1, 0] = transform[1 : (self.size + 1) // 2, 0].conj()
        return transform

    def spread(self, values: np.ndarray, *, odd: bool = False) -> np.ndarray:
        """The plane of real values that are even under u → −u, such as a modulus, or odd, such as a phase."""
        plane = values.astype(np.float32, copy=False).take(self.owner)
        return plane * self.sign if odd else plane

    def planes(self, values: np.ndarray) -> np.ndarray:
        """The planes of the real and imaginary parts of a real image's transform."""
        cells, planes = values.take(self.owner), np.empty((2, len(self.owner)), np.float32)
        planes[0] = cells.real
        np.multiply(cells.imag, self.sign, out=planes[1])
        return planes

    def fold(self, plane: np.ndarray, *, odd: bool = False) -> np.ndarray:
        """The adjoint of `spread`."""
        values, mirrors = plane.take(self.cells), self._mirror_cells
        values[self.owner[mirrors]] += -plane[mirrors] if odd else plane[mirrors]
        return values

    def members(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells of u, v and u+v for every triplet, for work that need not be fast."""
        v, u, w, first, length = self.runs.astype(np.intp).T
        along = np.arange(self.count) - np.repeat(first, length)
        return np.repeat(u, length) + along, np.repeat(v, length), np.repeat(w, length) + along

    def frequencies(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (row, column) frequencies of cells, in Fourier pixels."""
        sign = self.sign.astype(np.intp)
        return (self.rows[self.owner] * sign)[cells], (self.columns[self.owner] * sign)[cells]

    def select(self, values: np.ndarray, subset: "Triplets") -> np.ndarray:
        """From float32 values for these triplets (on the last axis), those for a subset with smaller radii."""
        if subset is self:
            return values
        chosen = np.empty((*values.shape[:-1], subset.count), np.float32)
        rows = np.ascontiguousarray(values, np.float32).reshape(-1, self.count)
        _copy_runs(rows, self.starts_of(subset), subset.runs, chosen.reshape(len(rows), -1))
        return chosen

    def starts_of(self, subset: "Triplets") -> np.ndarray:
        """Where among these triplets each run of a subset begins."""
        own, wanted = self._run_keys(), subset._run_keys()
        home = np.searchsorted(own, wanted, side="right") - 1
        return self.runs[home, 3].astype(np.intp) + wanted - own[home]

    def _run_keys(self) -> np.ndarray:
        """Numbers that rise in storage order and by one along a row, whatever the radii."""
        (v_row, v_column), (u_row, u_column) = (self.frequencies(self.runs[:, side]) for side in (0, 1))
        base = 2 * self.size
        return ((u_row * base + v_row) * base + v_column) * base + u_column


@lru_cache(maxsize=8)
def triplets_for(size: int, radius: float, inner_radius: float) -> Triplets:
    """A shared `Triplets`."""
    return Triplets(size, radius, inner_radius)


def approximate_count(radius: float, inner_radius: float) -> float:
    """How many triplets there would be: a half disc of u for each v in a half disc."""
    return (math.pi * radius**2 / 2) * (math.pi * inner_radius**2 / 2)


def _find_runs(
    inside: np.ndarray, rows: np.ndarray, columns: np.ndarray, v_rows: np.ndarray, v_columns: np.ndarray
) -> np.ndarray:
    """The runs for these short sides, in the plane whose cells have these frequencies."""
    width, cells = inside.shape[1], inside.size
    origin = int(-rows[0, 0] * width - columns[0, 0])
    # Frequencies, or their mirror images, in order of length; ties go by position. Cells outside rank lowest.
    rank = np.where(inside, (rows**2 + columns**2) * cells + np.abs(rows * width + columns), 0).ravel()
    found = []
    for v_row, v_column in zip(v_rows.tolist(), v_columns.tolist(), strict=True):
        step = v_row * width + v_column
        is_long = rank >= rank[origin + step]
        kept = np.zeros(inside.shape, bool)
        kept.ravel()[:-step] = is_long[:-step] & is_long[step:]
        kept &= 2 * rows[:, :1] + v_row + (2 * columns[0] + v_column > 0) > 0
        kept &= np.abs(columns[0] + v_column) <= columns[0, -1]
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False))
        starts, lengths = edges[::2] - edges[::2] // (width + 1), edges[1::2] - edges[::2]
        found.append(
            np.column_stack([np.full_like(starts, origin + step), starts, starts + step, lengths, lengths])
        )
    runs = np.concatenate(found)
    # Rows are outermost, so that kernels stay within a few rows of the plane at a time.
    runs = runs[np.argsort(runs[:, 1] // width, kind="stable")]
    runs[:, 3] = np.cumsum(runs[:, 4]) - runs[:, 4]
    return runs.astype(np.uint64)


@kernel
def _copy_runs(values: np.ndarray, starts: np.ndarray, runs: np.ndarray, chosen: np.ndarray) -> None:
    for row in range(len(values)):
        for run in range(len(runs)):
            _, _, _, first, length = read_run(runs, run)
            source, target = row * values.shape[1] + starts[run], row * chosen.shape[1] + first
            for step in range(0, length, LANES):
                store_some(
                    chosen, target + step, length - step, load_some(values, source + step, length - step)
                )
