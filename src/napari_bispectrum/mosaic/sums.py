"""The sums over the tiles of aligned frames, in two halves. Their size does not grow with the number of frames."""

from functools import partial

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.mosaic.alignment import Aligned
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.spectra.triple_products import Planes
from napari_bispectrum.spectra.triplets import Triplets


class TileSums:
    """Each tile's transform, power spectrum and bispectrum, by half, row and column of tiles.

    Parameters
    ----------
    tiling, binning
        The tiles of the image, and how far frames are binned before they are cut. Frequencies without signal thus
        cost nothing.
    is_lit
        Which tiles get a bispectrum; by default all. Blank sky needs none.

    Attributes
    ----------
    tiling
        That of the binned frames.
    unit
        The counts that stand for 1 in the transforms, so that their products stay within single precision.
    weight, squared_weight
        The sum of the frames' weights in each tile, and of their squares.
    bispectrum
        The real and the imaginary parts, as a `Triplets` orders them; None without triplets.
    """

    def __init__(
        self,
        tiling: Tiling,
        binning: int,
        triplets: Triplets | None,
        template: np.ndarray,
        is_lit: np.ndarray | None = None,
    ) -> None:
        self.tiling = tiling = tiling.binned(binning)
        self.binning, self.triplets = binning, triplets
        self.is_lit = np.ones(tiling.grid, bool) if is_lit is None else is_lit
        self.unit = float(tiling.whiten(self._binned(template)).std() * tiling.size) or 1.0
        self.weight, self.squared_weight = np.zeros((2, 2, *tiling.grid))
        self.transform = np.zeros((2, *tiling.grid, *tiling.rings.shape), np.complex64)
        self.power = np.zeros(self.transform.shape, np.float32)
        self.bispectrum = (
            None if triplets is None else np.zeros((2, *tiling.grid, 2, triplets.count), np.float32)
        )

    def _binned(self, image: np.ndarray) -> np.ndarray:
        return image if self.binning == 1 else binned(image, self.binning)

    def add(self, frames: list[Aligned], half: int) -> None:
        """Add frames to one half."""
        whitened = in_threads(lambda one: self.tiling.whiten(self._binned(one.pixels), 1 / self.unit), frames)
        weights = np.array(
            [min(one.frame.light, 1) * self.tiling.covered(one.frame.shift / self.binning) for one in frames],
            "f",
        )
        self.weight[half] += weights.sum(axis=0)
        self.squared_weight[half] += np.sum(weights**2, axis=0)
        in_threads(partial(self._add_row, whitened, weights, half), range(self.tiling.grid[0]))

    def _add_row(self, whitened: list[np.ndarray], weights: np.ndarray, half: int, row: int) -> None:
        columns, is_kept = self.tiling.grid[1], self.bispectrum is not None and self.is_lit[row].any()
        transforms = np.empty((columns, len(whitened) * is_kept, self.tiling.rings.size), "F")
        total, power = (
            self.transform[half, row].reshape(columns, -1),
            self.power[half, row].reshape(columns, -1),
        )
        for frame, image in enumerate(whitened):
            own = self.tiling.transform(image, row).reshape(columns, -1)
            _add_moments(own, weights[frame, row], total, power, frame, transforms)
        if self.triplets is None or self.bispectrum is None or not is_kept:
            return
        planes, unused = Planes(self.triplets, len(whitened)), np.zeros((3, self.triplets.count), np.float32)
        for column in np.flatnonzero(self.is_lit[row]):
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
        for cell in range(own.shape[1] if kept.size else 0):
            real, imaginary = own[tile, cell].real, own[tile, cell].imag
            kept[tile, frame, cell] = np.complex64(complex(root * real, root * imaginary))
