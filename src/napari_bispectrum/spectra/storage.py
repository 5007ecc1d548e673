"""The fields of `Spectra` in a FITS file. Nothing derived is stored, so later releases can derive it better."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from napari_bispectrum.errors import DataError, MissingFileError
from napari_bispectrum.frames import FrameCounts, FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import describe, note_from_text, product_type, write_fits
from napari_bispectrum.io.products.record import option_parts, read_options, with_observer_cards
from napari_bispectrum.notes import Note, as_note
from napari_bispectrum.recording import Recording
from napari_bispectrum.spectra.alignment import AlignedSums
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.sums import BispectrumSums, PowerSums
from napari_bispectrum.spectra.triplets import triplets_for

FORMAT_VERSION = 3
_POWER_ARRAYS = ("counts", "power", "floors", "scatter", "centred", "image", "window")
_COLOUR_ARRAYS = ("colour", "colour_error")
_NAMES, _NOTES = ("inputs", "reference_inputs"), ("target_notes", "reference_notes")
# The field of each bispectrum, with the prefix of its extensions and keys.
_BISPECTRA = {"bispectrum_sums": "", "reference_bispectrum": "reference_"}


def write_fields(
    spectra: Mapping[str, Any], header: fits.Header, path: str | PathLike[str], *, overwrite: bool
) -> None:
    """Save the fields of spectra, under the cards of their provenance."""
    options, of_options = option_parts(spectra["made_with"])
    header = header + options + describe(spectra["instrument"], spectra["observation"])
    header = with_observer_cards(header, spectra["observer_cards"])
    record: dict[str, Any] = {name: spectra[name] for name in _NAMES}
    record |= {name: [as_note(note).to_dict() for note in spectra[name]] for name in _NOTES}
    record |= {name: spectra[name].to_dict() for name in ("instrument", "observation", "source")}
    record["observer_cards"] = spectra["observer_cards"].tostring(padding=False, endcard=False)
    record["frame_counts"] = vars(spectra["frame_counts"])
    arrays: dict[str, Any] = {}
    for name, prefix in _BISPECTRA.items():
        if (sums := spectra[name]) is not None:
            record[f"{prefix}radius"] = sums.triplets.radius
            record[f"{prefix}inner_radius"] = sums.triplets.inner_radius
            arrays |= {
                f"{prefix}bispectrum_{part}": getattr(sums, part) for part in ("counts", "totals", "scatter")
            }
    for role in ("target", "reference"):
        if (sums := spectra[f"{role}_sums"]) is not None:
            record[role] = {"flux": sums.flux, "used": sums.used, "noise": asdict(sums.noise)}
            arrays |= {f"{role}_{name}": getattr(sums, name) for name in _POWER_ARRAYS + _COLOUR_ARRAYS}
            arrays |= {
                f"{role}_aligned": sums.aligned.totals,
                f"{role}_aligned_weights": sums.aligned.weights,
            }
    text = json.dumps(
        record, default=lambda value: value.item() if isinstance(value, np.generic) else dict(value)
    )
    # The record comes last, so that a file cut short cannot pass for one without a reference.
    arrays["record"] = np.frombuffer(text.encode(), np.uint8)
    log = fits.BinTableHDU(spectra["frame_log"].to_records(), name="FRAMES")
    images = [_image(array, name) for name, array in arrays.items() if array is not None]
    write_fits(
        fits.HDUList([fits.PrimaryHDU(header=header), log, *of_options, *images]), path, overwrite=overwrite
    )


def _image(array: np.ndarray, name: str) -> fits.ImageHDU:
    """Complex values are stored as real and imaginary parts in turn."""
    view = np.ascontiguousarray(array).view(array.real.dtype)
    # Astropy swaps the bytes of a writeable array in place, under any thread that is reading it.
    view.flags.writeable = False
    return fits.ImageHDU(view, name=name)


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of saved spectra, of any version."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist. Check the name.")
    if product_type(path) != "SPECTRA":
        raise DataError(
            f"{path} does not hold saved spectra. For frames, use read_cube and estimate_spectra."
        )
    try:
        with (
            warnings.catch_warnings(action="ignore", category=AstropyWarning),
            fits.open(path, memmap=False) as hdus,
        ):
            version = hdus[0].header["BSPFORMT"]
            if version <= FORMAT_VERSION:
                return _fields(hdus, version)
    except (OSError, EOFError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged or cut short ({error}). Estimate the spectra again.") from error
    raise DataError(f"{path} has format version {version}, from a later release. Upgrade napari-bispectrum.")


def _fields(hdus: fits.HDUList, version: int) -> dict[str, Any]:
    arrays = {
        hdu.name.lower(): hdu.data.astype(hdu.data.dtype.newbyteorder("="))
        for hdu in hdus
        if isinstance(hdu, fits.ImageHDU)
    }
    record = json.loads(arrays["record"].tobytes())
    if version == 1:
        _from_version_1(arrays, record)
    fields: dict[str, Any] = {
        f"{role}_sums": _power_sums(arrays, role, record[role])
        for role in ("target", "reference")
        if role in record
    }
    for name, prefix in _BISPECTRA.items():
        if f"{prefix}radius" in record:
            size = fields[f"{prefix or 'target_'}sums"].size
            triplets = triplets_for(size, record[f"{prefix}radius"], record[f"{prefix}inner_radius"])
            counts, totals, scatter = (
                arrays[f"{prefix}bispectrum_{part}"] for part in ("counts", "totals", "scatter")
            )
            # The kernels do not check their bounds.
            if totals.shape != (len(counts), 2, triplets.count) or scatter.shape != (3, triplets.count):
                raise ValueError("the bispectrum does not match its radii")
            fields[name] = BispectrumSums(triplets, counts, totals, scatter)
    return fields | {
        "instrument": Instrument.from_dict(record["instrument"]),
        "observation": Observation.from_dict(record["observation"]),
        "source": Recording.from_dict(record["source"]) if version > 1 else Recording(),
        "frame_counts": FrameCounts(**record["frame_counts"]),
        "frame_log": FrameLog.from_records(hdus["FRAMES"].data) if version > 1 else FrameLog(),
        "made_with": read_options(hdus[0].header, hdus),
        "observer_cards": fits.Header.fromstring(record.get("observer_cards", "")),
        **{name: tuple(record[name]) for name in _NAMES},
        **{name: tuple(map(Note.from_dict, record[name])) for name in _NOTES},
    }


def _power_sums(arrays: dict[str, np.ndarray], role: str, record: dict[str, Any]) -> PowerSums:
    parts: dict[str, Any] = {name: arrays[f"{role}_{name}"] for name in _POWER_ARRAYS}
    parts |= {name: arrays.get(f"{role}_{name}") for name in _COLOUR_ARRAYS}
    parts["centred"] = parts["centred"].view(complex)
    aligned = AlignedSums(arrays[f"{role}_aligned_weights"], arrays[f"{role}_aligned"].view(np.complex64))
    return PowerSums(
        **parts,
        aligned=aligned,
        used=record["used"],
        flux=record["flux"],
        noise=NoiseModel(**record["noise"]),
    )


def _from_version_1(arrays: dict[str, np.ndarray], record: dict[str, Any]) -> None:
    """There frames count alike, notes are plain text, and the recentred low frequencies are all of the aligned mean."""
    for name in _NOTES:
        record[name] = [note_from_text(text).to_dict() for text in record[name]]
    for role in {"target", "reference"} & set(record):
        counts = arrays[f"{role}_counts"] = arrays[f"{role}_counts"].astype(float)
        record[role]["used"] = int(counts.sum())
        centred = arrays[f"{role}_centred"].view(complex)
        reach = centred.shape[2] - 1
        rows, columns = np.arange(-reach, reach + 1)[:, None], np.arange(reach + 1)
        aligned = np.zeros(arrays[f"{role}_power"].shape, np.complex64)
        # They were centred on the field's corner.
        aligned[:, rows, columns] = centred * (1 - 2 * ((rows + columns) % 2))
        arrays[f"{role}_aligned"], arrays[f"{role}_aligned_weights"] = aligned.view(np.float32), counts
    arrays["bispectrum_counts"] = arrays["target_counts"]
