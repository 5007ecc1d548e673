"""The fit's plain numbers as tables, with units and provenance."""

from datetime import datetime, timedelta
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.utils.masked import Masked

from napari_bispectrum import __version__
from napari_bispectrum.io import describe
from napari_bispectrum.measurement.result import FORMAT_VERSION, Measurement
from napari_bispectrum.measurement.system import System
from napari_bispectrum.notes import as_note
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.provenance import product_header

MAGNITUDES_PER_LOG = 2.5 / np.log(10)
# Each column's unit, format and description.
COMPANION_COLUMNS: dict[str, tuple[Any, str, str]] = {
    "dx": (u.pix, ".3f", "Offset from the primary along the columns"),
    "dy": (u.pix, ".3f", "Offset from the primary along the rows"),
    "dx_err": (u.pix, ".3f", "Standard error of dx"),
    "dy_err": (u.pix, ".3f", "Standard error of dy"),
    "separation": (u.arcsec, ".5f", "Distance from the primary"),
    "separation_err": (u.arcsec, ".5f", "Standard error, without that of the pixel scale"),
    "position_angle": (u.deg, ".2f", "East of north"),
    "position_angle_err": (u.deg, ".2f", "Standard error, without that of the orientation"),
    "delta_mag": (u.mag, ".3f", "Companion minus primary"),
    "delta_mag_err": (u.mag, ".3f", "Standard error of delta_mag"),
    "significance": (None, ".1f", "Flux over the noise at that place"),
    "quadrant_probability": (None, ".4f", "That the companion is on this side, not the opposite one"),
    "epoch": (u.yr, ".4f", "Julian epoch of the start of the series"),
}
CONTRAST_COLUMNS = {
    "separation_px": (u.pix, ".2f", "Distance from the primary"),
    "separation": (u.arcsec, ".4f", "Distance from the primary"),
    "delta_mag": (u.mag, ".2f", "5 sigma detection limit"),
}


def tabulate(
    spectra: Spectra, system: System | None, curve: tuple[np.ndarray, np.ndarray], notes: tuple[str, ...]
) -> Measurement:
    """The measurement of a system of stars, or of an object that is none."""
    instrument, observation = spectra.instrument, spectra.observation
    scale = instrument.pixel_scale or np.nan
    epoch = _julian_epoch(observation.time) if observation.time else None
    meta = {
        "format_version": FORMAT_VERSION,
        "creator": f"napari-bispectrum {__version__}",
        "target": observation.target,
        "time": observation.time,
        "epoch": epoch,
        "frames": spectra.frames,
        "pixel_scale": instrument.pixel_scale,
        "wavelength": instrument.wavelength,
        "filter": instrument.filter,
        "north_angle": instrument.north_angle,
        "mirrored": bool(instrument.mirrored),
        "seeing": None if spectra.seeing is None else float(spectra.seeing.value),
        "inputs": list(spectra.inputs),
        "references": list(spectra.reference_inputs),
        "notes": [str(note) for note in (*spectra.notes, *notes)],
        "note_records": [as_note(note).to_dict() for note in (*spectra.notes, *notes)],
    }
    companions = np.empty((len(COMPANION_COLUMNS), 0))
    if system is not None and len(system.stars) > 1:
        companions = _companions(system, scale, instrument.sky_axes, epoch)
    header = product_header(spectra, "MEASUREMENT", FORMAT_VERSION, notes)
    header.extend(describe(instrument, observation))
    return Measurement(
        companions=_table(COMPANION_COLUMNS, companions, meta),
        contrast=_table(CONTRAST_COLUMNS, [curve[0], curve[0] * scale, curve[1]], meta),
        notes=spectra.notes + notes,
        instrument=instrument,
        header=header,
    )


def _julian_epoch(time: str) -> float:
    # Unlike astropy's Time, this has no leap seconds to warn of when a camera's clock is years out.
    since_j2000 = datetime.fromisoformat(time).replace(tzinfo=None) - datetime(2000, 1, 1, 12)
    return 2000 + since_j2000 / timedelta(days=365.25)


def _companions(system: System, scale: float, sky_axes: np.ndarray | None, epoch: float | None) -> np.ndarray:
    places = system.stars.places[1:]
    offsets = places @ (1, 1j)
    # The real part is the error of the logarithm of the separation, and the imaginary part that of the angle.
    polar = system.place_errors @ (1, 1j) / offsets
    east, north = (np.full((2, 2), np.nan) if sky_axes is None else sky_axes) @ places.T
    angle = np.degrees(np.arctan2(east, north)) % 360
    return np.array(
        [
            *places.T,
            *np.linalg.norm(system.place_errors, axis=0).T,
            np.abs(offsets) * scale,
            np.abs(offsets) * scale * np.linalg.norm(polar.real, axis=0),
            angle,
            np.where(np.isnan(angle), np.nan, np.degrees(np.linalg.norm(polar.imag, axis=0))),
            -MAGNITUDES_PER_LOG * np.log(system.stars.fluxes[1:]),
            MAGNITUDES_PER_LOG * system.log_flux_errors,
            system.significance,
            system.probability,
            np.full(len(places), epoch or np.nan),
        ]
    )


def _table(columns: dict[str, tuple], rows: Any, meta: dict[str, Any]) -> QTable:
    """A table in which NaN is masked."""
    table = QTable(meta=meta)
    for (name, (unit, form, description)), values in zip(columns.items(), rows, strict=True):
        column = values if unit is None else values * unit
        table[name] = Masked(column, mask=np.isnan(values)) if np.isnan(values).any() else column
        table[name].info.format, table[name].info.description = form, description
    return table
