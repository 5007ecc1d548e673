"""``bispectrum simulate``."""

import inspect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.options import Overwrite
from napari_bispectrum.cli.outputs import Outputs, output_path
from napari_bispectrum.cli.terminal import progress, say_columns
from napari_bispectrum.errors import SettingError

if TYPE_CHECKING:
    from napari_bispectrum.simulation import Simulation


def _numbers(text: str, example: str) -> tuple[float, ...]:
    try:
        if text.count(",") == example.count(","):
            return tuple(map(float, text.split(",")))
    except ValueError:
        pass
    raise BadParameter(f"give numbers such as {example}, not {text!r}.")


def pixel_pair(text: str) -> tuple[float, ...]:
    return _numbers(text, "3,-1.5")


def star_offset(text: str) -> tuple[float, ...]:
    return _numbers(text, "12,-5.5,2")


def frame_shape(text: str) -> int | tuple[int, ...]:
    sides = text.split(",")
    if len(sides) > 2 or not all(side.isdecimal() for side in sides):
        raise BadParameter(f"give a side or ROWS,COLUMNS, such as 256 or 200,300, not {text!r}.")
    return tuple(map(int, sides)) if len(sides) == 2 else int(text)


@dataclass(frozen=True, kw_only=True)
class Series(Group):
    panel = "Frames"

    frames: Annotated[int, Option(metavar="COUNT", help="How many.")] = 100
    shape: Annotated[
        Any, Option(parser=frame_shape, metavar="SIDE|ROWS,COLUMNS", help="In pixels; 256 by default.")
    ] = None
    photons: Annotated[
        float | None, Option(metavar="NUMBER", help="A frame; by default 3e4 from stars, or else 3e6.")
    ] = None
    seed: Annotated[int, Option(metavar="NUMBER", help="The same seed gives the same frames.")] = 0


@dataclass(frozen=True, kw_only=True)
class Telescope(Group):
    panel = "Optics"

    diameter: Annotated[str, Option(metavar="LENGTH", help="Of the aperture.")] = "8.1m"
    obstruction: Annotated[
        str | None, Option(metavar="LENGTH", help="Its diameter; by default 0.126 of the aperture.")
    ] = None
    wavelength: Annotated[str, Option(metavar="LENGTH", help="Centre of the filter.")] = "832nm"
    bandwidth: Annotated[str | None, Option(metavar="LENGTH", help="Width of the filter; 0 by default.")] = (
        None
    )
    pixel_scale: Annotated[str, Option(metavar="ANGLE", help="Of a pixel.")] = "10mas"
    exposure: Annotated[str, Option(metavar="TIME", help="Of one frame.")] = "60ms"
    north_angle: Annotated[str, Option(metavar="ANGLE", help="From +y, counter-clockwise.")] = "0deg"
    mirrored: Annotated[bool, Option("--mirrored", help="Put east clockwise from north.")] = False


@dataclass(frozen=True, kw_only=True)
class Camera(Group):
    panel = "Detector"

    detector: Annotated[str, Option(metavar="NAME", help="ccd, cmos, emccd or iccd.")] = "emccd"
    gain: Annotated[float | None, Option(metavar="NUMBER", help="Counts per photoelectron.")] = None
    read_noise: Annotated[float | None, Option(metavar="NUMBER", help="In counts.")] = None
    clock_induced_charge: Annotated[
        float | None, Option(metavar="NUMBER", help="Spurious electrons a pixel and frame.")
    ] = None

    def chosen(self) -> Any:
        from napari_bispectrum.simulation import DETECTORS

        usual = DETECTORS.get(self.detector)
        changes = {name: value for name, value in self.given().items() if name != "detector"}
        if usual is None or not changes:
            return self.detector
        camera = replace(usual, **changes)
        # A Detector counts its noise in photoelectrons, but this flag is in counts in every command.
        return (
            camera if self.read_noise is None else replace(camera, read_noise=self.read_noise / camera.gain)
        )


@dataclass(frozen=True, kw_only=True)
class Atmosphere(Group):
    panel = "Atmosphere"

    d_over_r0: Annotated[
        float | None, Option(metavar="NUMBER", help="Diameter over Fried parameter; 20 by default.")
    ] = None
    seeing: Annotated[str | None, Option(metavar="ANGLE", help="Instead of that: 0.6arcsec.")] = None
    wind: Annotated[
        str | None, Option(metavar="SPEED", help="Frozen flow: 10m/s. By default, frames are independent.")
    ] = None
    isoplanatic_angle: Annotated[
        float | None,
        Option(metavar="PIXELS", help="Of a wide field; 16 by default. It makes an image file one."),
    ] = None
    dispersion: Annotated[
        Any, Option(parser=pixel_pair, metavar="DX,DY", help="The streak that it draws, in pixels.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Weather(Group):
    panel = "A real night (each is off, or typical with --real-night)"

    wind_blur: Annotated[
        float | None, Option(metavar="NUMBER", help="Fried parameters that the air moves within a frame.")
    ] = None
    wind_direction: Annotated[
        float | None, Option(metavar="DEGREES", help="Of that motion; by default each cube draws its own.")
    ] = None
    seeing_scatter: Annotated[float | None, Option(metavar="SHARE", help="How much the seeing changes.")] = (
        None
    )
    scintillation: Annotated[float | None, Option(metavar="SHARE", help="How much the light flickers.")] = (
        None
    )
    cloud: Annotated[float | None, Option(metavar="MAG", help="Mean extinction by passing cloud.")] = None
    spider: Annotated[int | None, Option(metavar="COUNT", help="Vanes across the aperture.")] = None
    aberrations: Annotated[float | None, Option(metavar="RADIANS", help="Fixed wavefront error, RMS.")] = None


@dataclass(frozen=True, kw_only=True)
class Storage(Group):
    panel = "Recording"

    debayer: Annotated[bool, Option("--debayer", help="Interpolate between a mosaic's green pixels.")] = False
    resample: Annotated[bool, Option("--resample", help="Interpolate to half a pixel away.")] = False
    overexposure: Annotated[
        float | None, Option(metavar="NUMBER", help="A typical frame's peak over the level that clips.")
    ] = None
    jpeg: Annotated[int | None, Option(metavar="QUALITY", help="Compress to 8-bit JPEG: 1 to 100.")] = None


@dataclass(frozen=True, kw_only=True)
class Pointing(Group):
    panel = "Tracking (in pixels)"

    offset: Annotated[
        Any, Option(parser=pixel_pair, metavar="DX,DY", help="From the centre, in the first frame.")
    ] = None
    drift: Annotated[Any, Option(parser=pixel_pair, metavar="DX,DY", help="Gained by the last frame.")] = None
    jitter: Annotated[float | None, Option(metavar="NUMBER", help="Scatter from frame to frame.")] = None


@dataclass(frozen=True, kw_only=True)
class ReferenceStar(Group):
    panel = "Reference star (by default, observed as the target is)"

    reference: Annotated[bool, Option(help="Whether to simulate one.")] = True
    reference_frames: Annotated[int | None, Option(metavar="COUNT", help="Its frames.")] = None
    reference_photons: Annotated[float | None, Option(metavar="NUMBER", help="Its photons.")] = None
    reference_d_over_r0: Annotated[float | None, Option(metavar="NUMBER", help="Its turbulence.")] = None
    reference_dispersion: Annotated[Any, Option(parser=pixel_pair, metavar="DX,DY", help="Its streak.")] = (
        None
    )


def simulate(
    scene: Annotated[
        str | None,
        Argument(
            metavar="SCENE",
            help="binary (default), star, triple, cluster, satellite, disc, ring, planet, asteroid or an image "
            "file; or a wide field: sun, moon, giant or ground.",
        ),
    ] = None,
    *,
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            parser=output_path,
            metavar="FOLDER",
            help="For object.fits, reference.fits and truth.fits.",
        ),
    ],
    companion: Annotated[
        list[Any] | None,
        Option(
            parser=star_offset,
            metavar="DX,DY,DMAG",
            help="A star with this companion is the scene. May be repeated.",
        ),
    ] = None,
    real_night: Annotated[
        bool,
        Option(
            "--real-night",
            help="Typical wind, weather, filter and optics, and a reference in other seeing and wind.",
        ),
    ] = False,
    overwrite: Overwrite = False,
    series: Series,
    telescope: Telescope,
    camera: Camera,
    atmosphere: Atmosphere,
    weather: Weather,
    storage: Storage,
    pointing: Pointing,
    star: ReferenceStar,
) -> None:
    """Simulate a target and its reference star."""
    from napari_bispectrum.simulation import SCENES, WIDE_SCENES, Conditions, Recording, Tracking

    if scene and companion:
        raise SettingError(f"--companion sets the scene, so it cannot go with {scene}. Give one of them.")
    from napari_bispectrum.io.products.saved import one_image

    if not star.reference and len(star.given()) > 1:
        raise SettingError("--no-reference leaves no star for the other --reference options. Leave it out.")
    is_wide = scene in WIDE_SCENES or atmosphere.isoplanatic_angle is not None
    is_file = scene and scene not in SCENES + WIDE_SCENES and (Path(scene).suffix or Path(scene).exists())
    image = one_image(scene) if scene and is_file else None
    outputs = Outputs(
        simulated_paths(output, has_reference=star.reference and not is_wide), overwrite, output
    )
    outputs.check(() if image is None else image.paths)

    options = series.given() | telescope.given() | atmosphere.given() | star.given()
    simulation = (_observe_wide_field if is_wide else observe)(
        companion or scene or "binary" if image is None else image[0],
        detector=camera.chosen(),
        tracking=Tracking(**pointing.given()) if pointing.given() else None,
        real_night=real_night,
        conditions=(Conditions.typical if real_night else Conditions)(**weather.given()),
        recording=Recording(**storage.given()),
        **options,
    )
    with outputs.writing():
        simulation.write(output, overwrite=overwrite)
    say_columns([*truth_rows(simulation), *outputs.rows()])


def simulated_paths(folder: Path, *, has_reference: bool = True) -> list[Path]:
    names = ("object", "reference", "truth") if has_reference else ("object", "truth")
    return [folder / f"{name}.fits" for name in names]


def observe(scene: Any, **options: Any) -> "Simulation":
    """`simulate`, with a progress bar."""
    from napari_bispectrum import simulation

    with progress("Simulating") as update:
        return simulation.simulate(scene, **options, progress=update)


def _observe_wide_field(
    scene: Any, *, real_night: bool, reference: bool = False, **options: Any
) -> "Simulation":
    """`simulate_wide_field`, with a progress bar. ``real_night`` has already set the conditions."""
    from napari_bispectrum.simulation import simulate_wide_field

    if unfit := sorted(options.keys() - inspect.signature(simulate_wide_field).parameters.keys()):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unfit)
        raise SettingError(f"A wide field is simulated without {flags}. Leave that out.")
    with progress("Simulating") as update:
        return simulate_wide_field(scene, **options, progress=update)


def truth_rows(simulation: "Simulation") -> list[tuple[str, str]]:
    frames, height, width = simulation.target.shape
    rows = [("Simulated", f"{frames} frames of {width}×{height} px")]
    for number, (dx, dy, delta_mag) in enumerate(() if simulation.stars is None else simulation.stars[1:], 1):
        rows.append((f"Companion {number}", f"dx {dx:g} px, dy {dy:g} px, Δm {delta_mag:g}"))
    return rows
