"""What makes a real night differ from the textbook's: the wind, the weather and the telescope's own faults."""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.randomness import Stream, generator

# The frames over which the seeing, and the thickness of cloud, keep their value.
_SEEING_MEMORY = 10
_CLOUD_MEMORY = 25


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The air and the telescope. Every effect is off by default; `typical` has them as on an ordinary night.

    Attributes
    ----------
    wind_blur
        How far the upper half of the turbulence slides over the lower half during one exposure, in Fried
        parameters. It blurs the speckles, most of all along the wind.
    wind_direction
        In degrees from the columns' direction toward the rows'. By default each cube draws its own.
    seeing_scatter
        Scatter of the logarithm of D/r₀, which wanders over about ten frames.
    scintillation
        Scatter of the logarithm of the light from one frame to the next.
    cloud
        Mean extinction in magnitudes, by cloud that comes and goes over about 25 frames.
    spider, spider_width
        How many vanes hold the secondary mirror, and their width as a share of the aperture.
    aberrations
        Fixed wavefront error in radians RMS, from defocus up to the fifth radial order.
    telescope_seed
        Chooses the aberrations and the spider's angle. By default it is the seed of `simulate`, and 0 for a
        `PointSpread`, so that a target and its reference share them.
    """

    wind_blur: float = 0.0
    wind_direction: float | None = None
    seeing_scatter: float = 0.0
    scintillation: float = 0.0
    cloud: float = 0.0
    spider: int = 0
    spider_width: float = 0.005
    aberrations: float = 0.0
    telescope_seed: int | None = None

    def __post_init__(self) -> None:
        limits = {"wind_blur": 10, "seeing_scatter": 1, "scintillation": 2, "cloud": 20, "spider_width": 0.1}
        for name, most in (limits | {"aberrations": 20}).items():
            if checks.number(name, getattr(self, name), zero=True) > most:
                raise SettingError(f"{name} must be at most {most}, not {getattr(self, name)!r}.")
        if checks.whole("spider", self.spider, 0) > 8:
            raise SettingError(f"spider must be at most 8 vanes, not {self.spider}.")
        if self.wind_direction is not None:
            checks.finite("wind_direction", self.wind_direction)
        if self.telescope_seed is not None:
            checks.whole("telescope_seed", self.telescope_seed, 0)

    @classmethod
    def typical(cls, **changes: Any) -> Self:
        """An ordinary clear night on a well-kept telescope, with any ``changes``."""
        usual = cls(
            wind_blur=1.0, seeing_scatter=0.15, scintillation=0.05, cloud=0.05, spider=4, aberrations=0.3
        )
        return replace(usual, **changes)

    def heading(self, seed: int) -> complex:
        """The wind's direction, as a unit x + iy."""
        drawn = generator(seed, Stream.WEATHER, 0).uniform(0, 360)
        angle = math.radians(drawn if self.wind_direction is None else self.wind_direction)
        return complex(math.cos(angle), math.sin(angle))

    def seeing_factors(self, frames: int, seed: int) -> np.ndarray:
        """Each frame's D/r₀ over the nominal one."""
        wander = _wander(frames, _SEEING_MEMORY, generator(seed, Stream.WEATHER, 1))
        return np.exp(self.seeing_scatter * wander)

    def transparency(self, frames: int, seed: int) -> np.ndarray:
        """The share of the light that reaches each frame."""
        extinction = self.cloud * _wander(frames, _CLOUD_MEMORY, generator(seed, Stream.WEATHER, 2)) ** 2
        twinkle = self.scintillation * generator(seed, Stream.WEATHER, 3).standard_normal(frames)
        return 10 ** (-0.4 * extinction) * np.exp(twinkle - self.scintillation**2 / 2)


def check_conditions(conditions: Conditions | None, name: str = "conditions") -> Conditions:
    """The conditions asked for, ideal by default."""
    if not isinstance(conditions, Conditions | None):
        raise SettingError(f"{name} must be a Conditions, such as Conditions(cloud=1), not {conditions!r}.")
    return conditions or Conditions()


def _wander(frames: int, memory: float, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers whose correlation falls by e every ``memory`` frames."""
    kept = math.exp(-1 / memory)
    kicks = rng.standard_normal(frames)
    kicks[1:] *= math.sqrt(1 - kept**2)
    return np.array(list(accumulate(kicks, lambda last, kick: kept * last + kick)))
