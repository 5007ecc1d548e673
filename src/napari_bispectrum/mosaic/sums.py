"""The sums over aligned frames. Their size does not grow with the number of frames.

Everything is summed twice, over two halves of the frames. What the halves share is the scene, and their difference
is the error, whatever its cause or its spectrum.
"""

from functools import partial

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.threads import in_threads, shares
from napari_bispectrum.frames.registration import add_shifted
from napari_bispectrum.mosaic.alignment import Aligned
from napari_bispectrum.mosaic.resampling import across_pixels, between_cells, cells
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.spectra.triple_products import Planes
from napari_bispectrum.spectra.triplets import Triplets

#: Each stack weights a frame by this power of its local contrast: evenly, mildly, and as lucky imaging does.
POWERS = (0, 4, 12)
# The rows whose sums stay in the cache while a batch of frames is added to them.
_STRIP = 24


class Stacks:
    """Weighted means of the warped frames, and the plain mean of the frames moved as a whole."""

    def __init__(self, template: np.ndarray) -> None:
        self._template = template
        self._sums = np.zeros((2, len(POWERS), 2, *template.shape), np.float32)
        self._moved = np.zeros((2, *template.shape), np.float32)
        self._unmoved = np.zeros((2, *template.shape), np.float32)
        self._flow = np.zeros((2, *cells(template.shape)))
        self.counts = [0, 0]

    def add(self, frames: list[Aligned], half: int) -> None:
        """Add frames to one half. Where they are NaN, they are given the template's pixels."""
        lines = in_threads(self._weights, frames)

        def add_rows(rows: slice) -> None:
            for start in range(rows.start, rows.stop, _STRIP):
                stop = min(start + _STRIP, rows.stop)
                for frame, weights in zip(frames, lines, strict=True):
                    _add_weighted(frame.pixels, weights, self._template, start, stop, self._sums[half])

        in_threads(add_rows, shares(len(self._template)))
        for frame, _, flow, _ in frames:
            add_shifted(self._moved[0], self._moved[1], frame.pixels, frame.shift)
            self._unmoved[half] += frame.pixels
            self._flow += flow - frame.shift[:, None, None]
        self.counts[half] += len(frames)

    def _weights(self, aligned: Aligned) -> np.ndarray:
        weights = (
            min(aligned.frame.light, 1)
            * np.clip(aligned.contrast, 0.3, 2) ** np.array(POWERS, "f")[:, None, None]
        )
        return across_pixels(weights, self._template.shape[1])

    def image(self, stack: int, half: int | None = None) -> np.ndarray:
        """The stack with one of the `POWERS`, of a half or of all the frames."""
        total, weight = self._sums[:, stack].sum(axis=0) if half is None else self._sums[half, stack]
        if half is None:
            return np.divide(total, weight, out=self._template.copy(), where=weight > 0)
        return np.divide(total, weight, out=self.image(stack), where=weight > 0)

    @property
    def aligned_mean(self) -> np.ndarray:
        total, count = self._moved
        return np.divide(total, count, out=self._template.copy(), where=count > 0)

    @property
    def unmoved(self) -> np.ndarray:
        """The mean of each half's frames, as they lay on the sensor."""
        return self._unmoved / np.array(self.counts, np.float32)[:, None, None]

    @property
    def straightening(self) -> np.ndarray:
        """The flow from the template's shape to the mean shape of all the frames, which is nearer the true one."""
        return -self._flow / sum(self.counts)


@kernel
def _add_weighted(
    pixels: np.ndarray, weights: np.ndarray, template: np.ndarray, start: int, stop: int, sums: np.ndarray
) -> None:
    for row in range(start, stop):
        upper, lower, share = between_cells(row, weights.shape[1])
        line, known = pixels[row], template[row]
        for stack in range(len(sums)):
            above, below, total, count = (
                weights[stack, upper],
                weights[stack, lower],
                sums[stack, 0, row],
                sums[stack, 1, row],
            )
            for column in range(len(line)):
                is_covered = line[column] == line[column]
                weight = above[column] + share * (below[column] - above[column])
                total[column] += weight * line[column] if is_covered else np.float32(0)
                count[column] += weight if is_covered else np.float32(0)
        for column in range(len(line)):
            line[column] = line[column] if line[column] == line[column] else known[column]


class TileSums:
    """Each tile's transform, power spectrum and bispectrum, by half, row and column of tiles.

    Attributes
    ----------
    unit
        The counts that stand for 1 in the transforms, so that their products stay within single precision.
    weight, squared_weight
        The sum of the frames' weights in each tile, and of their squares.
    bispectrum
        The real and the imaginary parts, as a `Triplets` orders them; None without triplets.
    """

    def __init__(self, tiling: Tiling, triplets: Triplets | None, template: np.ndarray) -> None:
        self.tiling, self.triplets = tiling, triplets
        self.unit = float(tiling.whiten(template).std() * tiling.size) or 1.0
        self.weight, self.squared_weight = np.zeros((2, 2, *tiling.grid))
        self.transform = np.zeros((2, *tiling.grid, *tiling.rings.shape), np.complex64)
        self.power = np.zeros(self.transform.shape, np.float32)
        self.bispectrum = (
            None if triplets is None else np.zeros((2, *tiling.grid, 2, triplets.count), np.float32)
        )

    def add(self, frames: list[Aligned], half: int) -> None:
        """Add frames, which `Stacks.add` has filled in, to one half."""
        whitened = in_threads(lambda frame: self.tiling.whiten(frame.pixels / np.float32(self.unit)), frames)
        weights = np.array(
            [min(one.frame.light, 1) * self.tiling.covered(one.frame.shift) for one in frames], "f"
        )
        self.weight[half] += weights.sum(axis=0)
        self.squared_weight[half] += np.sum(weights**2, axis=0)
        in_threads(partial(self._add_row, whitened, weights, half), range(self.tiling.grid[0]))

    def _add_row(self, whitened: list[np.ndarray], weights: np.ndarray, half: int, row: int) -> None:
        columns = self.tiling.grid[1]
        transforms = np.zeros((columns, len(whitened), self.tiling.rings.size), "F")
        total, power = (
            self.transform[half, row].reshape(columns, -1),
            self.power[half, row].reshape(columns, -1),
        )
        for frame, image in enumerate(whitened):
            own = self.tiling.transform(image, row).reshape(columns, -1)
            _add_moments(own, weights[frame, row], total, power, frame, transforms)
        if self.triplets is None or self.bispectrum is None:
            return
        planes = Planes(self.triplets, len(whitened))
        unused = np.zeros((3, self.triplets.count), np.float32)
        for column in range(columns):
            planes.append(transforms[column].reshape(-1, *self.tiling.rings.shape))
            planes.empty_into(self.bispectrum[half, row, column], unused)


@kernel
def _add_moments(
    own: np.ndarray, weights: np.ndarray, total: np.ndarray, power: np.ndarray, frame: int, kept: np.ndarray
) -> None:
    """Add one frame's tiles to the sums, and keep them, scaled so that their triple products bear the weight."""
    for tile in range(len(own)):
        weight, root = weights[tile], np.float32(np.cbrt(weights[tile]))
        for cell in range(own.shape[1]):
            real, imaginary = own[tile, cell].real, own[tile, cell].imag
            total[tile, cell] += np.complex64(complex(weight * real, weight * imaginary))
            power[tile, cell] += weight * (real * real + imaginary * imaginary)
            kept[tile, frame, cell] = np.complex64(complex(root * real, root * imaginary))
