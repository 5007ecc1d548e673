"""Overlapping tiles: cutting an image into their transforms, and joining them again."""

import math
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.fourier import rfft2
from napari_bispectrum.compute.smoothing import blur, blur_response
from napari_bispectrum.compute.threads import in_threads

# The spacing of tiles, as a share of their side. Set by benchmarks/wide_accuracy.py.
_SPACING = 0.6
# The share of a tile, at each edge, over which its window falls to zero.
_TAPER = 0.2
# So many rows of tiles stand for the field in `ring_products`.
_ROWS = 6
# The weight and σ, as a share of the tile, of the two blurs that whitening takes off.
_WHITENING = ((0.52, 1.2 / 64), (0.48, 4.5 / 64))


def edge_fade(shape: tuple[int, ...], width: float) -> np.ndarray:
    """An image that rises smoothly from 0 at its edges to 1 at ``width`` pixels from them."""
    depths = (np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5 for size in shape)
    rows, columns = (
        np.sin(np.pi / 2 * np.minimum(depth / width, 1), dtype=np.float32) ** 2 for depth in depths
    )
    return np.outer(rows, columns)


class Tiling:
    """Square tiles of side ``size`` over images of one ``shape``.

    A scene's power falls steeply with frequency, and a window would leak the strong into the weak. So tiles are
    cut from *whitened* images, which lets the window be nearly flat, and a flat window suits a wide blur.

    Attributes
    ----------
    grid
        The rows and columns of tiles.
    rings
        The distance of each cell of a tile's ``rfft2`` from the origin, to the nearest cycle.
    """

    def __init__(self, shape: tuple[int, ...], size: int, grid: tuple[int, ...] | None = None) -> None:
        self.shape, self.size, self._margin = shape, size, size // 4
        rooms = [side + 2 * self._margin - size for side in shape]
        self.grid = grid or tuple(math.ceil(room / (_SPACING * size)) + 1 for room in rooms)
        self._tops, self._lefts = (
            np.linspace(0, room, count).round().astype(int)
            for room, count in zip(rooms, self.grid, strict=True)
        )
        place = (np.arange(size, dtype=np.float32) + 0.5) / size
        taper, arch = (
            np.sin(np.pi / 2 * np.minimum(np.minimum(place, 1 - place) / _TAPER, 1)) ** 2,
            np.sin(np.pi * place),
        )
        self.window, self._blend = np.outer(taper, taper), np.outer(arch, arch) ** 2
        self.frequencies = scipy.fft.fftfreq(size), scipy.fft.rfftfreq(size)
        self.radii = size * np.hypot(self.frequencies[0][:, None], self.frequencies[1])
        self.rings = np.rint(self.radii).astype(int)

    def binned(self, binning: int) -> "Tiling":
        """The same tiles, on images that are binned."""
        shape = tuple(side // binning for side in self.shape)
        return self if binning == 1 else Tiling(shape, self.size // binning, self.grid)

    @cached_property
    def fade(self) -> np.ndarray:
        """Rises from 0 at the image's edge. An edge is sharp and the same in every frame, and would pass for detail."""
        return edge_fade(self.shape, self._margin)

    def whiten(self, image: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The image less its smooth part, faded toward its edges and with the margin that `transform` needs."""
        whitened = np.zeros([side + 2 * self._margin for side in self.shape], np.float32)
        fine, coarse = (blur(image, sigma * self.size) for _, sigma in _WHITENING)
        pixels = np.ascontiguousarray(image, np.float32)
        _whiten(pixels, fine, coarse, self.fade, np.float32(scale), self._margin, whitened)
        return whitened

    def whitening(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What `whiten` multiplies waves by, at these frequencies in cycles a pixel."""
        return np.float32(1) - np.add.reduce(
            [
                weight
                * np.outer(
                    *(blur_response(axis, sigma * self.size).astype(np.float32) for axis in (rows, columns))
                )
                for weight, sigma in _WHITENING
            ]
        )

    def with_margin(self, whitened: np.ndarray) -> np.ndarray:
        """What `join` gave, ready for `transform`."""
        return np.pad(whitened, self._margin)

    def transform(self, whitened: np.ndarray, row: int) -> np.ndarray:
        """The ``rfft2`` of each windowed tile in a row."""
        top = self._tops[row]
        tiles = sliding_window_view(whitened[top : top + self.size], self.window.shape)[0, self._lefts]
        tiles *= self.window
        return rfft2(tiles)

    def join(self, transforms: np.ndarray) -> np.ndarray:
        """The whitened image whose tiles have these transforms, as nearly as they agree."""
        total, weight = np.zeros((2, *(side + 2 * self._margin for side in self.shape)), np.float32)
        share = self.window * self._blend
        for top, row in zip(self._tops, transforms, strict=True):
            for left, tile in zip(
                self._lefts, scipy.fft.irfft2(row, self.window.shape) * self._blend, strict=True
            ):
                here = np.s_[top : top + self.size, left : left + self.size]
                total[here] += tile
                weight[here] += share
        return (total / weight)[self._margin : -self._margin, self._margin : -self._margin]

    def covered(self, shift: np.ndarray) -> np.ndarray:
        """Which tiles a frame covers all but the rim of, if its scene lies ``shift`` further on."""
        inside = []
        for starts, side, step in zip((self._tops, self._lefts), self.shape, shift, strict=True):
            first, last = np.clip([starts - self._margin, starts - self._margin + self.size], 0, side) + step
            inside.append((first > -self.size / 6) & (last < side + self.size / 6))
        return np.outer(*inside)

    def shares(self, image: np.ndarray) -> np.ndarray:
        """The mean of an image under each tile's window."""
        tiles = sliding_window_view(self.with_margin(image), self.window.shape)
        rows = (np.einsum("tyx,yx->t", tiles[top, self._lefts], self.window) for top in self._tops)
        return np.array(list(rows)) / self.window.sum()

    def ring_products(self, worth: np.ndarray, images: list[np.ndarray]) -> np.ndarray:
        """(image, image, ring): the means of the products of their tiles' transforms, weighted by ``worth``."""
        lit = np.flatnonzero(worth.any(axis=1))
        rows = lit[:: -(-len(lit) // _ROWS)].tolist()
        # In this unit the products stay within single precision.
        unit = float(images[-1][::4].std()) or 1.0
        whitened = in_threads(lambda image: self.whiten(image, 1 / unit), images)

        def of_row(row: int) -> np.ndarray:
            tiles = np.array([self.transform(each, row) for each in whitened])
            weighted = tiles * worth[row, :, None, None].astype(np.float32)
            return self.ring_means(np.einsum("itab,jtab->ijab", weighted, tiles.conj()).real)

        return np.sum(in_threads(of_row, rows), axis=0) * unit**2 / worth[rows].sum()

    def ring_means(self, values: np.ndarray) -> np.ndarray:
        """The means over each ring of the last two axes."""
        planes, rings = (
            np.ascontiguousarray(values, np.float32).reshape(-1, self.rings.size),
            self.rings.ravel(),
        )
        sums = np.zeros((len(planes), rings.max() + 1))
        _ring_sums(planes, rings.astype(np.uint32), sums)
        return (sums / np.maximum(np.bincount(rings), 1)).reshape(*values.shape[:-2], -1)


@kernel
def _ring_sums(planes: np.ndarray, rings: np.ndarray, sums: np.ndarray) -> None:
    for plane in range(len(planes)):
        for cell in range(len(rings)):
            sums[plane, rings[cell]] += planes[plane, cell]


@kernel
def _whiten(
    image: np.ndarray,
    fine: np.ndarray,
    coarse: np.ndarray,
    fade: np.ndarray,
    scale: np.float32,
    margin: int,
    out: np.ndarray,
) -> None:
    of_fine, of_coarse = np.float32(_WHITENING[0][0]), np.float32(_WHITENING[1][0])
    for row in range(len(image)):
        result = out[margin + row, margin:]
        for at in range(image.shape[1]):
            # As differences, so that a high level costs no precision.
            detail = of_fine * (image[row, at] - fine[row, at]) + of_coarse * (
                image[row, at] - coarse[row, at]
            )
            result[at] = scale * fade[row, at] * detail
