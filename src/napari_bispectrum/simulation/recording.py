"""What a camera's software does to frames before they reach the disk. Most of it colours their noise."""

import io
from dataclasses import dataclass

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.detector import Detector

# Where an observer would put a typical frame's brightest pixel on an 8-bit scale.
_GOOD_EXPOSURE = 0.6


@dataclass(frozen=True, kw_only=True)
class Recording:
    """Steps between the sensor and the file, taken in this order. All are off by default.

    Attributes
    ----------
    overexposure
        The brightest pixel of a typical frame over the level at which pixels clip. Above 1, most frames clip.
    debayer
        Keep the green pixels of a Bayer mosaic, and fill the others from their four neighbours.
    resample
        Interpolate linearly to half a pixel further along both axes, as a program that centres frames may.
    jpeg
        Scale each cube to 8 bits, and compress its frames at this quality, from 1 to 100.
    """

    overexposure: float | None = None
    debayer: bool = False
    resample: bool = False
    jpeg: int | None = None

    def __post_init__(self) -> None:
        if self.overexposure is not None:
            checks.number("overexposure", self.overexposure)
        if self.jpeg is not None and checks.whole("jpeg", self.jpeg, 1) > 100:
            raise SettingError(f"jpeg must be a quality from 1 to 100, not {self.jpeg}.")

    def store(self, frames: np.ndarray, camera: Detector) -> np.ndarray:
        """The frames of ``camera`` as the file holds them."""
        if self == Recording():
            return frames
        peak = max(float(np.median(frames.max(axis=(1, 2)))) - camera.bias, 1)
        black = max(camera.bias - 3 * camera.read_noise * camera.gain, 0)
        white = min(camera.bias + peak / (self.overexposure or _GOOD_EXPOSURE), camera.saturation)
        stored = np.empty(frames.shape, np.uint8 if self.jpeg else frames.dtype)
        for number, counts in enumerate(frames):
            frame = counts.astype(np.float32)
            if self.overexposure:
                frame = np.minimum(frame, white)
            if self.debayer:
                frame = _green_interpolated(frame)
            if self.resample:
                wide = np.pad(frame, (1, 0), "edge")
                frame = (wide[1:, 1:] + wide[:-1, 1:] + wide[1:, :-1] + wide[:-1, :-1]) / 4
            if self.jpeg:
                frame = _compressed(255 * (frame - black) / (white - black), self.jpeg)
            stored[number] = np.rint(frame)
        return stored


def check_recording(recording: Recording | None) -> Recording:
    """The recording asked for, faithful by default."""
    if not isinstance(recording, Recording | None):
        raise SettingError(f"recording must be a Recording, such as Recording(jpeg=85), not {recording!r}.")
    return recording or Recording()


def _green_interpolated(frame: np.ndarray) -> np.ndarray:
    wide = np.pad(frame, 1, "reflect")
    around = (wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]) / 4
    return np.where(np.indices(frame.shape).sum(axis=0) % 2, frame, around)


def _compressed(frame: np.ndarray, quality: int) -> np.ndarray:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(np.rint(frame.clip(0, 255)).astype(np.uint8)).save(file, "JPEG", quality=int(quality))
    with Image.open(file) as picture:
        return np.asarray(picture)
