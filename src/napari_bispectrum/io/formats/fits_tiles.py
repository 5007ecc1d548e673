"""Tile-compressed FITS images, decompressed by astropy a block of frames at a time."""

import math
import re

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.cards import get_text
from napari_bispectrum.io.formats.fits_units import Unit
from napari_bispectrum.io.formats.frames import MOST_PIXELS, Frames
from napari_bispectrum.io.streams import decoding

_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring().encode()
_FIELD_BYTES = {"B": 1, "I": 2, "J": 4, "K": 8, "E": 4, "D": 8, "P": 8, "Q": 16}


class TileFrames(Frames):
    """The unscaled frames of a tile-compressed unit."""

    def __init__(self, unit: Unit, stored_as: np.dtype) -> None:
        self.stream, self.layout, self.start = unit.stream, unit.layout, unit.data_start
        # astropy is shown this unit alone, with its cards mended, and need not walk those before it.
        self.headers = _EMPTY_PRIMARY + unit.header.tostring().encode()
        self.size = len(self.headers) + unit.end - unit.data_start
        self.dtype = stored_as.newbyteorder("=")
        with decoding(self.stream.name, "tile-compressed FITS"):
            self.shape = (_whole_frames(unit), *unit.layout.frame)

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            with (
                decoding(self.stream.name, "tile-compressed FITS"),
                self.stream.as_file(start=self.start, prefix=self.headers, size=self.size) as file,
                fits.open(file, memmap=False, do_not_scale_image_data=True) as units,
            ):
                return self.layout.take(units[1].section, start, stop).astype(self.dtype)
        except DataError as error:
            if stop - start > 1:
                return np.concatenate([self.read(at, at + 1) for at in range(start, stop)])
            self.report_undecodable(error, start)
            return self.nothing()


def _whole_frames(unit: Unit) -> int:
    """Count the frames before the first tile that lies outside the file, which astropy would allocate for."""
    shape, name = unit.shape, unit.stream.name
    tile = [unit.integer(f"ZTILE{n}", shape[-1] if n == 1 else 1) for n in range(len(shape), 0, -1)]
    grid = [-(-length // side) for length, side in zip(shape, tile, strict=True)]
    rows, row_bytes = unit.axes()
    if rows != math.prod(grid) or row_bytes > 256:
        raise ValueError(f"its table of {rows} tiles does not suit an image of shape {shape}")
    if math.prod(map(min, shape, tile)) > MOST_PIXELS:
        raise DataError(f"{name} has tiles of over {MOST_PIXELS:,} pixels. Expand it with funpack.")
    held = unit.stream.available(unit.data_start + unit.data_size) - unit.data_start
    if held < rows * row_bytes:
        return 0

    table = np.frombuffer(unit.stream.read(unit.data_start, rows * row_bytes), np.uint8).reshape(rows, -1)
    heap_held = held - unit.integer("THEAP", rows * row_bytes)
    lost, column = np.zeros(rows, bool), 0
    for field in range(1, unit.integer("TFIELDS") + 1):
        code, *element = re.findall("[A-Z]", get_text(unit.header, f"TFORM{field}") or "")
        width = _FIELD_BYTES[code]
        if element:  # The field is a length and an offset into the heap.
            length, offset = table[:, column : column + width].copy().view(f">u{width // 2}").T.astype(float)
            lost |= (length > 0) & (offset + length * _FIELD_BYTES[element[0]] > heap_held)
        column += width
    if not lost.any():
        return unit.layout.count
    corner = np.multiply(np.unravel_index(lost.argmax(), grid), tile)
    return int(np.ravel_multi_index(tuple(corner), shape)) // math.prod(unit.layout.frame)
