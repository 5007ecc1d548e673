"""The warp of each part of a frame against a template, by Lucas and Kanade's method, from coarse to fine."""

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.smoothing import binned, blur
from napari_bispectrum.mosaic.resampling import CELL, cells

_BINNINGS = (8, 4, 2)
_STEPS = (2, 1, 2)
# Sharpness is judged over this many pixels (a Gaussian's σ). Set by benchmarks/wide_accuracy.py.
_SHARPNESS_WINDOW = 10


def _pyramid(frame: np.ndarray, scale: float) -> list[np.ndarray]:
    """Bands of detail in pixels 8, 4 and 2 times as large, each of which covers all the cells."""
    room = [(0, count * CELL - size) for count, size in zip(cells(frame.shape), frame.shape, strict=True)]
    level, bands = np.pad(frame, room, "edge") if np.any(room) else frame, []
    for _ in _BINNINGS:
        level = blur(binned(level, 2), 0.7)
        bands.append((level - blur(level, 2.5)) * np.float32(scale))
    return bands[::-1]


class FlowMeter:
    """Measures frames against a ``template``, over a Gaussian ``window`` whose σ is in pixels."""

    def __init__(self, template: np.ndarray, window: float) -> None:
        # In units of the template's contrast, products stay within single precision.
        self._window, self._scale = float(window), 1 / (float(template[::4].std()) or 1)
        self._levels = [np.array([band, *np.gradient(band)]) for band in _pyramid(template, self._scale)]
        self._cells = cells(template.shape)

    def measure(self, frame: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flow that `warp` needs, from a rough ``shift``; and each cell's contrast over the template's."""
        flow = np.empty((2, *self._cells), np.float32)
        flow[:] = np.reshape(shift, (2, 1, 1))
        sums = np.empty((8, *self._cells), np.float32)
        for band, level, binning, steps in zip(
            _pyramid(frame, self._scale), self._levels, _BINNINGS, _STEPS, strict=True
        ):
            window = max(self._window, 2 * binning)
            for _ in range(steps):
                _compare(band, level, flow, binning, sums)
                flow = _improved(flow, sums, binning, window)
        product, energy = blur(sums[6:], _SHARPNESS_WINDOW / CELL)
        # Where the template is blank, the frame's contrast as a whole decides.
        prior = 0.02 * energy.mean() + 1e-30
        overall = product.sum() / (energy.sum() + 1e-30)
        return flow, (product + prior * overall) / (energy + prior)


def _improved(flow: np.ndarray, sums: np.ndarray, binning: int, window: float) -> np.ndarray:
    """The smooth flow that best explains the residuals. Where they say little, it is that of the surroundings."""
    yy, xx, xy, along_y, along_x, misfit = sums[:6]
    down, across = flow
    wanted_y, wanted_x = (
        yy * down + xy * across - binning * along_y,
        xy * down + xx * across - binning * along_x,
    )
    terms = blur(np.array([yy, xx, xy, wanted_y, wanted_x, misfit, down, across]), window / CELL)
    yy, xx, xy, wanted_y, wanted_x, misfit, down, across = terms
    # The misfit over the number of independent samples in the window, for a step of about one binned pixel.
    doubt = 3 * (binning / window) ** 2 * misfit + 1e-3 * (yy + xx) + 1e-12
    yy, xx, wanted_y, wanted_x = yy + doubt, xx + doubt, wanted_y + doubt * down, wanted_x + doubt * across
    solved = np.array([xx * wanted_y - xy * wanted_x, yy * wanted_x - xy * wanted_y]) / (yy * xx - xy * xy)
    return np.clip(solved, flow - 1.5 * binning, flow + 1.5 * binning)


@kernel
def _compare(band: np.ndarray, level: np.ndarray, flow: np.ndarray, binning: int, sums: np.ndarray) -> None:
    """For each cell, sum the products of the template's slopes, the moved band's residual, and the two images."""
    height, width = band.shape
    side, zero = CELL // binning, np.float32(0)
    for cell_row in range(flow.shape[1]):
        for cell_column in range(flow.shape[2]):
            y = cell_row * side + flow[0, cell_row, cell_column] / binning
            x = cell_column * side + flow[1, cell_row, cell_column] / binning
            yy = xx = xy = along_y = along_x = misfit = product = energy = zero
            if 0 <= y < height - side and 0 <= x < width - side:
                down, across = np.float32(y - int(y)), np.float32(x - int(x))
                for row in range(side):
                    at, top = np.uint64(cell_row * side + row), np.uint64(int(y) + row)
                    for column in range(side):
                        on, left, one = (
                            np.uint64(cell_column * side + column),
                            np.uint64(int(x) + column),
                            np.uint64(1),
                        )
                        upper = band[top, left] + across * (band[top, left + one] - band[top, left])
                        lower = band[top + one, left] + across * (
                            band[top + one, left + one] - band[top + one, left]
                        )
                        value, known = upper + down * (lower - upper), level[0, at, on]
                        slope_y, slope_x, residual = level[1, at, on], level[2, at, on], value - known
                        yy += slope_y * slope_y
                        xx += slope_x * slope_x
                        xy += slope_x * slope_y
                        along_y += slope_y * residual
                        along_x += slope_x * residual
                        misfit += residual * residual
                        product += value * known
                        energy += known * known
            for term, total in enumerate((yy, xx, xy, along_y, along_x, misfit, product, energy)):
                sums[term, cell_row, cell_column] = total
