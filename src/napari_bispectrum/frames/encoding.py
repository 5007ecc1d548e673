"""From stored numbers to counts that are proportional to the light."""

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.notes import Note

# Neighbouring pixels that differ by this share of the type's range lie on either side of a wrap. Markers of
# bad pixels, such as -32768, are nearer than that to the background (test_encoding.py).
_JUMP = 0.75
# The share of the range that is left below zero, for the noise of frames whose bias has been taken off.
_BELOW_ZERO = 1 / 8


def quantum(frame: np.ndarray) -> float:
    """The smallest step between neighbouring pixels: one count, whatever the frame has been scaled by.

    Compression leaves areas that are flat and still, in which a step of one count would seem to be huge.
    """
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(frame[:: 1 + frame.size // 2**14].astype(np.float32)))
    least = float(np.where(steps > 0, steps, np.inf).min())
    return least if np.isfinite(least) else 0.0


class Encoding:
    """Undoes the wrapping of integers, which it notices, and a gamma curve, which must be stated.

    Counts wrap when unsigned ones are stored as signed, so that the brightest turn negative, or when a dark
    is subtracted in an unsigned type, so that half of the background turns white.
    """

    def __init__(self, cube: Cube, sample: np.ndarray, gamma: float) -> None:
        self._name, self._gamma, dtype = cube.name, gamma, cube.dtype
        self._period = 256 if dtype.itemsize == 1 else 65536
        self._lowest: float | None = None
        self._top = float(cube.saturation or (np.iinfo(dtype).max if dtype.kind in "iu" else np.inf))
        if dtype.kind == "u":
            self._look_for_negatives(sample[:: 1 + len(sample) // 3])
        elif dtype.kind != "b":
            self._look_for_overflow(sample)
        # Any constant would do. This one keeps the counts in their own range.
        self._full = self._top
        if self._top > 2**16:
            self._full = float(np.max(sample[0], initial=0, where=np.isfinite(sample[0]))) or 1.0

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """The next frames, as they are if there is nothing to undo."""
        if self._lowest is None and raw.dtype.kind == "i" and raw.dtype.itemsize <= 2:
            self._look_for_overflow(raw)  # the target may only now be bright enough
        return self.linear(raw if self._lowest is None else self._unwrapped(raw, self._lowest))

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Values without the gamma curve."""
        return self._raised(values, 1 / self._gamma)

    def curved(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `linear`."""
        return self._raised(values, self._gamma)

    @property
    def limit(self) -> float:
        """The value of a saturated pixel after `decode`, or infinity if that is not known."""
        return float(self.linear(np.array([self._top]))[0])

    def notes(self) -> list[Note]:
        if self._lowest is None:
            return []
        message = "counts had wrapped around the end of their integer type, and were restored."
        return [FrameCode.WRAPPED.note(message).about(self._name)]

    def _raised(self, values: np.ndarray, exponent: float) -> np.ndarray:
        if exponent == 1:
            return values
        with np.errstate(over="ignore"):
            shares = np.multiply(values, 1 / self._full, dtype=np.float32)
            return np.copysign(np.abs(shares) ** np.float32(exponent), shares) * np.float32(self._full)

    def _look_for_overflow(self, raw: np.ndarray) -> None:
        lows = raw.min(axis=(1, 2))
        places, values = set(), set()
        for frame in np.flatnonzero((lows < -self._period / 16) & (lows >= -self._period / 2))[:8]:
            image = raw[frame].astype(np.float32)
            if image.max() >= self._period / 2 or np.any(image % 1):
                continue
            # A saturated pixel is -1. Many other small negative values are noise.
            is_noise = np.mean((image < -1) & (image > -self._period / 64)) > 0.01
            lowest = -self._period / 16 if is_noise else 0
            if self._heals(image, lowest, 2):
                return self._unwrap_from(lowest)
            # Lone photons and cosmic rays leave no such jumps. But no fault of a pixel moves about as they do.
            if np.mean(image < -self._period / 32) < 0.01:
                places.add(int(image.argmin()))
                values.add(float(lows[frame]))
                if min(len(places), len(values)) > 2:
                    return self._unwrap_from(lowest)

    def _look_for_negatives(self, raw: np.ndarray) -> None:
        for image in raw:
            high = image[(image >= (1 - _BELOW_ZERO) * self._period) & (image < self._period)]
            # Saturated pixels and burnt-in text have one value; noise has several.
            is_noise = len(high) > image.size / 20 and np.mean(high < self._period - 1) > 0.1
            lowest = -_BELOW_ZERO * self._period
            if is_noise and self._heals(image.astype(np.float32), lowest, image.size / 10):
                return self._unwrap_from(lowest)

    def _unwrap_from(self, lowest: float) -> None:
        self._lowest, self._top = lowest, lowest + self._period - 1

    def _heals(self, image: np.ndarray, lowest: float, least: float) -> bool:
        """Whether unwrapping removes at least so many jumps from an image, and nearly all that it has."""
        before, after = (
            sum(np.count_nonzero(np.abs(np.diff(each, axis=axis)) > _JUMP * self._period) for axis in (0, 1))
            for each in (image, self._unwrapped(image, lowest))
        )
        return bool(before >= least and after <= before / 4)

    def _unwrapped(self, raw: np.ndarray, lowest: float) -> np.ndarray:
        values = raw.astype(np.float32)
        values[values < lowest] += self._period
        values[values >= lowest + self._period] -= self._period
        return values
