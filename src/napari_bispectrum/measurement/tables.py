"""The fit's plain numbers as tables, with units and provenance."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.utils.masked import Masked

from napari_bispectrum import __version__
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import describe
from napari_bispectrum.measurement.contrast import contrast_curve
from napari_bispectrum.measurement.core.limits import diameter_limit
from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.models import Disc
from napari_bispectrum.measurement.object_fit import ObjectFit, point_among
from napari_bispectrum.measurement.result import FORMAT_VERSION, Measurement
from napari_bispectrum.measurement.system import System
from napari_bispectrum.measurement.visibilities import visibility_profile
from napari_bispectrum.notes import as_note
from napari_bispectrum.spectra import Calibration, Spectra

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
    "separation_cal_err": (u.arcsec, ".5f", "Standard error from the calibration of the pixel scale"),
    "position_angle_cal_err": (u.deg, ".2f", "Standard error from the calibration of the orientation"),
}
SHAPE_COLUMNS: dict[str, tuple[Any, ...]] = {
    "major": (u.pix, ".3f", "Full width along the major axis"),
    "minor": (u.pix, ".3f", "Full width along the minor axis"),
    "angle": (u.deg, ".1f", "Of the major axis, from the columns' direction toward the rows'"),
    "major_err": (u.pix, ".3f", "Standard error of major"),
    "minor_err": (u.pix, ".3f", "Standard error of minor"),
    "angle_err": (u.deg, ".1f", "Standard error of angle"),
    "major_sky": (u.arcsec, ".5f", "Full width along the major axis"),
    "minor_sky": (u.arcsec, ".5f", "Full width along the minor axis"),
    "position_angle": (u.deg, ".1f", "Of the major axis, east of north"),
    "major_sky_err": (u.arcsec, ".5f", "Standard error, without that of the pixel scale"),
    "minor_sky_err": (u.arcsec, ".5f", "Standard error, without that of the pixel scale"),
    "position_angle_err": (u.deg, ".1f", "Standard error, without that of the orientation"),
    "limb_darkening": (None, ".2f", "The stated coefficient of the linear law"),
}
VISIBILITY_COLUMNS = {
    "frequency_px": (1 / u.pix, ".4f", "Cycles per pixel"),
    "frequency": (1 / u.arcsec, ".3f", "Cycles per arcsecond"),
    "squared_visibility": (None, ".4f", "The power over that of a point"),
    "squared_visibility_err": (None, ".4f", "Its standard error"),
    "model": (None, ".4f", "The same of the fitted object"),
}
CONTRAST_COLUMNS = {
    "separation_px": (u.pix, ".2f", "Distance from the primary"),
    "separation": (u.arcsec, ".4f", "Distance from the primary"),
    "delta_mag": (u.mag, ".2f", "5 sigma detection limit"),
}


def tabulate(
    spectra: Spectra,
    calibration: Calibration,
    found: ObjectFit | None,
    notes: tuple[str, ...],
    darkening: float,
) -> Measurement:
    """The measurement of an object, or empty tables for one that could not be fitted."""
    instrument, observation = spectra.instrument, spectra.observation
    scale = instrument.pixel_scale or np.nan
    epoch = _julian_epoch(observation.time) if observation.time else None
    width = None
    if (
        found
        and found.matches_mean
        and not (found.core.pair or found.core.disc or found.mean_star or found.light)
    ):
        width = diameter_limit(point_among(found.core.point, found.system.stars), darkening)
    meta = {
        "format_version": FORMAT_VERSION,
        "creator": f"napari-bispectrum {__version__}",
        "target": observation.target,
        "time": observation.time,
        "epoch": epoch,
        "frames": spectra.frames,
        "pixel_scale": instrument.pixel_scale,
        "wavelength": instrument.wavelength,
        "bandwidth": instrument.bandwidth,
        "filter": instrument.filter,
        "aperture": instrument.diameter,
        "ra": observation.ra,
        "dec": observation.dec,
        "north_angle": instrument.north_angle,
        "mirrored": bool(instrument.mirrored),
        "parity_known": bool(instrument.parity_known),
        "diameter_limit_px": width,
        "diameter_limit": width * instrument.pixel_scale if width and instrument.pixel_scale else None,
        "light_left_over": round(found.light.share[0], 3) if found and found.light else None,
        "seeing": None if calibration.seeing is None else float(calibration.seeing.value),
        "inputs": list(spectra.inputs),
        "references": list(spectra.reference_inputs),
        "notes": [str(note) for note in (*spectra.notes, *notes)],
        "note_records": [as_note(note).to_dict() for note in (*spectra.notes, *notes)],
    }
    header = spectra.cards("MEASUREMENT", FORMAT_VERSION, calibration, notes)
    header.extend(describe(instrument, observation))
    if width:
        header["DIAMLIM"] = (round(width, 4), "[pixel] 3 sigma limit on the primary's diameter")
    empty = Measurement(
        companions=_table(COMPANION_COLUMNS, np.empty((len(COMPANION_COLUMNS), 0)), meta),
        contrast=_table(CONTRAST_COLUMNS, np.empty((len(CONTRAST_COLUMNS), 0)), meta),
        notes=spectra.notes + notes,
        instrument=instrument,
        header=header,
        observation=observation,
    )
    if found is None:
        return empty
    forecast = contrast_curve(found, spectra.frames, instrument.pixel_scale)
    axis, frequency, *profile = visibility_profile(found)
    disc = found.core.disc
    return replace(
        empty,
        companions=_table(COMPANION_COLUMNS, _companions(found.system, instrument, epoch), meta),
        contrast=_table(
            CONTRAST_COLUMNS, [forecast.separations, forecast.separations * scale, forecast.curve], meta
        ),
        shape=_table(SHAPE_COLUMNS, _shape(disc, instrument)[:, None], meta) if disc else None,
        visibilities=_table(VISIBILITY_COLUMNS, [frequency, frequency / scale, *profile], {"axis": axis}),
        forecast=forecast if len(forecast.separations) else None,
    )


def _julian_epoch(time: str) -> float:
    # Unlike astropy's Time, this has no leap seconds to warn of when a camera's clock is years out.
    since_j2000 = datetime.fromisoformat(time).replace(tzinfo=None) - datetime(2000, 1, 1, 12)
    return 2000 + since_j2000 / timedelta(days=365.25)


def _companions(system: System, instrument: Instrument, epoch: float | None) -> np.ndarray:
    places, scale = system.stars.places[1:], instrument.pixel_scale or np.nan
    offsets = places @ (1, 1j)
    # The real part is the error of the logarithm of the separation, and the imaginary part that of the angle.
    polar = system.place_errors @ (1, 1j) / offsets
    angle = _position_angles(places, instrument)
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
            np.abs(offsets) * (instrument.pixel_scale_err or np.nan),
            np.where(np.isnan(angle), np.nan, instrument.north_angle_err or np.nan),
        ]
    )


def _shape(fit: VisibilityFit, instrument: Instrument) -> np.ndarray:
    disc = fit.model
    assert isinstance(disc, Disc)
    count, scale = len(disc.values), instrument.pixel_scale or np.nan
    covariance = fit.covariance[-count:, -count:] * max(1, fit.roughness)
    # A disc has no angle.
    angle = disc.angle if disc.stretch else np.nan
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    slopes = np.array([[1, cosine, sine], [1, -cosine, -sine], [0, -sine, cosine]])[:, :count]
    *logs, across = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    errors, turn = disc.axes * logs, np.degrees(across / (2 * abs(disc.stretch) or np.nan))
    (on_sky,) = _position_angles(np.array([(np.cos(angle), np.sin(angle))]), instrument) % 180
    in_frame = [*disc.axes, np.degrees(angle) % 180, *errors, turn]
    sky = [*disc.axes * scale, on_sky, *errors * scale, np.nan if np.isnan(on_sky) else turn]
    return np.array([*in_frame, *sky, disc.limb_darkening])


def _position_angles(places: np.ndarray, instrument: Instrument) -> np.ndarray:
    east, north = (np.full((2, 2), np.nan) if instrument.sky_axes is None else instrument.sky_axes) @ places.T
    return np.degrees(np.arctan2(east, north)) % 360


def _table(columns: dict[str, tuple], rows: Any, meta: dict[str, Any]) -> QTable:
    """A table in which NaN is masked."""
    table = QTable(meta=meta)
    for (name, (unit, form, description)), values in zip(columns.items(), rows, strict=True):
        column = values if unit is None else values * unit
        table[name] = Masked(column, mask=np.isnan(values)) if np.isnan(values).any() else column
        table[name].info.format, table[name].info.description = form, description
    return table
