"""``bispectrum calibrate``."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.inputs import Inputs, spectra_of
from napari_bispectrum.cli.measuring import Search
from napari_bispectrum.cli.options import Overwrite
from napari_bispectrum.cli.outputs import Outputs, output_path
from napari_bispectrum.cli.terminal import progress, say_columns
from napari_bispectrum.errors import SettingError

if TYPE_CHECKING:
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.instrument import Instrument
    from napari_bispectrum.measurement import Measurement
    from napari_bispectrum.spectra.inputs import Inputs as Opened


def angle(text: str) -> str:
    """Check an angle now, not after the frames have been read."""
    from napari_bispectrum.io.options import plain_value

    try:
        plain_value("north_angle", text)
    except SettingError:
        raise BadParameter(
            f"give an angle with its unit, such as 1.5arcsec or 120deg, not {text!r}."
        ) from None
    return text


@dataclass(frozen=True, kw_only=True)
class Known(Group):
    """Keywords of `calibrate_instrument`."""

    panel = "Known pairs (repeat these for several, in the order of the objects)"

    separation: Annotated[
        list[str] | None, Option(parser=angle, metavar="ANGLE", help="Of the pair, when observed: 1.5arcsec.")
    ] = None
    position_angle: Annotated[
        list[str] | None, Option(parser=angle, metavar="ANGLE", help="East of north: 123.4deg.")
    ] = None
    separation_err: Annotated[
        list[str] | None, Option(parser=angle, metavar="ANGLE", help="The error of that separation.")
    ] = None
    position_angle_err: Annotated[
        list[str] | None, Option(parser=angle, metavar="ANGLE", help="The error of that angle.")
    ] = None


def calibrate(
    *,
    output: Annotated[
        Path,
        Option("--output", "-o", parser=output_path, metavar="PROFILE.toml", help="The profile to write."),
    ],
    drift: Annotated[
        bool, Option("--drift", help="The objects, after any known pairs, drift with the drive off.")
    ] = False,
    frame_time: Annotated[
        str | None, Option(metavar="TIME", help="From one frame of a drift to the next: 20ms.")
    ] = None,
    alt_az: Annotated[bool, Option("--alt-az", help="The mount is alt-azimuth, with no derotator.")] = False,
    companion: Annotated[int, Option(min=0, metavar="INDEX", help="Which one; 0 is the brightest.")] = 0,
    overwrite: Overwrite = False,
    known: Known,
    search: Search,
    inputs: Inputs,
) -> None:
    """Find the pixel scale and north from known pairs or a drift."""
    from napari_bispectrum.io import write_profile
    from napari_bispectrum.measurement import calibrate_instrument

    count = len(known.separation or ())
    if count != len(known.position_angle or ()) or not (count or drift):
        raise SettingError(
            "Give --separation and --position-angle once for each known pair, or give --drift."
        )
    of_pairs, of_drifts = _share_out(inputs, count, drift)
    outputs = Outputs([output], overwrite)
    outputs.check([file for _, files in of_pairs + of_drifts for file in files])
    pairs = [search.run(spectra_of(opened)) for opened, _ in of_pairs]
    with progress("Calibrating"):
        instrument = calibrate_instrument(
            pairs,
            **known.given(),
            mirrored=inputs.options.mirrored,
            companion=companion,
            drift=[cube for opened, _ in of_drifts for cube in _drift_cubes(opened)],
            frame_time=frame_time,
            alt_az=alt_az,
        )
    with outputs.writing():
        observation = (of_pairs + of_drifts)[0][0].targets[0].observation
        write_profile(instrument, output, observation=observation, overwrite=overwrite)
    say_columns([*(_pair_row(pair, companion) for pair in pairs), *_result_rows(instrument), *outputs.rows()])


def _share_out(inputs: Inputs, pairs: int, drift: bool) -> "tuple[list[tuple[Opened, list[Path]]], ...]":
    """The objects that show each pair, and those that drift. A single pair may have several cubes."""
    names = inputs.objects
    if pairs == 1 and not drift:
        return [inputs.open()], []
    if len(names) <= pairs if drift else len(names) != pairs:
        raise SettingError(
            f"There are {len(names)} objects for {pairs} known pairs{' and a drift' * drift}. "
            "Name one file, folder or quoted pattern for each pair, and then any drifts."
        )
    of_drifts = [replace(inputs, objects=names[pairs:], references=None).open()] if drift else []
    return [replace(inputs, objects=[name]).open() for name in names[:pairs]], of_drifts


def _drift_cubes(opened: "Opened") -> "list[Cube]":
    from napari_bispectrum.cube import Cube

    cubes = [each for each in opened.targets if isinstance(each, Cube)]
    if len(cubes) < len(opened.targets):
        raise SettingError("Saved spectra do not hold the star's motion. Give the frames of the drift.")
    if opened.options.given().keys() & {"frames", "crop"}:
        raise SettingError(
            "A drift is followed through all its frames, whole. Leave out --frames and --crop."
        )
    return cubes


def _pair_row(pair: "Measurement", companion: int) -> tuple[str, str]:
    row = pair.to_dict()["companions"][companion]
    return "Pair", ", ".join(f"{name} {row[name]:.3f} ± {row[f'{name}_err']:.3f} px" for name in ("dx", "dy"))


def _result_rows(instrument: "Instrument") -> list[tuple[str, str]]:
    from napari_bispectrum.report.text import with_error

    scale = with_error(1000 * (instrument.pixel_scale or 0), 1000 * (instrument.pixel_scale_err or 0), 4)
    label, direction = "North angle", instrument.north_angle
    if instrument.vertical_angle is not None:
        label, direction = "Zenith angle", instrument.vertical_angle
    parity = ("mirrored" if instrument.mirrored else "not mirrored") + (
        "" if instrument.parity_known else " (assumed)"
    )
    return [
        ("Pixel scale", f"{scale} mas"),
        (label, f"{with_error(direction or 0, instrument.north_angle_err or 0, 3)}°, {parity}"),
    ]
