"""A simulated burst of the Sun, the Moon, a large planet or a scene on the ground."""

import math
from collections.abc import Callable
from dataclasses import replace

import astropy.units as u
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import fourier_shift

from napari_bispectrum.compute.threads import in_threads, thread_count
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.instrument import Observation
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.conditions import Conditions, check_conditions
from napari_bispectrum.simulation.detector import Detector, choose_detector
from napari_bispectrum.simulation.exposure import Tracking, check_tracking
from napari_bispectrum.simulation.landscapes import LANDSCAPES, WIDE_SCENES
from napari_bispectrum.simulation.layers import LayeredAir
from napari_bispectrum.simulation.observation import Simulation, stated_instrument
from napari_bispectrum.simulation.randomness import Stream, generator
from napari_bispectrum.simulation.recording import Recording, check_recording

# The scene is drawn this far beyond the frame whatever the options, so that a seed always gives the same one.
_SURROUND = 64


def simulate_wide_field(
    scene: str | ArrayLike = "sun",
    *,
    frames: int = 50,
    shape: int | tuple[int, int] = 256,
    photons: float = 5000.0,
    detector: str | Detector = "cmos",
    diameter: u.Quantity = 0.3 * u.m,
    obstruction: u.Quantity | None = None,
    wavelength: u.Quantity = 550 * u.nm,
    pixel_scale: u.Quantity = 0.15 * u.arcsec,
    exposure: u.Quantity = 5 * u.ms,
    north_angle: u.Quantity | float | None = 0.0,
    mirrored: bool = False,
    d_over_r0: float = 5.0,
    isoplanatic_angle: float = 16.0,
    conditions: Conditions | None = None,
    tracking: Tracking | None = None,
    recording: Recording | None = None,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Simulation:
    """Simulate short exposures of a scene so wide that each part of it is blurred and moved in its own way.

    The light is monochromatic, frames are independent, and there is no reference star. The options are those
    of `simulate`, apart from these.

    Parameters
    ----------
    scene
        ``"sun"``, ``"moon"``, ``"giant"`` (a planet) or ``"ground"``, which vary with the seed; or an image,
        whose middle the frame shows, and which is mirrored at its edges if need be.
    photons
        Photoelectrons a frame in one pixel of a bright part of the scene: its 90th percentile.
    isoplanatic_angle
        The distance, in pixels, over which the wavefront changes by one radian RMS.
    """
    instrument = stated_instrument(
        north_angle,
        mirrored,
        diameter=diameter,
        obstruction=obstruction,
        wavelength=wavelength,
        bandwidth=None,
        pixel_scale=pixel_scale,
        exposure=exposure,
    )
    assert instrument.cutoff and instrument.diameter
    hole = (instrument.obstruction or 0) / instrument.diameter
    if hole > 0.9:
        raise SettingError("obstruction must be between 0 and 0.9 of the diameter.")
    shape, total = checks.frame_shape(shape), checks.whole("frames", frames, 1)
    seed = checks.whole("seed", seed, 0)
    conditions, recording = check_conditions(conditions), check_recording(recording)
    if conditions.telescope_seed is None:
        conditions = replace(conditions, telescope_seed=seed)
    if checks.number("isoplanatic_angle", isoplanatic_angle) < 2:
        raise SettingError(f"isoplanatic_angle must be at least 2 pixels, not {isoplanatic_angle}.")
    turbulence = checks.number("d_over_r0", d_over_r0, zero=True)
    air = LayeredAir(shape, instrument.cutoff, hole, turbulence, isoplanatic_angle, conditions)
    shifts = check_tracking(tracking).shifts(total, generator(seed, Stream.TRACKING))

    slack = math.ceil(abs(shifts).max()) + 8
    world = _world(scene, shape, air.margin + slack, seed)
    truth = _middle(world, shape)
    world = world * (checks.number("photons", photons) / (np.percentile(truth, 90) or world.max()))
    camera = choose_detector(detector, float(world.max()))
    seeing, light = conditions.seeing_factors(total, seed), conditions.transparency(total, seed)
    spectrum = scipy.fft.rfft2(world)

    def take(frame: int) -> np.ndarray:
        moved = world
        if shifts[frame].any():
            moved = scipy.fft.irfft2(
                fourier_shift(spectrum, shifts[frame, ::-1], world.shape[1]), world.shape
            )
        rng = generator(seed, Stream.ATMOSPHERE, frame)
        image = air.observe(moved[slack:-slack, slack:-slack], seeing[frame], rng)
        return camera.read(image * light[frame], generator(seed, Stream.NOISE, frame))

    taken = np.empty((total, *shape), np.uint16)
    for first in range(0, total, thread_count()):
        last = min(first + thread_count(), total)
        taken[first:last] = in_threads(take, range(first, last))
        if progress:
            progress(last, total)
    name = f"simulated {scene if isinstance(scene, str) else 'image'}"
    observation = Observation(target=name, role="object")
    cube = Cube(recording.store(taken, camera), name=name, instrument=instrument, observation=observation)
    return Simulation(cube, None, truth / truth.sum(), None, camera)


def _world(scene: str | ArrayLike, shape: tuple[int, int], margin: int, seed: int) -> np.ndarray:
    """The scene, with a margin round the frame."""
    if isinstance(scene, str):
        if scene not in LANDSCAPES:
            raise SettingError(
                f"There is no wide scene {scene!r}. Give {', '.join(WIDE_SCENES)} or an image."
            )
        drawn = (shape[0] + 2 * _SURROUND, shape[1] + 2 * _SURROUND)
        image = LANDSCAPES[scene](drawn, min(shape), generator(seed, Stream.SCENE))
    else:
        image = np.asarray(scene, float)
        if image.ndim != 2 or not (np.isfinite(image).all() and image.min() >= 0 and image.any()):
            raise DataError(
                "A wide scene must be a name, or a finite 2-D image with light and no negative value."
            )
    wanted = (shape[0] + 2 * margin, shape[1] + 2 * margin)
    lacking = [(max(size - own, 0) // 2 + 1,) * 2 for size, own in zip(wanted, image.shape, strict=True)]
    return _middle(np.pad(image, lacking, "reflect"), wanted)


def _middle(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    top, left = (own // 2 - size // 2 for own, size in zip(image.shape, shape, strict=True))
    return image[top : top + shape[0], left : left + shape[1]]
