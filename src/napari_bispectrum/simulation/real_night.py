"""What ``real_night=True`` makes of the filter, the dispersion and the reference, where they are left out."""

import cmath
from dataclasses import replace

import numpy as np

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.conditions import Conditions
from napari_bispectrum.simulation.randomness import Stream, generator

# As the 832/40 nm filter of the Gemini speckle cameras.
_BANDWIDTH = 40 / 832


class RealNight:
    """The luck of one night, drawn from its seed."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    @staticmethod
    def filtered(instrument: Instrument) -> Instrument:
        """The instrument with a filter of the usual width, unless it has one."""
        if instrument.bandwidth is not None or instrument.wavelength is None:
            return instrument
        sources = {**instrument.sources, "bandwidth": "simulation"}
        return replace(instrument, bandwidth=round(_BANDWIDTH * instrument.wavelength, 3), sources=sources)

    def dispersion(self, instrument: Instrument) -> tuple[float, float]:
        """A streak of 0.3 to 0.7 λ/D, in any direction."""
        rng = generator(self._seed, Stream.NIGHT, 0)
        streak = cmath.rect(rng.uniform(0.3, 0.7) / (instrument.cutoff or 1), rng.uniform(0, 2 * np.pi))
        return streak.real, streak.imag

    def later(
        self, d_over_r0: float, dispersion: tuple[float, float], conditions: Conditions
    ) -> tuple[float, tuple[float, float], Conditions]:
        """These, some minutes later and some degrees away, where the reference is observed."""
        rng = generator(self._seed, Stream.NIGHT, 1)
        seeing = checks.number("d_over_r0", d_over_r0, zero=True) * rng.uniform(1.1, 1.25) ** rng.choice(
            [-1, 1]
        )
        streak = complex(*checks.pixel_pair("dispersion", dispersion))
        streak *= cmath.rect(rng.uniform(0.85, 1.15), rng.uniform(-0.15, 0.15))
        blur = min(conditions.wind_blur * rng.uniform(0.6, 1.33), 10)
        return seeing, (streak.real, streak.imag), replace(conditions, wind_blur=blur, wind_direction=None)
