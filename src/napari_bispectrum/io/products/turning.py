"""Turning an image north up."""

import math
from dataclasses import replace

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import ASSUMED, Instrument, Rank
from napari_bispectrum.io.headers.wcs import read_wcs

_WORDS = "turned north up"


def with_north(instrument: Instrument, wcs: fits.Header) -> Instrument:
    """The instrument, with the north of a solar WCS if it knows no other."""
    if instrument.north_angle is None and (found := read_wcs(wcs)) and found.solar_north:
        return replace(instrument, north_angle=found.solar_north[0], mirrored=found.solar_north[1])
    return instrument


def north_up(image: np.ndarray, instrument: Instrument) -> tuple[np.ndarray, Instrument]:
    """Turn an image about its pixel ``shape // 2`` until north is up and east is left.

    The canvas grows so that no light is lost, and that pixel is again at ``shape // 2``. Quarter turns move
    pixels without changing them. Other angles are interpolated by splines, with the total flux kept.
    """
    from scipy.ndimage import affine_transform

    axes = instrument.sky_axes
    if axes is None:
        raise SettingError("North is not known for these frames. Give --north-angle (north_angle=).")
    # From (row, column) offsets to (north, west), which are the new rows and columns.
    turn = np.round(np.array([axes[1, ::-1], -axes[0, ::-1]]), 12)
    exact = np.array_equal(turn, np.round(turn))
    image = np.asarray(image)
    image = image.astype(np.result_type(image.dtype, np.float32))
    centre = np.array(image.shape) // 2
    corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * (np.array(image.shape)[:, None] - 1)
    offsets = turn @ (corners - centre[:, None])
    # Pixel n // 2 has n // 2 pixels below it and (n - 1) // 2 above.
    shape = [max(2 * math.ceil(-line.min()), 2 * math.ceil(line.max()) + 1) for line in offsets]
    turned = affine_transform(
        image,
        turn.T,
        offset=centre - turn.T @ (np.array(shape) // 2),
        output_shape=shape,
        order=0 if exact else 5,
        mode="grid-constant",
    )
    if not exact:
        if image.min() >= 0:
            np.maximum(turned, 0, out=turned)  # Splines ring beside a sharp star.
        # Each pixel takes a share of the flux gained or lost, in proportion to its size.
        excess, sizes = turned.sum(dtype=float) - image.sum(dtype=float), np.abs(turned)
        turned -= sizes * (excess / (sizes.sum(dtype=float) or 1))
    parity = Rank.HEADER if instrument.parity_known else Rank.GUESS
    turned_sources = {"north_angle": Rank.HEADER.source(_WORDS), "mirrored": parity.source(_WORDS)}
    if instrument.sources.get("mirrored") == ASSUMED:
        del turned_sources["mirrored"]
    upright = replace(
        instrument, north_angle=0.0, mirrored=False, vertical_angle=None, pier_side=None, top_down=None
    )
    return turned, replace(upright, sources={**instrument.sources, **turned_sources})
