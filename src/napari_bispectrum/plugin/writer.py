"""The FITS writer, which keeps a layer's WCS and provenance."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import (
    COLOUR_CARDS,
    check_output,
    describe,
    interpret_header,
    with_options,
    write_fits,
)
from napari_bispectrum.plugin.units import BORROWED

# How the pixels were stored no longer holds, and a layer of ours has one channel, whatever its file had.
_STORAGE = re.compile("|".join(["BLANK|BSCALE|BZERO|CHECKSUM|DATASUM|EXTNAME|EXTVER", *COLOUR_CARDS]))
_WCS = re.compile(r"(CD|PC)\d_\d|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)\d")


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write an image layer. napari has asked whether to replace a file; an input is never replaced."""
    metadata = attributes.get("metadata", {})
    check_output(path, overwrite=True, inputs=metadata.get("paths", ()))
    result = metadata.get("reconstruction")
    if result is not None and np.array_equal(data, result.restored):
        result.write(path, overwrite=True)
        return [path]
    # A copy, because astropy swaps the bytes of what it writes in place.
    pixels = np.array(data[0] if attributes.get("multiscale") else data)
    if pixels.dtype in (np.bool_, np.float16):
        pixels = pixels.astype(np.uint8 if pixels.dtype == np.bool_ else np.float32)
    if attributes.get("rgb"):
        pixels = np.moveaxis(pixels, -1, -3)
    header = result.header() if result is not None else _header(data, pixels.shape, attributes)
    if attributes.get("rgb") and pixels.shape[0] == 3 == pixels.ndim:
        header["CTYPE3"] = "RGB"
    write_fits(fits.PrimaryHDU(pixels, header), path, overwrite=True)
    return [path]


def _header(data: Any, shape: tuple[int, ...], attributes: dict[str, Any]) -> fits.Header:
    """The cards that were read, with our own added where they do not tell all that is known."""
    metadata = attributes.get("metadata", {})
    found = metadata.get("header")
    header = found.copy(strip=True) if isinstance(found, fits.Header) else fits.Header()
    _remove(header, _STORAGE)
    instrument = data.instrument if isinstance(data, Cube) else metadata.get("instrument")
    if not isinstance(instrument, Instrument):
        instrument = Instrument(pixel_scale=_pixel_scale(attributes))
    instrument = with_options(instrument, **metadata.get("optics", {}))
    if instrument not in (Instrument(), interpret_header(header)[0]):
        _remove(header, _WCS)
        header.update(describe(instrument, metadata.get("observation") or Observation(), shape=shape))
    return header


def _remove(header: fits.Header, keys: re.Pattern[str]) -> None:
    for key in set(filter(keys.fullmatch, header)):
        header.remove(key, remove_all=True)


def _pixel_scale(attributes: dict[str, Any]) -> float | None:
    """Arcseconds per pixel, if the layer's scale is an angle."""
    try:
        units, factor = attributes.get("metadata", {}).get(BORROWED, (attributes["units"], 1))
        return abs(attributes["scale"][-1]) / factor * u.Unit(str(units[-1])).to(u.arcsec)
    except (KeyError, ValueError):
        return None
