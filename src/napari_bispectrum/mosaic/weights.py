"""How much each part of a frame counts: by how its sharpness there stands among the frames'."""

from collections.abc import Sequence

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.smoothing import blur
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import cells

#: Each stack weights a frame by the exponential of this times its standard score: evenly, mildly, and as lucky
#: imaging does. They keep the equivalent of all, a third and a few hundredths of the frames.
GREED = (0, 1, 2.5)
# No frame is taken to stand further out than this many standard deviations.
_FURTHEST = 2.5
# Sharpness is judged over this share of the flow's window, with the template blurred by this σ in the flow's pixels.
# These and the greed were set on benchmarks/wide_accuracy.py and on the real charts.
_WINDOW, _SMOOTHING = 0.75, 0.5


class Weigher:
    """Judges warped frames by the slopes that they share with a ``template``, on the scales of a flow ``meter``.

    What is usual at each place is learnt from a ``sample`` of them, whose own ``contrasts`` are kept.
    """

    def __init__(self, template: np.ndarray, meter: FlowMeter, sample: Sequence[np.ndarray]) -> None:
        self._cell, self._window = meter.cell, _WINDOW * meter.window / meter.cell
        self._smooth = blur(
            (template - template.mean()) / (template[::4].var() or 1), _SMOOTHING * meter.binning
        )
        self._energy = np.maximum(self._products(template), 0)
        # Where the template is blank, the frame's contrast as a whole decides.
        self._prior = 0.02 * self._energy.mean() + 1e-30
        self.contrasts = in_threads(self.contrast, sample)
        self._usual, variance = np.mean(self.contrasts, axis=0), np.var(self.contrasts, axis=0)
        self._spread = np.sqrt(blur(variance, 2 * self._window) + 1e-6)

    def _products(self, pixels: np.ndarray) -> np.ndarray:
        sums = np.empty(cells(pixels.shape, self._cell), np.float32)
        _shared_slopes(pixels, self._smooth, self._cell, np.empty(pixels.shape[1] - 1, np.float32), sums)
        return blur(sums, self._window)

    def contrast(self, pixels: np.ndarray) -> np.ndarray:
        """Each cell's contrast over the template's."""
        products = self._products(pixels)
        overall = products.sum() / (self._energy.sum() + 1e-30)
        return (products + self._prior * overall) / (self._energy + self._prior)

    def weights(self, contrast: np.ndarray) -> np.ndarray:
        """(stack, cell row, cell column) for a frame with this `contrast`."""
        score = np.clip((contrast - self._usual) / self._spread, -2 * _FURTHEST, _FURTHEST)
        return np.exp(np.array(GREED, np.float32)[:, None, None] * score)


@kernel
def _shared_slopes(one: np.ndarray, other: np.ndarray, cell: int, line: np.ndarray, sums: np.ndarray) -> None:
    """For each cell, the sum of the products of two images' gradients."""
    for cell_row in range(len(sums)):
        line[:] = 0
        for row in range(cell_row * cell, min((cell_row + 1) * cell, len(one) - 1)):
            a, a_below, b, b_below = one[row], one[row + 1], other[row], other[row + 1]
            for at in range(len(line)):
                down = (a_below[at] - a[at]) * (b_below[at] - b[at])
                line[at] += down + (a[at + 1] - a[at]) * (b[at + 1] - b[at])
        for cell_column in range(sums.shape[1]):
            total = np.float32(0)
            for value in line[cell_column * cell : (cell_column + 1) * cell]:
                total += value
            sums[cell_row, cell_column] = total
