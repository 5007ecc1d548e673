"""Cameras: from expected photons to 16-bit counts."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.randomness import gamma, normal, poisson

_FULL_SCALE = 65535


@dataclass(frozen=True, kw_only=True)
class Detector:
    """A camera. Noise is in photoelectrons, levels are in counts (ADU).

    Attributes
    ----------
    gain
        Counts per photoelectron, with any electron multiplication.
    read_noise
        Root mean square over all pixels.
    bias, saturation
        The level of a dark pixel, and the highest that can be read.
    multiplying
        Whether it is an EMCCD at high gain, which gives each electron an exponentially distributed charge.
    clock_induced_charge
        Spurious electrons per pixel and frame.
    read_noise_spread
        Scatter of the logarithm of the read noise from pixel to pixel. The pattern is the same in every cube.
    row_noise
        Noise that the pixels of a row share, new in each frame.
    spot
        Standard deviation, in pixels, of the glow that each photon makes on an image intensifier's screen.
    photon_noise
        False leaves out the noise of photons, of their multiplication and of clock-induced charge.
    """

    gain: float = 1.0
    read_noise: float = 0.0
    bias: float = 500.0
    saturation: int = _FULL_SCALE
    multiplying: bool = False
    clock_induced_charge: float = 0.0
    read_noise_spread: float = 0.0
    row_noise: float = 0.0
    spot: float = 0.0
    photon_noise: bool = True

    def __post_init__(self) -> None:
        checks.number("gain", self.gain)
        for name in ("read_noise", "bias", "clock_induced_charge", "read_noise_spread", "row_noise", "spot"):
            checks.number(name, getattr(self, name), zero=True)
        if not self.bias < checks.number("saturation", self.saturation) <= _FULL_SCALE:
            raise SettingError(f"saturation must be above the bias and at most {_FULL_SCALE}.")

    def turned_down(self, peak: float) -> "Detector":
        """This camera with its gain lowered, if need be, so that ``peak`` photons do not saturate a pixel."""
        gain = min(self.gain, (self.saturation - self.bias) / (peak + 10 * peak**0.5 + 1))
        # Read noise arises after multiplication, so it stays the same in counts.
        return replace(self, gain=gain, read_noise=self.read_noise * (self.gain / gain) ** self.multiplying)

    def read(self, photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One uint16 frame, from the photons expected in each pixel."""
        charge = np.maximum(photons, 0, dtype=np.float32).ravel()
        charge += self.clock_induced_charge
        if self.photon_noise:
            charge = poisson(rng, charge)
            if self.multiplying:
                lit = np.flatnonzero(charge > 0)
                charge[lit] = gamma(rng, charge[lit])
        charge = charge.reshape(photons.shape)
        if self.spot:
            charge = gaussian_filter(charge, self.spot)
        if self.read_noise:
            charge += normal(rng, charge.shape) * _noise_map(
                charge.shape, self.read_noise, self.read_noise_spread
            )
        if self.row_noise:
            charge += self.row_noise * normal(rng, (len(charge), 1))
        charge *= self.gain
        charge += self.bias + 0.5
        return np.clip(charge, 0, self.saturation, out=charge).astype(np.uint16)


@lru_cache(maxsize=2)
def _noise_map(shape: tuple[int, ...], read_noise: float, spread: float) -> np.ndarray:
    pattern = np.random.default_rng(0).lognormal(0, spread, shape)
    return (read_noise * pattern / np.sqrt(np.mean(pattern**2))).astype(np.float32)


DETECTORS = {
    "ccd": Detector(gain=1.5, read_noise=4.0),
    "cmos": Detector(gain=4.0, read_noise=1.5, bias=200.0, read_noise_spread=0.3, row_noise=0.15),
    "emccd": Detector(gain=40.0, read_noise=0.12, multiplying=True, clock_induced_charge=0.003),
    "iccd": Detector(gain=200.0, read_noise=0.02, multiplying=True, clock_induced_charge=0.0005, spot=0.7),
}


def choose_detector(detector: str | Detector, peak: float) -> Detector:
    """A `Detector` as it is, or the named one set up, as an observer would, for ``peak`` photons a pixel."""
    if isinstance(detector, Detector):
        return detector
    if not isinstance(detector, str) or detector not in DETECTORS:
        raise SettingError(f"There is no detector {detector!r}. Give {', '.join(DETECTORS)} or a Detector.")
    return DETECTORS[detector].turned_down(peak)
