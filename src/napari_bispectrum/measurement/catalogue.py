"""The measures of many targets in one table, with the columns of a double-star paper."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import MaskedColumn, Table

from napari_bispectrum import __version__
from napari_bispectrum.measurement.codes import MeasureCode
from napari_bispectrum.measurement.result import SETTLED, Measurement
from napari_bispectrum.notes import Severity

FORMAT_VERSION = 1
# Arcseconds at which the limit is quoted.
NEAR, FAR = 0.2, 1.0
# Each column's unit, format and description. Text has no format.
COLUMNS: dict[str, tuple[Any, str | None, str]] = {
    "wds": (None, None, "WDS-style designation, from the J2000 coordinates"),
    "name": (None, None, "Name of the target"),
    "companion": (None, "d", "Which companion, the brightest being 1"),
    "epoch": (u.yr, ".4f", "Julian epoch"),
    "position_angle": (u.deg, ".2f", "Position angle, east of north"),
    "position_angle_err": (u.deg, ".2f", "Statistical error of the position angle"),
    "position_angle_cal_err": (u.deg, ".2f", "Its error from the calibration"),
    "separation": (u.arcsec, ".4f", "Separation"),
    "separation_err": (u.arcsec, ".4f", "Statistical error of the separation"),
    "separation_cal_err": (u.arcsec, ".4f", "Its error from the calibration"),
    "delta_mag": (u.mag, ".2f", "Magnitude difference"),
    "delta_mag_err": (u.mag, ".2f", "Error of the magnitude difference"),
    "flags": (None, None, "Q quadrant open, P parity unknown, S single, R resolved disc, W other warnings"),
    "filter": (None, None, "Name of the filter"),
    "wavelength": (u.nm, ".0f", "Centre of the filter"),
    "bandwidth": (u.nm, ".0f", "Width of the filter"),
    "aperture": (u.m, ".2f", "Diameter of the telescope"),
    "closest": (u.arcsec, ".4f", "Smallest separation at which a companion is ruled out"),
    "limit_near": (u.mag, ".1f", f"5 sigma limit on other companions at {NEAR} arcsec"),
    "limit_far": (u.mag, ".1f", f"5 sigma limit on other companions at {FAR} arcsec"),
    "limit_best": (u.mag, ".1f", "Deepest 5 sigma limit on other companions"),
}


def make_catalogue(measurements: Iterable[Measurement | Mapping[str, Any]]) -> Table:
    """A row for each companion and for each star found single, in order of right ascension and then of time.

    A target that could not be measured gets no row. What is not known is masked.

    Parameters
    ----------
    measurements
        Results of `measure`, or their ``to_dict()``, which is also what ``bispectrum measure --json`` prints.
    """
    return catalogue_table(row for each in measurements for row in catalogue_rows(each))


def catalogue_table(rows: Iterable[Mapping[str, Any]]) -> Table:
    """The table of rows from `catalogue_rows`."""
    rows = sorted(rows, key=lambda row: (row["wds"] or "~", row["name"], row["epoch"] or 0))
    table = Table(meta={"format_version": FORMAT_VERSION, "creator": f"napari-bispectrum {__version__}"})
    for name, (unit, form, description) in COLUMNS.items():
        kind = {None: str, "d": int}.get(form, float)
        values = [row.get(name) for row in rows]
        table[name] = MaskedColumn(
            np.array([value or kind() for value in values], kind),
            mask=[value is None or value == "" for value in values],
            unit=unit,
            format=form,
            description=description,
        )
    return table


def wds_designation(ra: float, dec: float) -> str:
    """HHMMM±DDMM: the right ascension to the nearest tenth of a minute, and the declination to an arcminute."""
    hours, tenths = divmod(round(ra * 40) % 14400, 600)
    degrees, minutes = divmod(round(abs(dec) * 60), 60)
    return f"{hours:02d}{tenths:03d}{'-' if dec < 0 else '+'}{degrees:02d}{minutes:02d}"


def catalogue_rows(measurement: Measurement | Mapping[str, Any]) -> list[dict[str, Any]]:
    """One target's rows, in strict JSON's types."""
    record = measurement.to_dict() if isinstance(measurement, Measurement) else measurement
    return list(_rows(record)) if record["contrast"] or record["companions"] else []


def _rows(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    ra, dec, files = record.get("ra"), record.get("dec"), record.get("inputs") or [""]
    shared = {name: record.get(name) for name in ("epoch", "filter", "wavelength", "bandwidth", "aperture")}
    shared["wds"] = None if ra is None or dec is None else wds_designation(ra, dec)
    shared["name"] = record.get("target") or PurePath(files[0]).stem
    shared |= _limits(record["contrast"])
    has_warnings = any(
        Severity[note["severity"].upper()] > Severity.INFO and note["code"] != MeasureCode.QUADRANT_OPEN
        for note in record.get("note_records", ())
    )
    last = "R" * bool(record.get("shape")) + "W" * has_warnings
    for number, companion in enumerate(record["companions"], 1):
        is_open = companion["quadrant_probability"] < SETTLED
        may_be_mirrored = companion["position_angle"] is not None and not record.get("parity_known", True)
        yield (
            shared | companion | {"companion": number, "flags": "Q" * is_open + "P" * may_be_mirrored + last}
        )
    if not record["companions"]:
        yield shared | {"flags": "S" + last}


def _limits(curve: list[Mapping[str, Any]]) -> dict[str, float]:
    if not curve:
        return {}
    depths = [row["delta_mag"] for row in curve]
    limits = {"limit_best": max(depths)}
    if curve[0]["separation"] is not None and max(depths) > 0:
        separations = [row["separation"] for row in curve]
        limits["closest"] = separations[np.flatnonzero(depths)[0]]
        for name, at in (("limit_near", NEAR), ("limit_far", FAR)):
            if separations[0] <= at <= separations[-1]:
                limits[name] = float(np.interp(at, separations, depths))
    return limits
