"""Means of the frames, whose size does not grow with their number.

Everything is summed twice, over two halves of the frames. What the halves share is the scene, and their difference
is the error, whatever its cause or its spectrum.
"""

from collections import Counter

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.threads import in_threads, shares
from napari_bispectrum.frames.registration import overlap
from napari_bispectrum.mosaic.alignment import Aligned
from napari_bispectrum.mosaic.resampling import across_pixels, between_cells, cells, over_pixels
from napari_bispectrum.mosaic.weights import GREED

# The rows whose sums stay in the cache while a batch of frames is added to them.
_STRIP = 48
# A cell's weight falls as this power of the share that the frame covers, so that little of the template gets in.
_COVERED = 4


class Stacks:
    """Weighted means of the warped frames, and the plain mean of the frames moved as a whole.

    There is one of ``templates`` for each colour. The first has a stack for each `GREED`, and the others an even one.
    """

    def __init__(self, templates: list[np.ndarray], cell: int) -> None:
        self._templates, self.cell, shape = templates, cell, templates[0].shape
        self._sums = [
            np.zeros((2, 1 if at else len(GREED), *shape), np.float32) for at in range(len(templates))
        ]
        self._weights = np.zeros((2, len(GREED), *cells(shape, cell)))
        self._moved, self._unmoved = np.zeros((len(templates), *shape), "f"), np.zeros((2, *shape), "f")
        self._flow = np.zeros((2, *cells(shape, cell)))
        #: How many frames had each whole shift.
        self.shifts: Counter[tuple[int, int]] = Counter()
        self.colours, self.counts = len(templates), [0, 0]

    def add(self, frames: list[Aligned], weights: list[np.ndarray], half: int) -> None:
        """Add frames, with the weights of their cells in each stack, to one half."""
        weights = [
            own * (min(one.frame.light, 1) * one.covered**_COVERED + np.float32(1e-6))
            for one, own in zip(frames, weights, strict=True)
        ]
        lines = in_threads(lambda own: across_pixels(own, self._moved.shape[2], self.cell), weights)
        steps = [(round(one.frame.shift[0]), round(one.frame.shift[1])) for one in frames]

        def add_rows(rows: slice) -> None:
            for colour, (sums, moved) in enumerate(zip(self._sums, self._moved, strict=True)):
                unmoved = self._unmoved[half, : 0 if colour else None]
                for start in range(rows.start, rows.stop, _STRIP):
                    span = start, min(start + _STRIP, rows.stop)
                    for one, own, step in zip(frames, lines, steps, strict=True):
                        planes = one.planes[colour], one.frame.planes[colour]
                        _add(*planes, own, self.cell, *step, *span, sums[half], moved, unmoved)

        in_threads(add_rows, shares(self._moved.shape[1]))
        self._weights[half] += np.sum(weights, axis=0)
        self._flow += np.sum([one.flow for one in frames], axis=0)
        self.shifts.update(steps)
        self.counts[half] += len(frames)

    def image(self, stack: int, half: int | None = None, colour: int = 0) -> np.ndarray:
        """The stack with one of the `GREED`, of a half or of all the frames."""
        sums, weights = self._sums[colour][:, stack], self._weights[:, stack]
        total, weight = (
            (sums[0] + sums[1], weights.sum(axis=0)) if half is None else (sums[half], weights[half])
        )
        return total / over_pixels(weight, total.shape, self.cell)

    def aligned_mean(self, colour: int = 0) -> np.ndarray:
        total, template = self._moved[colour], self._templates[colour]
        rows, columns = (np.zeros((len(self.shifts), side), np.float32) for side in total.shape)
        for row, column, (step, frames) in zip(rows, columns, self.shifts.items(), strict=True):
            overlap(row, row, step[:1])[0][...], overlap(column, column, step[1:])[0][...] = frames, 1
        count = rows.T @ columns
        return np.divide(total, count, out=template.copy(), where=count > 0)

    @property
    def unmoved(self) -> np.ndarray:
        """The mean of each half's frames, as they lay on the sensor."""
        return self._unmoved / np.array(self.counts, np.float32)[:, None, None]

    @property
    def mean_shift(self) -> np.ndarray:
        """How much further on the frames have the scene than the template, on average, as a flow of one cell."""
        return self._flow.mean(axis=(1, 2), keepdims=True) / sum(self.counts)

    @property
    def straightening(self) -> np.ndarray:
        """The flow from the template's shape to the mean shape of all the frames, which is nearer the true one."""
        return self.mean_shift - self._flow / sum(self.counts)


@kernel
def _add(
    warped: np.ndarray,
    pixels: np.ndarray,
    weights: np.ndarray,
    cell: int,
    down: int,
    across: int,
    start: int,
    stop: int,
    sums: np.ndarray,
    moved: np.ndarray,
    unmoved: np.ndarray,
) -> None:
    """Add some rows of a frame to the stacks, to the mean that is moved as a whole, and to any that is not."""
    for row in range(start, stop):
        (upper, lower, share), line = between_cells(row, cell, weights.shape[1]), warped[row]
        for stack in range(len(sums)):
            above, below, total = weights[stack, upper], weights[stack, lower], sums[stack, row]
            for column in range(len(line)):
                total[column] += line[column] * (above[column] + share * (below[column] - above[column]))
        if 0 <= row + down < len(pixels):
            line, total = pixels[row + down, max(across, 0) :], moved[row, max(-across, 0) :]
            for column in range(min(len(line), len(total))):
                total[column] += line[column]
        if len(unmoved):
            line, total = pixels[row], unmoved[row]
            for column in range(len(line)):
                total[column] += line[column]
