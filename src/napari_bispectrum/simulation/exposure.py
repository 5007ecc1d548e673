"""The second stage: a scene, blurred by each point-spread function and read by a camera."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np
import scipy.fft

from napari_bispectrum.compute.threads import in_threads, thread_count
from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.detector import Detector, choose_detector
from napari_bispectrum.simulation.optics import BLOCK, PointSpread
from napari_bispectrum.simulation.randomness import Stream, generator
from napari_bispectrum.simulation.recording import Recording, check_recording
from napari_bispectrum.simulation.scenes import SceneLike, make_scene

# Arcseconds a second at the equator: a whole turn in a sidereal day.
_SIDEREAL_RATE = 360 * 3600 / 86164.0905


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """Where the telescope puts the scene, in pixels from the frame's centre.

    Attributes
    ----------
    offset
        (dx, dy) in the first frame.
    drift
        (dx, dy) gained steadily between the first frame and the last.
    jitter
        Standard deviation, along each axis, of a shift that is new in each frame.
    """

    offset: tuple[float, float] = (0.0, 0.0)
    drift: tuple[float, float] = (0.0, 0.0)
    jitter: float = 0.0

    def __post_init__(self) -> None:
        checks.pixel_pair("offset", self.offset)
        checks.pixel_pair("drift", self.drift)
        checks.number("jitter", self.jitter, zero=True)

    @property
    def reach(self) -> float:
        """About the largest shift along an axis."""
        return max(*np.abs(self.offset), *np.abs(np.add(self.offset, self.drift))) + 2 * self.jitter

    @classmethod
    def drive_off(cls, instrument: Instrument, *, declination: u.Quantity, frames: int) -> Self:
        """A star that the sky carries westward through the frame's centre, one frame every ``exposure``."""
        axes = instrument.sky_axes
        if axes is None or instrument.pixel_scale is None or instrument.exposure is None:
            raise SettingError("A drift with the drive off needs a north_angle, pixel_scale and exposure.")
        latitude = checks.in_unit("declination", declination, u.deg)
        if abs(latitude) > 90:
            raise SettingError(f"declination must be between −90° and 90°, not {declination}.")
        speed = _SIDEREAL_RATE * math.cos(math.radians(latitude)) / instrument.pixel_scale
        dx, dy = -axes[0] * speed * instrument.exposure * (checks.whole("frames", frames, 1) - 1)
        return cls(offset=(-dx / 2, -dy / 2), drift=(dx, dy))

    def shifts(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """(dx, dy) for each frame."""
        steady = np.add(self.offset, np.outer(np.linspace(0, 1, frames), self.drift))
        return steady + rng.normal(0, self.jitter, (frames, 2))


def expose(
    point_spread: PointSpread,
    scene: SceneLike = "star",
    *,
    photons: float = 3e4,
    detector: str | Detector = "emccd",
    dispersion: tuple[float, float] = (0.0, 0.0),
    tracking: Tracking | None = None,
    recording: Recording | None = None,
    role: str = "object",
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Cube:
    """Take one frame of ``scene`` through each point-spread function.

    The options are those of `simulate`; ``role`` is ``"object"`` or ``"reference"``. Give each cube its own
    ``seed``, or their noise will be alike.
    """
    drawn = make_scene(scene, point_spread.shape, seed=seed)
    photons = checks.number("photons", photons, zero=True)
    camera = choose_detector(detector, photons * point_spread.peak)
    recording = check_recording(recording)
    smear_x, smear_y = checks.pixel_pair("dispersion", dispersion)
    rows, columns = point_spread.shape
    field, total = point_spread.field, point_spread.frames
    shifts = check_tracking(tracking).shifts(total, generator(seed, Stream.TRACKING))

    fy, fx = point_spread.row_frequencies[:, None] / field, point_spread.column_frequencies / field
    spectrum = drawn.spectrum(point_spread.row_frequencies, point_spread.column_frequencies, field)
    pixel = np.sinc(fy) * np.sinc(fx)
    spectrum *= photons / field**2 * pixel * np.sinc(fx * smear_x + fy * smear_y)
    moving = np.ptp(shifts, axis=0).any()

    def ramps(shift: np.ndarray) -> list[np.ndarray]:
        return [
            np.exp(-2j * np.pi * f * d).astype(np.complex64) for f, d in zip((fx, fy), shift, strict=True)
        ]

    spectrum = math.prod(ramps(shifts[0]), start=spectrum.astype(np.complex64))
    # Coarse pixels are every so many samples of a grid that holds all frequencies, which aliases as they do.
    stride = math.ceil(len(fy) / field)
    grid = stride * field
    frames = np.empty((total, rows, columns), np.uint16)

    def take(block: int) -> None:
        rng = generator(seed, Stream.NOISE, block)
        padded = np.zeros((grid, len(fx)), np.complex64)
        for frame, transfer in enumerate(point_spread.transfer_functions(block), block * BLOCK):
            blurred = transfer * spectrum
            if moving:
                blurred = math.prod(ramps(shifts[frame] - shifts[0]), start=blurred)
            padded[point_spread.row_frequencies] = blurred
            image = scipy.fft.ifft(padded, axis=0, norm="forward")[: rows * stride : stride]
            image = scipy.fft.irfft(image, grid, norm="forward")[:, : columns * stride : stride]
            frames[frame] = camera.read(image, rng)

    blocks, batch = range(math.ceil(total / BLOCK)), 2 * thread_count()
    for first in blocks[::batch]:
        in_threads(take, blocks[first : first + batch])
        if progress:
            progress(min((first + batch) * BLOCK, total), total)
    name = f"simulated {drawn.name}"
    observation = Observation(target=name, role=role)
    return Cube(
        recording.store(frames, camera),
        name=name,
        instrument=point_spread.instrument,
        observation=observation,
    )


def check_tracking(tracking: Tracking | None) -> Tracking:
    """The tracking asked for, perfect by default."""
    if not isinstance(tracking, Tracking | None):
        raise SettingError(f"tracking must be a Tracking, such as Tracking(jitter=2), not {tracking!r}.")
    return tracking or Tracking()
