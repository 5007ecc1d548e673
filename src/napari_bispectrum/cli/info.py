"""``bispectrum info``."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from napari_bispectrum.cli.groups import Flags
from napari_bispectrum.cli.inputs import open_parts
from napari_bispectrum.cli.options import AsJson
from napari_bispectrum.cli.terminal import say_columns, say_json
from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.notes import as_note
from napari_bispectrum.options import READING, Options, names

if TYPE_CHECKING:
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.instrument import Instrument, Observation
    from napari_bispectrum.spectra import Spectra

Record = dict[str, Any]

FORMAT_VERSION = 1
UNITS = {
    **dict.fromkeys(("height", "width"), "px"),
    **dict.fromkeys(("pixel_scale", "pixel_scale_err", "seeing"), "arcsec"),
    **dict.fromkeys(("wavelength", "bandwidth"), "nm"),
    **dict.fromkeys(("diameter", "obstruction", "fried_parameter"), "m"),
    **dict.fromkeys(
        ("north_angle", "north_angle_err", "vertical_angle", "ra", "dec", "latitude", "longitude"), "deg"
    ),
    **dict.fromkeys(("exposure", "duration"), "s"),
    "cutoff": "cycles/px",
}
# Most files have no use for these, which are shown only when they are known.
RARE = (
    *("channel", "top_down", "pixel_scale_err", "north_angle_err", "vertical_angle", "pier_side"),
    *("serial_number", "gain", "latitude", "longitude", "duration"),
)
# The cards of our products that say how they were made.
CARDS = {
    "creator": "CREATOR",
    "radius": "RADIUS",
    "inner_radius": "INNERRAD",
    "transfer": "TRANSFER",
    "seeing": "SEEING",
    "fried_parameter": "FRIED",
    "objective": "OBJECTIV",
    "method": "METHOD",
    "regularizer": "REGULARI",
    "alpha": "ALPHA",
    "iterations": "NITER",
    "stop_reason": "STOPPED",
    "content": "CONTENT",
    "tile": "TILE",
    "strength": "STRENGTH",
    "self_check": "CHECK",
    "agreement": "AGREE",
    "confirmed_period": "CONFIRMD",
    "beam": "BEAM",
}


def info(
    named: Annotated[
        list[str],
        Argument(metavar="FILE", help="Frames in any form, saved spectra, an image or a measurement."),
    ],
    *,
    as_json: AsJson = False,
    options: Annotated[Options, Flags(names(*READING))],
) -> None:
    """Show what was read, and the source of each value."""
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.io import as_cube, product_type
    from napari_bispectrum.spectra.inputs import open_inputs

    if len(named) == 1 and product_type(named[0]) in ("IMAGE", "MOSAIC", "MEAN", "MEASUREMENT"):
        if options.given():
            raise SettingError(
                f"{named[0]} is a finished product, which no option can change. Leave them out."
            )
        record = _of_product(named[0])
    else:
        parts, files = open_parts(named, options)
        if all(isinstance(part, Cube) for part in parts):
            record = _of_frames(as_cube(parts if len(parts) > 1 else parts[0]))
        elif len(parts) == 1 and not isinstance(parts[0], Cube):
            (spectra,) = open_inputs(parts, None, options).targets
            assert not isinstance(spectra, Cube)
            record = _of_spectra(str(files[0]), spectra)
        else:
            raise SettingError(
                f"{files[0]} holds saved spectra, which are shown one file at a time. Give it alone."
            )
    if as_json:
        typed = [as_note(note).to_dict() for note in record["notes"]]
        say_json({"format_version": FORMAT_VERSION, **record, "note_records": typed})
        return
    sources = record.pop("sources")
    del record["parity_known"]  # The source of `mirrored` tells it.
    del record["notes"]  # They have been given as warnings.
    for name in RARE:
        if record.get(name) is None:
            record.pop(name, None)
    say_columns(
        [name, _shown(name, value), *filter(None, [sources.get(name)])] for name, value in record.items()
    )


def _of_frames(cube: "Cube") -> Record:
    return {
        "path": cube.name,
        "kind": "frames",
        "files": len(cube.paths),
        **dict(zip(("frames", "height", "width"), cube.shape, strict=True)),
        "dtype": cube.dtype.name,
        "channel": cube.channel,
        "saturation": None if cube.saturation is None else float(cube.saturation),
        "top_down": cube.top_down,
        **_circumstances(cube.instrument, cube.observation),
        "notes": list(cube.notes),
    }


def _of_spectra(name: str, spectra: "Spectra") -> Record:
    header = spectra.cards("SPECTRA", FORMAT_VERSION)
    del header["CREATOR"]  # That would be this release, not the one that saved them.
    return _of_header(name, header, spectra.shape, spectra.instrument, spectra.observation)


def _of_product(name: str) -> Record:
    from astropy.io import fits

    from napari_bispectrum.io import interpret_header

    try:
        header = fits.getheader(name)
    except OSError as error:
        raise DataError(f"{name} is damaged or cut short ({error}). Make it again.") from error
    instrument, observation, _ = interpret_header(header)
    record = _of_header(name, header, (header.get("NAXIS2"), header.get("NAXIS1")), instrument, observation)
    for note in record["notes"]:
        warn(note)
    return record


def _of_header(
    name: str, header: Any, shape: tuple[Any, ...], instrument: "Instrument", observation: "Observation"
) -> Record:
    from napari_bispectrum.io import get_notes, texts_of

    return {
        "path": name,
        "kind": header["BSPTYPE"].lower(),
        **dict(zip(("frames", "height", "width"), (header.get("NFRAMES"), *shape), strict=True)),
        **_circumstances(instrument, observation),
        "inputs": list(texts_of(header, "INPUT")),
        "references": list(texts_of(header, "REFER")),
        **{key: header[card] for key, card in CARDS.items() if card in header},
        "notes": list(get_notes(header)),
    }


def _circumstances(instrument: "Instrument", observation: "Observation") -> Record:
    values = {
        each.name: getattr(part, each.name) for part in (observation, instrument) for each in fields(part)
    }
    values["cutoff"] = instrument.cutoff
    sources = {**observation.sources, **instrument.sources}
    if "mirrored" not in sources:
        if instrument.north_angle is None:
            values["mirrored"] = None
        else:
            sources["mirrored"] = "assumed"
    if instrument.cutoff is not None:
        sources["cutoff"] = "D/λ; undersampled" if instrument.cutoff > 0.5 else "D/λ"
    if "name" in sources:
        sources["instrument"] = sources.pop("name")
    values["parity_known"] = instrument.parity_known
    del values["sources"]
    return {"instrument" if name == "name" else name: value for name, value in values.items()} | {
        "sources": sources
    }


def _shown(name: str, value: Any) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{value:{'.7g' if isinstance(value, float) else ''}} {UNITS.get(name, '')}".rstrip()
