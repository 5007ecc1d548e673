"""What each frame is worth, through cloud, scintillation and changing seeing.

A frame of light a and sharpness q has speckle power s = a²q over noise N. The best estimate of the mean power weights
it by s / (s + N)²: bright frames all count alike, and faint ones by their signal. Scaling the frame by the root of
that weight gives the bispectrum its best weight too.

Light and sharpness are read within the seeing disc's transform. Weights that followed the noise at the speckles' own
frequencies would bias the power there.
"""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.spectra.plane import low_part, radii
from napari_bispectrum.spectra.sums import PowerSums

# In steady seeing a frame's sharpness scatters by about this, in its logarithm. Following that scatter gains nothing,
# and would move the transfer function off its model (benchmarks/accuracy.py).
_STEADY_SCATTER = 0.45
# Too low a signal only wastes dim frames, but too high a one lets their noise in (tests/spectra/test_worth.py).
_CAUTION = 0.5
_DIMMEST, _MOST_SHARPENING = 1e-3, 20.0


@dataclass(frozen=True)
class Weights:
    """For each of some frames: its light and sharpness over the usual, and the factor to scale it by."""

    light: np.ndarray
    sharpness: np.ndarray
    scale: np.ndarray

    @classmethod
    def equal(cls, frames: int) -> "Weights":
        return cls(*np.ones((3, frames)))

    def __getitem__(self, frames: slice) -> "Weights":
        return Weights(self.light[frames], self.sharpness[frames], self.scale[frames])

    def __len__(self) -> int:
        return len(self.light)

    def __add__(self, other: "Weights") -> "Weights":
        return Weights(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def share(self) -> np.ndarray:
        """What a frame adds to the power at the origin."""
        return (self.scale * self.light) ** 2

    @property
    def worth(self) -> np.ndarray:
        """What it adds to the power of the speckles."""
        return self.share * self.sharpness

    @property
    def in_mean(self) -> np.ndarray:
        """Its weight in the aligned mean, where a sharp frame is always worth more."""
        return self.worth * self.sharpness


class Appraiser:
    """Weighs frames against a ``sample`` of them, whose plain ``sums`` are known.

    Frames come as transforms, tapered and divided by ``flux``. ``seeing_radius`` is r₀/λ in Fourier pixels.
    """

    def __init__(self, sample: np.ndarray, flux: float, sums: PowerSums, seeing_radius: float) -> None:
        self._reach = int(np.clip(2 * seeing_radius, 4, sums.size // 2 - 1))
        totals, power = self._coarse_power(sample)
        # An uneven background can outweigh a faint target's sum, but changes little from frame to frame.
        self._offset = 1 - totals.mean() if totals.mean() < 0.5 else 0.0
        light = np.maximum(totals + self._offset, _DIMMEST)

        floor = sums.floor * (sums.flux / flux) ** 2
        lit = np.clip(1 - ((sums.noise.read_noise or 0) / flux) ** 2 * np.sum(sums.window**2) / floor, 0, 1)
        self._read, self._photon = floor * (1 - lit), floor * lit / light.mean()

        # Dividing by the usual power takes the object out, which leaves the area of the seeing disc's transform.
        frequency = low_part(radii(sums.size), self._reach)
        usual = np.maximum(power.mean(axis=0) - floor, 0) / np.mean(light**2)
        core = np.exp(-3 * (frequency / seeing_radius) ** (5 / 3)) * (frequency > 0)
        probe = core * usual / (usual + 3 * self._noise(1.0) + 0.01 * np.sum(core * usual) / core.sum()) ** 2
        self._probe = probe / max(np.sum(probe * usual), 1e-300)
        self._probe_noise = np.sqrt(np.sum(self._probe**2 * usual)), np.sqrt(np.sum(self._probe**2))
        self._usual_sharpness = max(float(np.average(self._sharpness(power, light), weights=light**2)), 0.1)
        signal = _speckle_to_noise(sums, 2 * seeing_radius)
        self._signal = _CAUTION * signal * self._noise(light.mean()) / np.mean(light**2)

    def __call__(self, transforms: np.ndarray) -> Weights:
        totals, power = self._coarse_power(transforms)
        measured = np.maximum(totals + self._offset, _DIMMEST)
        noise = self._noise(measured)
        light = 1 + _significant(measured - 1, 2 * np.sqrt(noise))

        sharpness = np.clip(self._sharpness(power, measured) / self._usual_sharpness, 0.05, _MOST_SHARPENING)
        crossed, alone = self._probe_noise
        error = np.hypot(2 * crossed * np.sqrt(noise) / light, 1.5 * alone * noise / light**2)
        sharpness = np.exp(_significant(np.log(sharpness), np.hypot(_STEADY_SCATTER, 2 * error)))

        speckles = light**2 * sharpness
        scale = np.sqrt(speckles) * (self._signal + self._noise(1.0))
        return Weights(light, sharpness, scale / (speckles * self._signal + self._noise(light)))

    def _noise(self, light: np.ndarray | float) -> np.ndarray:
        return np.asarray(self._read + self._photon * light)

    def _sharpness(self, power: np.ndarray, light: np.ndarray) -> np.ndarray:
        return (
            np.einsum("fyx,yx->f", power, self._probe) - self._noise(light) * self._probe.sum()
        ) / light**2

    def _coarse_power(self, transforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's tapered sum, and its power at low frequencies."""
        low = low_part(transforms, self._reach)
        return low[:, 0, 0].real.astype(float), low.real**2 + low.imag**2


def _speckle_to_noise(sums: PowerSums, beyond: float) -> float:
    """One frame's speckle power over its noise, at the frequencies that tell most."""
    band = max(2, sums.size // 32)
    ring = (radii(sums.size) / band).astype(np.intp).ravel()
    points = np.bincount(ring)
    ratio = np.maximum(np.bincount(ring, (sums.mean / sums.noise_power).ravel()) / points, 1e-6)
    told = points * (ratio / (1 + ratio)) ** 2 * (np.arange(len(points)) * band >= min(beyond, sums.size / 4))
    return float(np.exp(np.average(np.log(ratio), weights=told)))


def relative_worth(first: PowerSums, second: PowerSums) -> tuple[float, float]:
    """The factors by which to scale two sums before they are added, so that each counts by its worth."""
    band = max(2, first.size // 32)
    ring = (radii(first.size) / band).astype(np.intp).ravel()
    points = np.bincount(ring)
    signal, noise = (
        np.stack([np.bincount(ring, getattr(sums, name).ravel()) / points for sums in (first, second)])
        for name in ("mean", "noise_power")
    )
    # Both are judged where the better one tells most, outside the innermost rings, which hold the seeing disc.
    better = np.argmax(np.sum(points * (signal.clip(0) / (signal.clip(0) + noise)) ** 2, axis=1))
    level = np.maximum(signal[better], 1e-30)
    probe = points * level / (level + noise[better]) ** 2 * (np.arange(len(points)) > 1)
    frames = np.array([first.frames, second.frames])
    error = np.sqrt((signal.clip(0) + noise) ** 2 @ (probe**2 * 8 / points) / frames) / (probe @ level)
    sharpness = np.clip(signal @ probe / (probe @ level), 0.05, _MOST_SHARPENING)
    sharpness = np.exp(_significant(np.log(sharpness), np.hypot(_STEADY_SCATTER, 2 * error)))
    variance = ((sharpness[:, None] * level + noise) / (level + noise[better])) ** 2 @ (probe * level)
    worth = sharpness / variance
    factors = np.array([1, np.exp(_significant(np.log(worth[1] / worth[0]), _STEADY_SCATTER))])
    if abs(factors[1] - 1) < 0.05:
        return 1.0, 1.0
    factors *= (factors @ frames) / (factors**2 @ frames)
    return float(factors[0]), float(factors[1])


def _significant(change: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """A change in full if it is well over its error, and hardly at all if it is under."""
    return change * change**4 / (change**4 + error**4 + 1e-300)
