"""How an image lies on the sky: reading and writing its WCS, and turning it north up."""

import math
from dataclasses import dataclass, replace

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import RADIANS_PER_ARCSEC, Instrument, Observation
from napari_bispectrum.io.cards import get_text, number, set_number

_ARCSECONDS = {
    "deg": 3600,
    "degree": 3600,
    "arcmin": 60,
    "arcsec": 1,
    "mas": 1e-3,
    "rad": 1 / RADIANS_PER_ARCSEC,
}


@dataclass(frozen=True)
class Projection:
    """The linear part of a WCS. ``stretch`` is the longest side of a pixel over the shortest."""

    pixel_scale: float
    stretch: float
    cards: str
    north_angle: float | None = None
    mirrored: bool = False


def read_wcs(header: fits.Header) -> Projection | None:
    """Read CD, PC or CROTA2 directly, because astropy.wcs refuses real headers such as ``RA--TAN``."""
    kinds = [(get_text(header, f"CTYPE{axis}") or "").upper().partition("-")[0].strip() for axis in (1, 2)]
    matrix, cards = _matrix(header, is_swapped=kinds == ["DEC", "RA"])
    is_celestial = all(kind in ("RA", "DEC") or kind.endswith(("LON", "LAT")) for kind in kinds)
    for axis in (1, 2):
        # With neither a type nor a unit, degrees are the custom, but CDELT = 1 is only a placeholder.
        customary = is_celestial or (not any(kinds) and np.abs(matrix).max() < 1e-3)
        unit = (get_text(header, f"CUNIT{axis}") or "").strip().lower() or ("deg" if customary else "")
        size = _ARCSECONDS.get(unit.removesuffix("s") if unit != "mas" else unit)
        if size is None:
            return None
        matrix[axis - 1] *= size
    if kinds == ["DEC", "RA"]:
        matrix = matrix[::-1]
    left, (longest, shortest), right = np.linalg.svd(matrix)
    if not 1e-9 < shortest <= longest < 3600:
        return None
    scale = float(f"{math.sqrt(longest * shortest):.14g}")
    if sorted(kinds) != ["DEC", "RA"]:
        return Projection(scale, longest / shortest, cards)
    turn = left @ right  # The nearest matrix that only rotates or mirrors (dx, dy) into (east, north).
    north_angle = round(math.degrees(math.atan2(-turn[1, 0], turn[1, 1])), 10) % 360
    return Projection(scale, longest / shortest, cards, north_angle, bool(np.linalg.det(turn) > 0))


def _matrix(header: fits.Header, is_swapped: bool) -> tuple[np.ndarray, str]:
    def elements(form: str, default: np.ndarray) -> np.ndarray | None:
        found = np.array([[number(header, form.format(i, j)) for j in (1, 2)] for i in (1, 2)], float)
        return None if np.isnan(found).all() else np.where(np.isnan(found), default, found.clip(-1e9, 1e9))

    cd = elements("CD{}_{}", np.zeros((2, 2)))
    if cd is not None and cd.any():
        return cd, "CD"
    steps = np.clip([number(header, f"CDELT{axis}") or 1.0 for axis in (1, 2)], -1e9, 1e9)
    for form in ("PC{}_{}", "PC00{}00{}"):
        if (pc := elements(form, np.eye(2))) is not None:
            return steps[:, None] * pc, "PC, CDELT"
    if not all(number(header, f"CDELT{axis}") for axis in (1, 2)):
        return np.zeros((2, 2)), ""
    # CROTA turns from longitude to latitude, whichever axes they are on.
    angle = math.radians(number(header, "CROTA2") or number(header, "CROTA1") or 0) * (
        -1 if is_swapped else 1
    )
    return np.array(
        [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    ) * steps, "CDELT"


def image_wcs(
    instrument: Instrument, observation: Observation, reference_pixel_xy: tuple[float, float]
) -> fits.Header:
    """The WCS cards of an image whose target lies at the zero-based pixel (x, y).

    They are celestial where north is known, plain offsets in arcseconds where only the scale is, and
    absent without a scale. A target whose position is unknown is put at (0°, 0°).
    """
    header = fits.Header()
    if instrument.pixel_scale is None:
        return header
    axes = instrument.sky_axes
    for axis, pixel in enumerate(reference_pixel_xy, 1):
        header[f"CRPIX{axis}"] = (float(pixel) + 1, "Pixel of the target")
    if axes is None:
        for axis, kind in enumerate(("XOFFSET", "YOFFSET"), 1):
            header[f"CTYPE{axis}"] = (kind, "Offset from the target; north is not known")
            header[f"CUNIT{axis}"] = "arcsec"
            header[f"CRVAL{axis}"] = 0.0
            set_number(header, f"CDELT{axis}", instrument.pixel_scale, "[arcsec] Pixel scale")
        return header

    placed = observation.ra is not None and observation.dec is not None
    position = (observation.ra, observation.dec) if placed else (0.0, 0.0)
    for axis, kind, sign in ((1, "RA---TAN", -1), (2, "DEC--TAN", 1)):
        header[f"CTYPE{axis}"] = kind
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRVAL{axis}"] = (position[axis - 1], "Target" if placed else "Unknown: use offsets only")
        set_number(header, f"CDELT{axis}", sign * instrument.pixel_scale / 3600, "[deg] Pixel scale")
        for column in (1, 2):
            header[f"PC{axis}_{column}"] = round(sign * float(axes[axis - 1, column - 1]), 15) + 0.0
    header["LONPOLE"] = 180.0
    header["RADESYS"] = "ICRS"
    return header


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
    sources = {**instrument.sources, "north_angle": "turned north up", "mirrored": "turned north up"}
    return turned, replace(instrument, north_angle=0.0, mirrored=False, sources=sources)
