"""Frames that are already in Python: arrays, lazy or not, and astropy's containers."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.cards import set_text
from napari_bispectrum.io.formats.frames import Frames, Layout, Stored, full_scale, pixel_type


class ArrayFrames(Frames):
    """The frames of anything that is sliced like an array. Masked pixels become NaN."""

    def __init__(self, array: Any, name: str, mask: Any = None) -> None:
        self.array, self.layout = array, Layout.of(array.shape, name)
        self.mask = np.broadcast_to(mask, array.shape) if mask is not None and np.any(mask) else None
        self.shape = (self.layout.count, *self.layout.frame)
        self.dtype = pixel_type(array.dtype, name).newbyteorder("=")
        if self.mask is not None:
            self.dtype = np.result_type(self.dtype, np.float32)

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.layout.take(self.array, start, stop).astype(self.dtype, copy=False)
        if self.mask is None:
            return block
        return np.where(self.layout.take(self.mask, start, stop), np.nan, block)


def stored_array(given: Any) -> Stored:
    """Wrap an array, an NDData with its meta, WCS and mask, or an image HDU with its header."""
    name, array, header = "array", given, fits.Header()
    if hasattr(given, "wcs") and hasattr(given, "meta"):
        array, header = given.data, _header(given.meta)
        if hasattr(given.wcs, "to_header"):
            for key in [key for key in header if re.fullmatch(r"(CD|PC)\d_\d|CROTA\d", key)]:
                del header[key]
            header.update(given.wcs.to_header(relax=True))
    elif isinstance(getattr(given, "header", None), fits.Header):
        array, header = given.data, given.header.copy()
    if isinstance(array, np.ndarray) or not (hasattr(array, "shape") and hasattr(array, "dtype")):
        try:
            array = np.asarray(array)
        except ValueError as error:
            raise DataError(
                "The frames given are not all of one size. Give a (frame, row, column) array."
            ) from error
    frames = ArrayFrames(array, name, getattr(given, "mask", None) if isinstance(array, np.ndarray) else None)
    return Stored(name, frames, header, saturation=full_scale(frames.dtype), notes=frames.layout.notes(name))


def _header(meta: Mapping[str, Any]) -> fits.Header:
    """The entries of a mapping that a header can hold. Quantities are kept as text, with their units."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    header = fits.Header()
    for key, entry in meta.items():
        if re.fullmatch(r"[A-Za-z0-9_-]{1,8}", str(key)):
            with suppress(ValueError):
                if isinstance(entry, str) or hasattr(entry, "unit"):
                    set_text(header, str(key), str(entry))
                elif np.isscalar(entry):
                    header[str(key)] = entry
    return header
