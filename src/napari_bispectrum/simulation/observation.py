"""A whole simulated observation: a target, its reference star and the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import OutputError, SettingError
from napari_bispectrum.instrument import SEEING_WIDTH, Instrument
from napari_bispectrum.io import check_output, describe, write_fits
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.conditions import Conditions, check_conditions
from napari_bispectrum.simulation.detector import Detector, choose_detector
from napari_bispectrum.simulation.exposure import Tracking, check_tracking, expose
from napari_bispectrum.simulation.optics import PointSpread
from napari_bispectrum.simulation.randomness import Stream, generator
from napari_bispectrum.simulation.real_night import RealNight
from napari_bispectrum.simulation.recording import Recording
from napari_bispectrum.simulation.scenes import Scene, SceneLike, make_scene

_UNITS = {
    "diameter": u.m,
    "obstruction": u.m,
    "wavelength": u.nm,
    "bandwidth": u.nm,
    "pixel_scale": u.arcsec,
    "exposure": u.s,
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated frames, with the truth behind them.

    Attributes
    ----------
    target, reference
        The cubes. They tell only what a real observation would. ``reference`` is None if none was asked for.
    truth
        The scene as an image of the frames' shape and of unit sum, centred on ``shape // 2``.
    stars
        ``dx``, ``dy`` and ``delta_mag`` of every star, the primary first; None for an extended scene.
    detector
        The camera as it was set up.
    """

    target: Cube
    reference: Cube | None
    truth: np.ndarray
    stars: Table | None
    detector: Detector

    def write(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write object.fits, reference.fits and truth.fits to ``folder``, and return their paths.

        The folder is made if need be. Any stars are listed in the STARS extension of truth.fits.
        """
        folder = Path(folder).expanduser()
        files = {}
        for name, cube in (("object", self.target), ("reference", self.reference)):
            if cube is not None:
                header = describe(cube.instrument, cube.observation, shape=cube.shape)
                files[folder / f"{name}.fits"] = fits.HDUList(fits.PrimaryHDU(np.asarray(cube), header))
        header = describe(self.target.instrument, self.target.observation, shape=self.truth.shape)
        truth = files[folder / "truth.fits"] = fits.HDUList(fits.PrimaryHDU(self.truth, header))
        if self.stars is not None:
            truth.append(fits.BinTableHDU(self.stars, name="STARS"))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another."
            ) from error
        for path in files:
            check_output(path, overwrite=overwrite)
        for path, hdus in files.items():
            write_fits(hdus, path, overwrite=overwrite)
        return list(files)


def simulate(
    scene: SceneLike = "binary",
    *,
    frames: int = 100,
    shape: int | tuple[int, int] = 256,
    photons: float | None = None,
    detector: str | Detector = "emccd",
    diameter: u.Quantity = 8.1 * u.m,
    obstruction: u.Quantity | None = None,
    wavelength: u.Quantity = 832 * u.nm,
    bandwidth: u.Quantity | None = None,
    pixel_scale: u.Quantity = 10 * u.mas,
    exposure: u.Quantity = 60 * u.ms,
    north_angle: u.Quantity | float | None = 0.0,
    mirrored: bool = False,
    d_over_r0: float | None = None,
    seeing: u.Quantity | None = None,
    wind: u.Quantity | float | None = None,
    dispersion: tuple[float, float] | None = None,
    real_night: bool = False,
    conditions: Conditions | None = None,
    tracking: Tracking | None = None,
    recording: Recording | None = None,
    reference: SceneLike | bool | None = True,
    reference_frames: int | None = None,
    reference_photons: float | None = None,
    reference_d_over_r0: float | None = None,
    reference_dispersion: tuple[float, float] | None = None,
    reference_conditions: Conditions | None = None,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Simulation:
    """Simulate short exposures of a scene, and of a reference star, through Kolmogorov turbulence.

    Parameters
    ----------
    scene
        ``"star"``, ``"binary"``, ``"triple"``, ``"cluster"``, ``"satellite"``, ``"disc"``, ``"ring"``,
        ``"planet"`` or ``"asteroid"``, which scale with the frame and vary with the seed; a 2-D image, pixel
        for pixel; an `Ellipse`; or a list of stars as (dx, dy, delta_mag), in pixels from the frame's centre.
        If every delta_mag is above zero, a primary is added at the centre.
    frames, shape
        How many frames, and their side or (rows, columns).
    photons
        Photoelectrons a frame, counting those that miss the frame. By default 3×10⁴ from stars and 3×10⁶
        from an extended scene.
    detector
        ``"ccd"``, ``"cmos"``, ``"emccd"`` or ``"iccd"`` (an intensifier), whose gain is lowered if they would
        saturate; or a `Detector`.
    diameter, obstruction
        Of the aperture and of its central obstruction, which by default is 0.126 of it.
    wavelength, bandwidth
        Centre and full width of the filter. By default the light is monochromatic.
    pixel_scale
        Any sampling will do; pixels coarser than λ/2D alias.
    exposure
        Time from one frame to the next. The blur of the wind within a frame is set in ``conditions``.
    north_angle, mirrored
        The orientation that the cubes report, as in `Instrument`. A plain angle is in degrees.
    d_over_r0, seeing
        The turbulence at ``wavelength``: the diameter over the Fried parameter (20 by default), or the
        width of the seeing disc. Give one of them.
    wind
        Frozen flow along x, as a speed or in pupil diameters a frame. By default frames are independent.
    dispersion
        (dx, dy), in pixels, of the streak into which atmospheric dispersion draws every point.
    real_night
        Make what is left out typical, not ideal: `Conditions.typical`, a filter 4.8 % wide, a little
        dispersion, and a reference in other seeing, wind and dispersion.
    conditions
        Wind within a frame, changing seeing, cloud, a spider and fixed aberrations, as a `Conditions`.
    recording
        Debayering, resampling, overexposure and compression, as a `Recording`.
    tracking
        Offset, drift and jitter of both cubes, as a `Tracking`.
    reference
        True for a single star, False for no reference, or any scene.
    reference_frames, reference_photons, reference_d_over_r0, reference_dispersion, reference_conditions
        The reference's own, where they differ from the target's.
    seed
        The same seed and options give the same frames, on any number of cores.
    progress
        Called with the frames done and their total. An exception that it raises stops the work.
    """
    instrument = stated_instrument(
        north_angle,
        mirrored,
        diameter=diameter,
        obstruction=obstruction,
        wavelength=wavelength,
        bandwidth=bandwidth,
        pixel_scale=pixel_scale,
        exposure=exposure,
    )
    if seeing is not None:
        if d_over_r0 is not None:
            raise SettingError("seeing and d_over_r0 both set the turbulence. Give only one of them.")
        width = checks.number("seeing", checks.in_unit("seeing", seeing, u.rad), zero=True)
        d_over_r0 = width / SEEING_WIDTH * float(u.Quantity(diameter) / u.Quantity(wavelength))
    if isinstance(wind, u.Quantity | str):
        wind = (
            checks.in_unit("wind", wind, u.m / u.s) * (u.Quantity(exposure) / u.Quantity(diameter)).si.value
        )
    shift = check_tracking(tracking).reach

    drawn = make_scene(scene, shape, seed=seed)
    if photons is None:
        photons = 3e6 if drawn.stars is None else 3e4
    d_over_r0 = 20.0 if d_over_r0 is None else d_over_r0
    night = RealNight(seed) if real_night else None
    if night:
        instrument = night.filtered(instrument)
        conditions = conditions or Conditions.typical()
        dispersion = night.dispersion(instrument) if dispersion is None else dispersion
    dispersion = (0.0, 0.0) if dispersion is None else dispersion
    air = check_conditions(conditions)
    telescope_seed = seed if air.telescope_seed is None else air.telescope_seed
    series = [_Series("object", drawn, frames, photons, d_over_r0, dispersion, air, seed)]
    if reference is not False and reference is not None:
        own_seed = int(generator(seed, Stream.REFERENCE).integers(2**63))
        check_conditions(reference_conditions, "reference_conditions")
        own = (
            reference_frames,
            reference_photons,
            reference_d_over_r0,
            reference_dispersion,
            reference_conditions,
        )
        later = night.later(d_over_r0, dispersion, air) if night else (d_over_r0, dispersion, air)
        shared = (frames, photons, *later)
        settings: list[Any] = [
            same if given is None else given for given, same in zip(own, shared, strict=True)
        ]
        star = make_scene("star" if reference is True else reference, shape, seed=own_seed)
        series.append(_Series._make(["reference", star, *settings, own_seed]))

    spreads = [
        PointSpread(
            instrument,
            frames=one.frames,
            shape=shape,
            d_over_r0=one.d_over_r0,
            wind=wind,
            conditions=(
                replace(one.conditions, telescope_seed=telescope_seed)
                if one.conditions.telescope_seed is None
                else one.conditions
            ),
            reach=one.scene.reach + shift,
            seed=one.seed,
            keep=False,
        )
        for one in series
    ]
    peaks = (
        checks.number("photons", one.photons, zero=True) * spread.peak
        for one, spread in zip(series, spreads, strict=True)
    )
    camera = choose_detector(detector, max(peaks))
    cubes: list[Cube] = []

    def report(done: int, _: int) -> None:
        if progress:
            progress(sum(map(len, cubes)) + done, sum(one.frames for one in series))

    for one, spread in zip(series, spreads, strict=True):
        cubes.append(
            expose(
                spread,
                one.scene,
                photons=one.photons,
                detector=camera,
                dispersion=one.dispersion,
                tracking=tracking,
                recording=recording,
                role=one.role,
                seed=one.seed,
                progress=report,
            )
        )
    return Simulation(cubes[0], cubes[1] if cubes[1:] else None, drawn.truth, drawn.stars, camera)


class _Series(NamedTuple):
    """What differs between the target and its reference."""

    role: str
    scene: Scene
    frames: int
    photons: float
    d_over_r0: float
    dispersion: tuple[float, float]
    conditions: Conditions
    seed: int


def stated_instrument(
    north_angle: u.Quantity | float | None, mirrored: bool, **given: u.Quantity
) -> Instrument:
    """The instrument that the options of a simulation describe."""
    values: dict[str, Any] = {}
    for name, unit in _UNITS.items():
        optional = name in ("obstruction", "bandwidth")
        if given[name] is not None or not optional:
            values[name] = checks.number(name, checks.in_unit(name, given[name], unit), zero=optional)
    values.setdefault("obstruction", 1.024 * (values["diameter"] / 8.1))
    if north_angle is not None:
        angle = north_angle * u.deg if isinstance(north_angle, Real) else north_angle
        values["north_angle"] = checks.in_unit("north_angle", angle, u.deg)
    sources = dict.fromkeys(values, "simulation")
    return Instrument(name="simulator", mirrored=bool(mirrored), sources=sources, **values)
