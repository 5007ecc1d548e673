"""Reading and writing the WCS of an image."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.cards import get_text, number, set_number
from napari_bispectrum.io.headers.coordinates import to_icrs

_ARCSECONDS = {"deg": 3600, "arcmin": 60, "arcsec": 1, "mas": 1e-3, "rad": 3600 * 180 / math.pi}
_ELEMENTS = [(row, column) for row in (1, 2) for column in (1, 2)]
_PROJECTIONS = "TAN|SIN|ARC|STG|ZEA|CAR|CEA|MER|SFL|AIT|MOL"
# Arcseconds. A pixel of a degree comes from CDELT = 1, which is only a placeholder.
_LEAST_SCALE, _MOST_SCALE = 1e-9, 3599


@dataclass(frozen=True)
class Projection:
    """The linear part of a WCS. ``stretch`` is the longest side of a pixel over the shortest."""

    pixel_scale: float
    stretch: float
    cards: str
    north_angle: float | None = None
    mirrored: bool = False


def read_wcs(header: fits.Header, equinox: float = 2000) -> Projection | None:
    """What astropy makes of a header's WCS, once the cards that it would refuse are mended. North is the ICRS's."""
    kinds = [(get_text(header, f"CTYPE{axis}") or "").upper().partition("-")[0].strip() for axis in (1, 2)]
    is_equatorial = sorted(kinds) == ["DEC", "RA"]
    for name, linear in _linear_cards(header):
        sizes = _axis_units(header, kinds, linear)
        wcs = sizes and _opened(linear | (_sphere_cards(header, kinds, sizes) if is_equatorial else {}))
        if not wcs:
            continue
        # wcslib has turned the units of a sphere into degrees.
        arcseconds = [3600 if is_equatorial else _ARCSECONDS[unit] for unit in sizes or ()]
        longest, shortest = np.linalg.svd(np.diag(arcseconds) @ wcs.pixel_scale_matrix, compute_uv=False)
        if _LEAST_SCALE < shortest <= longest < _MOST_SCALE:
            scale = float(f"{math.sqrt(longest * shortest):.14g}")
            lie = _orientation(wcs, scale, equinox) if is_equatorial else (None, False)
            return Projection(scale, longest / shortest, name, *lie)
    return None


def _linear_cards(header: fits.Header) -> list[tuple[str, dict[str, Any]]]:
    """The ways in which a header gives its matrix, in the order that astropy prefers, as numbers."""

    def numbers(keys: dict[str, str]) -> dict[str, Any]:
        found = {key: number(header, given) for key, given in keys.items()}
        return {key: each for key, each in found.items() if each is not None and abs(each) < 1e9}

    def matrix(name: str, form: str) -> dict[str, Any]:
        found = numbers({f"{name}{i}_{j}": form.format(i, j) for i, j in _ELEMENTS})
        return found if any(found.values()) else {}

    steps = {key: step for key, step in numbers({f"CDELT{i}": f"CDELT{i}" for i in (1, 2)}).items() if step}
    forms = []
    if pc := matrix("PC", "PC{}_{}") or matrix("PC", "PC00{}00{}"):
        forms.append(("PC, CDELT", pc | steps))
    if cd := matrix("CD", "CD{}_{}") or matrix("CD", "CD00{}00{}"):
        forms.append(("CD", {f"CD{i}_{j}": 0.0 for i, j in _ELEMENTS} | cd))
    if len(steps) == 2 and not forms:
        # The angle belongs on the axis of latitude, but is found on either.
        angle = number(header, "CROTA2") or number(header, "CROTA1") or 0.0
        forms.append(("CDELT", steps | {"CROTA1": angle, "CROTA2": angle}))
    return forms


def _axis_units(header: fits.Header, kinds: list[str], linear: dict[str, Any]) -> list[str] | None:
    """The unit of each axis, if both are angles."""
    is_celestial = all(kind in ("RA", "DEC") or kind.endswith(("LON", "LAT")) for kind in kinds)
    steps = [abs(each) for key, each in linear.items() if key.startswith("CD")] or [1]
    # With neither a type nor a unit, small steps are in degrees by custom.
    default = "deg" if is_celestial or (not any(kinds) and max(steps) < 1e-3) else ""
    stated = [(get_text(header, f"CUNIT{axis}") or "").strip().lower() or default for axis in (1, 2)]
    units = [next((unit for unit in _ARCSECONDS if text.startswith(unit)), "") for text in stated]
    return units if all(units) else None


def _sphere_cards(header: fits.Header, kinds: list[str], units: list[str]) -> dict[str, Any]:
    """Types spelt in full, as ``RA--TAN`` is not, and numbers as numbers. Distortions are left out."""
    projection = re.search(f"-({_PROJECTIONS})", (get_text(header, "CTYPE1") or "").upper())
    cards: dict[str, Any] = {
        key: pole for key in ("LONPOLE", "LATPOLE") if (pole := number(header, key)) is not None
    }
    for axis, (kind, unit) in enumerate(zip(kinds, units, strict=True), 1):
        centre = number(header, f"CRVAL{axis}") or 0.0
        is_possible = abs(centre) * _ARCSECONDS[unit] <= (90 if kind == "DEC" else 720) * 3600
        cards[f"CTYPE{axis}"] = f"{kind:-<5}{projection[1] if projection else 'TAN'}"
        cards |= {f"CUNIT{axis}": unit, f"CRVAL{axis}": centre if is_possible else 0.0}
    return cards


def _opened(cards: dict[str, Any]) -> Any:
    from astropy.wcs import WCS

    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(fits.Header(cards), fix=False)
            wcs.wcs.set()
    except (ValueError, MemoryError):  # Such are wcslib's errors, as for a singular matrix.
        return None
    return wcs


def _orientation(wcs: Any, scale: float, equinox: float) -> tuple[float | None, bool]:
    """The north angle and the parity, from where steps along x and y lead on the sky."""
    import erfa

    step = 36 / scale  # A hundredth of a degree: far above rounding, and far below the sky's curvature.
    world = wcs.wcs_pix2world(np.array([[0, 0], [step, 0], [0, step]]), 1)[:, [wcs.wcs.lng, wcs.wcs.lat]]
    if not np.isfinite(world).all():
        return None, False
    centre, ends = np.radians(world[0]), np.radians(world[1:]).T
    angles = erfa.pas(*centre, *ends) + math.radians(to_icrs(world[0, 0], world[0, 1], equinox)[2])
    left, _, right = np.linalg.svd(erfa.seps(*centre, *ends) * np.array([np.sin(angles), np.cos(angles)]))
    turn = left @ right  # The nearest matrix that only rotates or mirrors (dx, dy) into (east, north).
    return round(math.degrees(math.atan2(-turn[1, 0], turn[1, 1])), 7) % 360, bool(np.linalg.det(turn) > 0)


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
