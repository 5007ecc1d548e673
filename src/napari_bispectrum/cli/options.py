"""The arguments and options that commands share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.errors import SettingError

if TYPE_CHECKING:
    from napari_bispectrum.spectra import NoiseModel

Objects = Annotated[
    list[str],
    Argument(
        metavar="OBJECT", help="Cubes, folders, globs or single frames of the target, or saved spectra."
    ),
]
References = Annotated[
    list[str] | None,
    Option(
        "--reference",
        "-r",
        metavar="PATH",
        help="Frames or spectra of a single star nearby. May be repeated.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]


def frame_range(text: str) -> slice:
    """Parse START:STOP or START:STOP:STEP."""
    try:
        if ":" in text:
            return slice(*(int(part) if part.strip() else None for part in text.split(":")))
    except (TypeError, ValueError):
        pass
    raise BadParameter(f"give START:STOP, such as 100:600 or :500, not {text!r}.")


def crop_box(text: str) -> tuple[int, ...]:
    """Parse X,Y,WIDTH,HEIGHT."""
    parts = text.split(",")
    if len(parts) != 4 or not all(part.strip().isdecimal() for part in parts):
        raise BadParameter(f"give four whole numbers, such as 100,80,256,256, not {text!r}.")
    return tuple(map(int, parts))


@dataclass(frozen=True, kw_only=True)
class Optics(Group):
    """Keywords of `read_cube`."""

    panel = "Optics (these overrule the header)"

    pixel_scale: Annotated[str | None, Option(metavar="ANGLE", help="Of a pixel in the file: 10mas.")] = None
    wavelength: Annotated[str | None, Option(metavar="LENGTH", help="Centre of the filter: 832nm.")] = None
    bandwidth: Annotated[str | None, Option(metavar="LENGTH", help="Width of the filter: 40nm.")] = None
    diameter: Annotated[str | None, Option(metavar="LENGTH", help="Of the aperture: 8.1m.")] = None
    obstruction: Annotated[str | None, Option(metavar="LENGTH", help="Its diameter: 1.02m.")] = None
    exposure: Annotated[str | None, Option(metavar="TIME", help="Of one frame: 60ms.")] = None
    north_angle: Annotated[
        str | None, Option(metavar="ANGLE", help="From +y to north, counter-clockwise: 30deg.")
    ] = None
    mirrored: Annotated[bool | None, Option(help="Whether east is clockwise from north.")] = None
    pier_side: Annotated[str | None, Option(metavar="NAME", help="On a German mount: east or west.")] = None
    ra: Annotated[str | None, Option("--ra", metavar="ANGLE", help="Of the target: 18:44:20.3.")] = None
    dec: Annotated[str | None, Option("--dec", metavar="ANGLE", help="Of the target: +39:40:12.")] = None
    latitude: Annotated[str | None, Option(metavar="ANGLE", help="Of the site: 48.2deg.")] = None
    longitude: Annotated[str | None, Option(metavar="ANGLE", help="Of the site, eastward: -70.7deg.")] = None
    profile: Annotated[
        str | None,
        Option(
            "--profile", metavar="NAME", help="Fills the header's gaps: alopeke, zorro, nessi or a TOML file."
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Layout(Group):
    """Keywords of `read_cube`."""

    panel = "Files"

    hdu: Annotated[str | None, Option("--hdu", metavar="NAME", help="Number or name of the FITS HDU.")] = None
    channel: Annotated[
        str | None, Option(metavar="NAME", help="Of colour frames: red, green, blue, mean, raw or an index.")
    ] = None
    byte_order: Annotated[str | None, Option(metavar="NAME", help="Of a 16-bit SER file: little or big.")] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class Cleaning(Group):
    """Keywords of `estimate_spectra`."""

    panel = "Frames"

    dark: Annotated[str | None, Option(metavar="PATH", help="A dark or bias: a frame or a cube.")] = None
    flat: Annotated[str | None, Option(metavar="PATH", help="A flat: a frame or a cube.")] = None
    bad_pixels: Annotated[str | None, Option(metavar="PATH", help="A mask, not zero at faulty pixels.")] = (
        None
    )
    frames: Annotated[
        Any, Option(parser=frame_range, metavar="START:STOP", help="Of each cube of the target, from 0.")
    ] = None
    crop: Annotated[
        Any, Option(parser=crop_box, metavar="X,Y,W,H", help="The part of the target's frames to use.")
    ] = None
    keep: Annotated[float, Option(metavar="FRACTION", help="Keep only the sharpest frames.")] = 1.0
    gamma: Annotated[
        float,
        Option(metavar="NUMBER", help="Undo a gamma curve: stored = light ** gamma. Video has about 0.45."),
    ] = 1.0
    repair: Annotated[bool, Option(help="Find and repair hot pixels and cosmic rays.")] = True


@dataclass(frozen=True, kw_only=True)
class Noise(Group):
    """The ``noise`` of `estimate_spectra`."""

    panel = "Detector (by default, estimated from the frames)"

    gain: Annotated[
        float | None, Option(metavar="NUMBER", help="Counts per photoelectron, with any multiplication.")
    ] = None
    detector: Annotated[str | None, Option(metavar="NAME", help="With --gain: ccd, cmos or emccd.")] = None
    read_noise: Annotated[float | None, Option(metavar="NUMBER", help="With --gain: in counts.")] = None

    def model(self) -> "NoiseModel | None":
        from napari_bispectrum.spectra import NoiseModel

        if self.given() and self.gain is None:
            raise SettingError("--detector and --read-noise need --gain. Give it, or leave them out.")
        return NoiseModel(**self.given()) if self.given() else None


@dataclass(frozen=True, kw_only=True)
class Radii(Group):
    """Keywords of `estimate_spectra`."""

    panel = "Radii (in cycles across the field)"

    radius: Annotated[
        float | None, Option(metavar="NUMBER", help="The highest frequency. By default, from the data.")
    ] = None
    inner_radius: Annotated[
        float | None, Option(metavar="NUMBER", help="The longest short side of a triplet.")
    ] = None
