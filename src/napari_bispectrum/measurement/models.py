"""Small objects, each with its Fourier transform. Lengths are in pixels, and frequencies in cycles per pixel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, j0, j1

# The power in the null of a streak through a wide filter, as a simulated one of 1.5 λ/D had it.
SMEAR_FILL = 0.02


@dataclass(frozen=True)
class Point:
    """An unresolved star, and the base of the other models. ``values`` are the parameters that a fit moves."""

    values: tuple[float, ...] = ()

    def moved(self, change: np.ndarray) -> Self:
        return replace(self, values=tuple(np.add(self.values, change).tolist()))

    def steps(self, beam: float) -> np.ndarray:
        """The most that each value should move in one step of a fit, given λ/D."""
        return np.empty(0)

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """1 at the origin, with the centre of light at the origin."""
        return np.ones(np.broadcast(fx, fy).shape)

    def power(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        """The squared visibility."""
        return self.transform(fx, fy) ** 2


@dataclass(frozen=True)
class Smear(Point):
    """A point that dispersion draws out evenly along (dx, dy), over a reference that it drew out by ``before``."""

    before: tuple[float, float] = (0.0, 0.0)
    #: The power that is left in its null, as the speckles of different colours are not quite alike.
    fill: float = 0.0

    def steps(self, beam: float) -> np.ndarray:
        return np.full(2, 0.2 * beam)

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        now, before = (np.sinc(fx * dx + fy * dy) for dx, dy in (self.values, self.before))
        return now / np.maximum(before, 0.2)

    def power(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        return (1 - self.fill) * self.transform(fx, fy) ** 2 + self.fill


class Pair(Point):
    """Two points (dx, dy) apart.

    The third value is the squared visibility in a dark fringe: the square of the fluxes' difference over their
    sum. The power is linear in it, and noise may take it below zero.
    """

    @property
    def place(self) -> np.ndarray:
        return np.array(self.values[:2])

    def steps(self, beam: float) -> np.ndarray:
        return np.array([0.15 * beam, 0.15 * beam, 0.2])

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        half, imbalance = np.pi * (fx * self.values[0] + fy * self.values[1]), max(self.values[2], 0) ** 0.5
        return (np.cos(half) + 1j * imbalance * np.sin(half)) * np.exp(-1j * imbalance * half)

    def power(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        return 1 - (1 - self.values[2]) * np.sin(np.pi * (fx * self.values[0] + fy * self.values[1])) ** 2


@dataclass(frozen=True)
class Disc(Point):
    """A disc whose brightness is 1 − u (1 − μ), where u is ``limb_darkening``.

    The first value is the logarithm of the diameter. Two more make it an ellipse of the same area: they are
    half the logarithm of the ratio of its axes, times the cosine and the sine of twice the major axis's angle.
    """

    limb_darkening: float = 0.0

    @property
    def stretch(self) -> complex:
        return complex(*self.values[1:])

    @property
    def axes(self) -> np.ndarray:
        """The full widths, major first."""
        return np.exp(self.values[0] + abs(self.stretch) * np.array([1, -1]))

    @property
    def angle(self) -> float:
        """Of the major axis, in radians from x toward y."""
        return float(np.angle(self.stretch) / 2)

    def steps(self, beam: float) -> np.ndarray:
        return np.full(len(self.values), 0.15)

    def radius(self, x: np.ndarray, y: np.ndarray, power: int) -> np.ndarray:
        """The length of vectors whose parts along the axes are multiplied by a power of those axes."""
        turned, (major, minor) = (x + 1j * y) * np.exp(-1j * self.angle), self.axes**power
        return np.hypot(turned.real * major, turned.imag * minor)

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        x, darkening = np.maximum(np.pi * self.radius(fx, fy, 1), 1e-3), self.limb_darkening
        even = (1 - darkening) * j1(x) / x
        dome = darkening * (np.sin(x) - x * np.cos(x)) / x**3 if darkening else 0
        return (even + dome) / ((1 - darkening) / 2 + darkening / 3)


@dataclass(frozen=True)
class StarInLight(Disc):
    """A point with light around or beside it: an elliptical ring of some thickness, which may shrink to a blob.

    The first three values are a `Disc`'s, for the full widths at half maximum of the Gaussian that blurs the ring.
    Then come the log odds of the light's share, its offset (dx, dy), and the ring's radius.
    """

    @property
    def stretch(self) -> complex:
        return complex(*self.values[1:3])

    @property
    def share(self) -> float:
        return float(expit(self.values[3]))

    @property
    def offset(self) -> np.ndarray:
        return np.array(self.values[4:6])

    @property
    def extent(self) -> float:
        """The greatest width of the light, in pixels."""
        return float(self.axes[0] + 2 * abs(self.values[6]) * np.exp(abs(self.stretch)))

    def steps(self, beam: float) -> np.ndarray:
        return np.array([0.3, 0.3, 0.3, 0.5, beam, beam, beam])

    def transform(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        scaled = self.radius(fx, fy, 1)
        light = np.exp(-((np.pi * scaled) ** 2) / (4 * np.log(2)))
        light = light * j0(2 * np.pi * self.values[6] * scaled / np.exp(self.values[0]))
        return (
            1
            - self.share
            + self.share * light * np.exp(-2j * np.pi * (fx * self.values[4] + fy * self.values[5]))
        )

    def power(self, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
        values = self.transform(fx, fy)
        return values.real**2 + values.imag**2
