"""A resolved star, asteroid or moon, whose Fourier transform is known exactly."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.special import j1, spherical_jn

from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation import checks

_SUBSAMPLES = 8


@dataclass(frozen=True)
class Ellipse:
    """A disc or an ellipse at the frame's centre.

    Attributes
    ----------
    major, minor
        Full widths in pixels. Without ``minor`` it is a disc.
    angle
        Of the major axis, in degrees from the columns' direction toward the rows'.
    limb_darkening
        The coefficient u, from 0 to 1, of the linear law I = 1 − u (1 − μ).
    companions
        Points beside it, as (dx, dy, delta_mag), each fainter than the whole ellipse.
    """

    major: float
    minor: float | None = None
    _: KW_ONLY
    angle: float = 0.0
    limb_darkening: float = 0.0
    companions: Sequence[tuple[float, float, float]] = ()

    def __post_init__(self) -> None:
        checks.number("major", self.major)
        if self.minor is not None and checks.number("minor", self.minor) > self.major:
            raise SettingError(f"minor must be at most major, {self.major}, not {self.minor}.")
        checks.finite("angle", self.angle)
        if checks.number("limb_darkening", self.limb_darkening, zero=True) > 1:
            raise SettingError(f"limb_darkening must be from 0 to 1, not {self.limb_darkening}.")
        for companion in self.companions:
            if np.shape(companion) != (3,):
                raise SettingError(f"A companion must be (dx, dy, delta_mag), not {companion!r}.")
            checks.pixel_pair("A companion's place", companion[:2])
            checks.number("A companion's delta_mag", companion[2])

    def visibility(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """The transform, 1 at zero, at frequencies in cycles a pixel along rows and columns."""
        along, across = self._turned(fy, fx)
        x = np.maximum(np.pi * np.hypot(along * self.major, across * (self.minor or self.major)), 1e-6)
        u = self.limb_darkening
        return ((1 - u) * j1(x) + u * spherical_jn(1, x)) / x / ((1 - u) / 2 + u / 3)

    def image(self) -> np.ndarray:
        """The ellipse alone, averaged over the pixels of a small square."""
        size = 2 * int(self.major / 2 + 1) + 1
        fine = 2 * math.ceil(_SUBSAMPLES * min(1, 128 / size) / 2) + 1
        axis = (np.arange(size * fine) + 0.5) / fine - size / 2
        along, across = self._turned(axis[:, None], axis)
        inside = 1 - (2 * along / self.major) ** 2 - (2 * across / (self.minor or self.major)) ** 2
        brightness = (inside > 0) * (1 - self.limb_darkening * (1 - np.sqrt(np.maximum(inside, 0))))
        return brightness.reshape(size, fine, size, fine).mean(axis=(1, 3))

    def _turned(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turned = (x + 1j * y) * np.exp(-1j * math.radians(self.angle))
        return turned.real, turned.imag
