"""Overlapping tiles: cutting an image into their transforms, and joining them again."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from napari_bispectrum.compute.fourier import rfft2
from napari_bispectrum.compute.smoothing import blur, blur_response

# The spacing of tiles, as a share of their side. Set by benchmarks/wide_accuracy.py.
_SPACING = 0.6
# The share of a tile, at each edge, over which its window falls to zero.
_TAPER = 0.2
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
    fade
        Rises from 0 at the image's edge. An edge is sharp and the same in every frame, and would pass for detail.
    """

    def __init__(self, shape: tuple[int, ...], size: int) -> None:
        self.shape, self.size, self._margin = shape, size, size // 4
        self._tops, self._lefts = (
            np.linspace(0, room, math.ceil(room / (_SPACING * size)) + 1).round().astype(int)
            for room in (side + 2 * self._margin - size for side in shape)
        )
        self.grid = len(self._tops), len(self._lefts)
        place = (np.arange(size, dtype=np.float32) + 0.5) / size
        taper, arch = (
            np.sin(np.pi / 2 * np.minimum(np.minimum(place, 1 - place) / _TAPER, 1)) ** 2,
            np.sin(np.pi * place),
        )
        self.window, self._blend = np.outer(taper, taper), np.outer(arch, arch) ** 2
        self.fade = edge_fade(shape, self._margin)
        self.frequencies = scipy.fft.fftfreq(size), scipy.fft.rfftfreq(size)
        self.radii = size * np.hypot(self.frequencies[0][:, None], self.frequencies[1])
        self.rings = np.rint(self.radii).astype(int)

    def whiten(self, image: np.ndarray) -> np.ndarray:
        """The image's `detail`, faded toward its edges and with the margin that `transform` needs."""
        detail = self.detail(image)
        detail *= self.fade
        return self.with_margin(detail)

    def detail(self, image: np.ndarray) -> np.ndarray:
        """The image less its smooth part."""
        detail = image.astype(np.float32)
        for weight, sigma in _WHITENING:
            smooth = blur(image, sigma * self.size)
            smooth *= weight
            detail -= smooth
        return detail

    def whitening(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What `detail` multiplies waves by, at these frequencies in cycles a pixel."""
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

    def ring_means(self, values: np.ndarray) -> np.ndarray:
        """The means over each ring of the last two axes."""
        members = (self.rings.ravel()[:, None] == np.arange(self.rings.max() + 1)).astype(values.dtype)
        return values.reshape(*values.shape[:-2], -1) @ (members / np.maximum(members.sum(axis=0), 1))
