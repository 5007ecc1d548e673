"""Reading and writing the WCS of an image."""

import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.io import fits

from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io.cards import get_text, number, set_number
from napari_bispectrum.io.headers.coordinates import FIRST_FK5_YEAR, to_icrs

_ARCSECONDS = {"deg": 3600, "arcmin": 60, "arcsec": 1, "mas": 1e-3, "rad": 3600 * 180 / math.pi}
_ELEMENTS = [(row, column) for row in (1, 2) for column in (1, 2)]
_PROJECTIONS = "TAN|SIN|ARC|AZP|STG|ZEA|ZPN|CAR|CEA|MER|SFL|AIT|MOL"
_SPHERES = re.compile(r"DEC RA|(.)LAT \1LON|(..)LN \2LT")
_OLD_SOLAR_AXES = {"X": "HPLN", "Y": "HPLT"}
_SIP_TERM, _PARAMETER = re.compile(r"[AB]P?_\d_\d"), re.compile(r"PV[12]_\d\d?")
#: Where the Sun was seen from, and its size. A solar frame means nothing without them.
SOLAR_CARDS = ("DSUN_OBS", "HGLN_OBS", "HGLT_OBS", "CRLN_OBS", "CRLT_OBS", "RSUN_REF", "RSUN_OBS")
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
    #: On the Sun, the angle of its own north, and whether its east is clockwise from that.
    solar_north: tuple[float, bool] | None = None
    is_sphere: bool = False
    #: The cards that astropy was given, with the unit of each axis.
    mended: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)


def read_wcs(header: fits.Header, equinox: float = 2000) -> Projection | None:
    """What astropy makes of a header's WCS, once the cards that it would refuse are mended. North is the ICRS's."""
    kinds = [_kind(get_text(header, f"CTYPE{axis}") or "") for axis in (1, 2)]
    is_sphere = bool(_SPHERES.fullmatch(" ".join(sorted(kinds))))
    for name, linear in _linear_cards(header):
        if not (sizes := _axis_units(header, kinds, linear)):
            continue
        mended = linear | (_sphere_cards(header, kinds, sizes) if is_sphere else {})
        if not (wcs := _opened(mended)):
            continue
        # wcslib has turned the units of a sphere into degrees.
        arcseconds = [3600 if is_sphere else _ARCSECONDS[unit] for unit in sizes]
        longest, shortest = np.linalg.svd(np.diag(arcseconds) @ wcs.pixel_scale_matrix, compute_uv=False)
        if _LEAST_SCALE < shortest <= longest < _MOST_SCALE:
            scale = float(f"{math.sqrt(longest * shortest):.14g}")
            lie = _orientation(wcs, scale, equinox) if is_sphere and "RA" in kinds else (None, False)
            solar = _solar_north(wcs) if is_sphere and "HPLN" in kinds else None
            mended |= {"CUNIT1": sizes[0], "CUNIT2": sizes[1]}
            return Projection(scale, longest / shortest, name, *lie, solar, is_sphere, mended)
    return None


def whole_wcs(header: fits.Header, projection: Projection, equinox: float) -> fits.Header:
    """All the cards of a header's WCS, mended and with its distortions, in the form that `moved_wcs` takes.

    There are none if it does not say what its axes are, or at which pixel it is anchored.
    """
    mended, cards = projection.mended, fits.Header()
    kinds = [mended.get(f"CTYPE{axis}") or get_text(header, f"CTYPE{axis}") or "" for axis in (1, 2)]
    anchor = [number(header, f"CRPIX{axis}") for axis in (1, 2)]
    if None in anchor or not all(re.fullmatch(r"[ -~]+", kind) for kind in kinds):
        return cards
    if projection.is_sphere and (get_text(header, "CTYPE1") or "").endswith("TPV"):
        kinds = [kind.replace("TAN", "TPV") for kind in kinds]
    terms = _numbers(header, _SIP_TERM) if projection.is_sphere else {}
    parameters = _numbers(header, _PARAMETER) if projection.is_sphere else {}
    matrix, is_equatorial = _opened(mended).pixel_scale_matrix, "RA" in map(_kind, kinds)
    for axis, (kind, pixel, row) in enumerate(zip(kinds, anchor, matrix, strict=True), 1):
        unit, centre = (
            mended[f"CUNIT{axis}"],
            mended.get(f"CRVAL{axis}", number(header, f"CRVAL{axis}") or 0.0),
        )
        if is_equatorial:
            unit, centre = "deg", centre * (_ARCSECONDS[unit] / 3600)
        step = projection.pixel_scale / _ARCSECONDS[unit] * (-1 if kind.startswith("RA-") else 1)
        if projection.is_sphere:  # wcslib has turned its matrix into degrees.
            row = row * (3600 / _ARCSECONDS[unit])
        cards[f"CRPIX{axis}"] = (pixel, "Reference pixel")
        cards[f"CTYPE{axis}"] = kind + "-SIP" * bool(terms)
        cards[f"CUNIT{axis}"] = unit
        set_number(cards, f"CRVAL{axis}", centre, f"[{unit}] At the reference pixel")
        if terms or parameters:  # Distortions are defined for a CD matrix.
            for column, element in enumerate(row, 1):
                set_number(cards, f"CD{axis}_{column}", element, f"[{unit}]")
        else:
            set_number(cards, f"CDELT{axis}", step, f"[{unit}] Pixel scale")
            cards.update(
                {f"PC{axis}_{column}": _tidy(element / step) for column, element in enumerate(row, 1)}
            )
    cards.update({key: mended[key] for key in ("LONPOLE", "LATPOLE") if key in mended} | parameters)
    _set_sip(cards, terms)
    if is_equatorial:
        cards.update(_reference_system(header, equinox))
    else:
        cards.update({key: found for key in SOLAR_CARDS if (found := number(header, key)) is not None})
    # Parameters that wcslib refuses leave the other cards in doubt too.
    return cards if _opened(dict(cards)) else fits.Header()


def moved_wcs(cards: fits.Header, matrix: np.ndarray, origin: np.ndarray) -> fits.Header:
    """The cards of `whole_wcs` or `image_wcs` for new pixels, whose (x, y) was ``matrix @ (x, y) + origin``."""
    if not cards:
        return fits.Header()
    zoom = math.sqrt(abs(np.linalg.det(matrix)))
    moved, name = rescaled_wcs(cards, _tidy(zoom)), "CD" if "CD1_1" in cards else "PC"
    anchor = np.linalg.solve(matrix, np.array([cards["CRPIX1"], cards["CRPIX2"]]) - 1 - origin) + 1
    moved["CRPIX1"], moved["CRPIX2"] = anchor.round(10).tolist()
    old = np.reshape([moved.get(f"{name}{i}_{j}", float(i == j)) for i, j in _ELEMENTS], (2, 2))
    if not np.array_equal(new := old @ matrix / zoom, old):
        for (i, j), element in zip(_ELEMENTS, new.flat, strict=True):
            moved[f"{name}{i}_{j}"] = float(element) if name == "CD" else _tidy(element)
    _set_sip(moved, _moved_sip(_numbers(cards, _SIP_TERM), matrix))
    return moved


def rescaled_wcs(cards: fits.Header, factor: float) -> fits.Header:
    """The same cards for pixels so many times as wide, about the same reference pixel."""
    scaled = fits.Header()
    for card in cards.copy().cards:
        if re.fullmatch(r"CDELT\d|CD\d_\d", card.keyword):
            set_number(scaled, card.keyword, card.value * factor, card.comment)
        else:
            scaled.append(card)
    return scaled


def _tidy(element: float) -> float:
    """Without the last bits that arithmetic leaves, and without a negative zero."""
    return round(float(element), 15) + 0.0


def _numbers(header: fits.Header, keys: re.Pattern[str]) -> dict[str, float]:
    return {
        key: found for key in header if keys.fullmatch(key) and (found := number(header, key)) is not None
    }


def _set_sip(cards: fits.Header, terms: dict[str, float]) -> None:
    """Add SIP's terms with their orders. Each polynomial needs its partner, and astropy ignores an order under 2."""
    cards.update(terms)
    for key in terms:
        name, across, up = key.split("_")
        for partner in "AB":
            order = f"{partner}{name[1:]}_ORDER"
            cards[order] = max(cards.get(order, 2), int(across) + int(up))


def _moved_sip(terms: dict[str, float], matrix: np.ndarray) -> dict[str, float]:
    """SIP adds f(p) to an offset p. For offsets q with p = M q, that is M⁻¹ f(M q)."""
    moved, inverse = dict.fromkeys(terms, 0.0), np.linalg.inv(matrix)
    for key, size in terms.items():
        name, across, up = key.split("_")
        product = np.ones(1)  # By rising powers of the new y.
        for row in [matrix[0]] * int(across) + [matrix[1]] * int(up):
            product = np.convolve(product, row)
        for (axis, power), share in np.ndenumerate(np.outer(inverse[:, "AB".index(name[0])], product)):
            if share:
                term = f"{'AB'[axis]}{name[1:]}_{len(product) - 1 - power}_{power}"
                moved[term] = moved.get(term, 0.0) + float(size * share)
    return moved


def _reference_system(header: fits.Header, equinox: float) -> dict[str, Any]:
    """As the FITS standard has it: the ICRS, unless a system or an equinox is stated."""
    system = (get_text(header, "RADESYS") or get_text(header, "RADECSYS") or "").strip().upper()
    if system == "ICRS" or not (system or "EQUINOX" in header or "EPOCH" in header):
        return {"RADESYS": "ICRS"}
    if system not in ("FK4", "FK5"):
        system = "FK4" if equinox < FIRST_FK5_YEAR else "FK5"
    return {"RADESYS": system, "EQUINOX": float(equinox)}


def _kind(text: str) -> str:
    """What an axis measures, as ``RA`` or ``HPLN``, from its ``CTYPE``."""
    old = re.fullmatch(r"SOLAR[-_ ]?([XY])", text := text.strip().upper())
    return _OLD_SOLAR_AXES[old[1]] if old else text.partition("-")[0].strip()


def _solar_north(wcs: Any) -> tuple[float, bool]:
    """Solar longitude grows to the west, so an unmirrored Sun has a positive determinant."""
    matrix = wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]]
    across, up = np.linalg.solve(matrix, [0, 1])
    return round(math.degrees(math.atan2(-across, up)), 7) % 360, bool(np.linalg.det(matrix) < 0)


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
    # With neither a type nor a unit, small steps are in degrees by custom. Larger ones on the Sun are arcseconds.
    is_solar = "HPLN" in kinds
    is_small = (is_solar or not any(kinds)) and max(steps) < 1e-3
    default = "deg" if is_celestial or is_small else "arcsec" if is_solar else ""
    stated = [(get_text(header, f"CUNIT{axis}") or "").strip().lower() or default for axis in (1, 2)]
    units = [next((unit for unit in _ARCSECONDS if text.startswith(unit)), "") for text in stated]
    return units if all(units) else None


def _sphere_cards(header: fits.Header, kinds: list[str], units: list[str]) -> dict[str, Any]:
    """Types spelt in full, as ``RA--TAN`` is not, and numbers as numbers. Distortions are left out."""
    projection = re.search(f"-({_PROJECTIONS})", (get_text(header, "CTYPE1") or "").upper())
    cards: dict[str, Any] = {
        key: pole for key in ("LONPOLE", "LATPOLE") if (pole := number(header, key)) is not None
    }
    if projection and projection[1] in ("AZP", "ZPN"):  # These are not defined without their parameters.
        cards |= _numbers(header, _PARAMETER)
    for axis, (kind, unit) in enumerate(zip(kinds, units, strict=True), 1):
        centre = number(header, f"CRVAL{axis}") or 0.0
        is_possible = (
            abs(centre) * _ARCSECONDS[unit] <= (90 if kind.endswith(("DEC", "LAT", "LT")) else 720) * 3600
        )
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
            header[f"PC{axis}_{column}"] = _tidy(sign * axes[axis - 1, column - 1])
    header["LONPOLE"] = 180.0
    header["RADESYS"] = "ICRS"
    return header
