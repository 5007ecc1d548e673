"""The warp of each part of a frame against a template, by Lucas and Kanade's method, from coarse to fine."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import LANES, load_some, total, zeros
from napari_bispectrum.compute.smoothing import binned, blur
from napari_bispectrum.mosaic.resampling import cells, over_pixels

# Each level of the pyramid, from the finest: its steps. The coarsest pulls in from furthest, and the finest decides.
_STEPS = (2, 1, 2)


class _Level(NamedTuple):
    binning: int
    window: float
    cell: int
    steps: int
    #: The template's band of detail, and its slopes down and across.
    planes: np.ndarray


class FlowMeter:
    """Measures frames against a ``template``, over a Gaussian ``window`` whose σ is in pixels.

    Only detail that is left in pixels ``binning`` times as large counts. The flow is held in cells of ``cell`` pixels.
    """

    def __init__(self, template: np.ndarray, window: float, binning: int = 2) -> None:
        # In units of the template's contrast, products stay within single precision.
        self.window, self.binning, self._scale = window, binning, 1 / (float(template[::4].std()) or 1)
        self._levels = []
        for depth, band in enumerate(self._pyramid(template)):
            own = binning << depth
            own_window = max(float(window), 2 * own)
            # A Gaussian is well sampled by cells about as wide as its σ.
            cell = own << int(np.log2(own_window / own) + 0.6)
            self._levels.append(
                _Level(own, own_window, cell, _STEPS[depth], np.array([band, *np.gradient(band)]))
            )
        self.cell = self._levels[0].cell

    def _pyramid(self, frame: np.ndarray) -> list[np.ndarray]:
        """Bands of detail in ever larger pixels."""
        bands: list[np.ndarray] = []
        while len(bands) < len(_STEPS) and (not bands or min(frame.shape) >= 8):
            frame = blur(binned(frame, 2 if bands else self.binning), 0.7)
            bands.append((frame - blur(frame, 2.5)) * np.float32(self._scale))
        return bands

    def measure(self, frame: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """The flow that `warp` needs, from a rough ``shift``."""
        flow, cell = np.reshape(shift, (2, 1, 1)).astype(np.float32), 0
        for band, level in zip(self._pyramid(frame)[::-1], self._levels[::-1], strict=True):
            if cell != level.cell:
                flow = over_pixels(flow, cells(frame.shape, level.cell), max(cell // level.cell, 1))
                cell = level.cell
            terms = np.empty((8, *flow.shape[1:]), np.float32)
            for _ in range(level.steps):
                _compare(band, level.planes, flow, level.binning, cell // level.binning, terms)
                _improve(flow, blur(terms, level.window / cell), level.binning, level.window)
        return flow


@kernel
def _compare(
    band: np.ndarray, planes: np.ndarray, flow: np.ndarray, binning: int, side: int, terms: np.ndarray
) -> None:
    """For each cell: the normal equations of its flow, its misfit, and its flow so far."""
    (height, width), plane = band.shape, band.size
    for cell_row in range(flow.shape[1]):
        for cell_column in range(flow.shape[2]):
            y, x = flow[0, cell_row, cell_column], flow[1, cell_row, cell_column]
            rows, columns = int(np.floor(y / binning)), int(np.floor(x / binning))
            down, across = np.float32(y / binning - rows), np.float32(x / binning - columns)
            stop = min((cell_column + 1) * side, width, width - 1 - columns)
            of_yy = of_xx = of_xy = of_y = of_x = of_misfit = zeros()
            for row in range(
                max(cell_row * side, -rows), min((cell_row + 1) * side, height, height - 1 - rows)
            ):
                for first in range(max(cell_column * side, -columns), stop, LANES):
                    at, count = row * width + first, stop - first
                    source = at + rows * width + columns
                    upper, lower = load_some(band, source, count), load_some(band, source + width, count)
                    upper = upper + (load_some(band, source + 1, count) - upper) * across
                    lower = lower + (load_some(band, source + width + 1, count) - lower) * across
                    residual = upper + (lower - upper) * down - load_some(planes, at, count)
                    slope_y, slope_x = (
                        load_some(planes, plane + at, count),
                        load_some(planes, 2 * plane + at, count),
                    )
                    of_yy, of_xx, of_xy = (
                        of_yy + slope_y * slope_y,
                        of_xx + slope_x * slope_x,
                        of_xy + slope_x * slope_y,
                    )
                    of_y, of_x = of_y + slope_y * residual, of_x + slope_x * residual
                    of_misfit = of_misfit + residual * residual
            yy, xx, xy, along_y, along_x = total(of_yy), total(of_xx), total(of_xy), total(of_y), total(of_x)
            wanted_y = yy * y + xy * x - np.float32(binning) * along_y
            wanted_x = xy * y + xx * x - np.float32(binning) * along_x
            for term, value in enumerate((yy, xx, xy, wanted_y, wanted_x, total(of_misfit), y, x)):
                terms[term, cell_row, cell_column] = value


@kernel
def _improve(flow: np.ndarray, terms: np.ndarray, binning: int, window: float) -> None:
    """The smooth flow that best explains the residuals. Where they say little, it is that of the surroundings."""
    for row in range(flow.shape[1]):
        for column in range(flow.shape[2]):
            yy, xx, xy, wanted_y, wanted_x, misfit, down, across = terms[:, row, column]
            # The misfit over the number of independent samples in the window, for a step of about one binned pixel.
            doubt = 3 * (binning / window) ** 2 * misfit + 1e-3 * (yy + xx) + 1e-12
            a, b, p, q = yy + doubt, xx + doubt, wanted_y + doubt * down, wanted_x + doubt * across
            for axis, solved in enumerate((b * p - xy * q, a * q - xy * p)):
                step = solved / (a * b - xy * xy) - flow[axis, row, column]
                flow[axis, row, column] += min(max(step, -1.5 * binning), 1.5 * binning)
