"""Speckles drawn out along a line, as by atmospheric dispersion. They can pass for a close pair."""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.measurement.fringes import FringeFit

# A streak counts from this many λ/D long, and this many standard errors.
NOTABLE_LENGTH, NOTABLE_SIGNIFICANCE = 0.6, 3
# The edge of a streak passes for a companion of up to this flux.
BRIGHTEST_GHOST = 0.3


@dataclass(frozen=True)
class Streak:
    """The length in pixels, and the direction, of the even smear that would make the speckles so long."""

    length: float
    direction: np.ndarray

    def reaches(self, place: np.ndarray, flux: float, beam: float) -> bool:
        """Whether a companion lies on the ridge that the streak leaves in the autocorrelation."""
        along = abs(place @ self.direction)
        across = np.sqrt(max(place @ place - along**2, 0))
        margin = beam * (1.2 if flux < BRIGHTEST_GHOST else 0.4)
        return along < 1.2 * self.length + margin and across < margin


def find_streak(fit: FringeFit) -> Streak | None:
    """The streak that is left in the transfer function once the stars are fitted, if it is notable."""
    frequencies = fit.band.frequencies[0].astype(float)
    spreads, axes = np.linalg.eigh((frequencies * fit.single) @ frequencies.T / fit.single.sum())
    # A smear of variance σ² = length²/12 multiplies the power by about exp(−4π²σ²f²).
    length = float(np.sqrt(12 * (1 / spreads[0] - 1 / spreads[1]) / (8 * np.pi**2)))
    along, across = (axes.T @ frequencies) ** 2
    probe = fit.single * (across - along) / (across + along)
    error = np.std(fit.band.groups @ probe, ddof=1) / np.sqrt(len(fit.band.groups))
    is_significant = fit.single @ probe > NOTABLE_SIGNIFICANCE * error
    return Streak(length, axes[:, 0]) if is_significant and length > NOTABLE_LENGTH * fit.band.beam else None
