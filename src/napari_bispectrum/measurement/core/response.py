"""How a point's power may differ from Korff's theory: what the reference shows, and what it cannot share.

The logarithm of the difference is a sum of smooth shapes: splines of the radius, times 1, cos 2θ, sin 2θ, cos 4θ
and sin 4θ. Their factors have a Gaussian prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from napari_bispectrum.measurement.band import splines

_ROUND_INTERVALS, _ANGULAR_INTERVALS = 11, 4
# The knots are even in this power of the radius, so that they crowd at the seeing peak.
_CROWDING = 0.75


@dataclass(frozen=True)
class Leeway:
    """Standard deviations of the logarithm of the power, at the cut-off.

    Attributes
    ----------
    level
        The same at all frequencies, as from the wind's speed.
    blur, elongation
        Growing as the square of the frequency, all round or as cos 2θ, as from dispersion or the camera.
    ripple
        Any other smooth change, as from the wind's direction.
    """

    level: float
    blur: float
    elongation: float
    ripple: float

    def covariance(self) -> np.ndarray:
        radial, angular = (
            np.maximum(np.arange(-1, count + 2) / count, 0) ** (1 / _CROWDING)
            for count in (_ROUND_INTERVALS, _ANGULAR_INTERVALS)
        )

        def smooth(radius: np.ndarray, growth: float, power: int) -> np.ndarray:
            gaps = np.abs(radius[:, None] - radius) / 0.25 + 1e-9
            wander = self.ripple**2 * ((1 + gaps) * np.exp(-gaps) + 0.01 * np.eye(len(radius)))
            terms = (np.outer(radius**n, radius**n) * size**2 for n, size in ((power, 1), (power + 2, 0.5)))
            return wander + growth**2 * sum(terms)

        twofold, fourfold = smooth(angular, self.elongation, 2), smooth(angular, self.elongation, 4) / 9
        return block_diag(self.level**2 + smooth(radial, self.blur, 2), twofold, twofold, fourfold, fourfold)


# Between a target and its reference, and between either and theory. Set by benchmarks/resolution.py.
BETWEEN_POINTINGS: Leeway = Leeway(level=0.3, blur=0.12, elongation=0.09, ripple=0.04)
FROM_THEORY: Leeway = Leeway(level=0.7, blur=2.0, elongation=1.0, ripple=0.2)


def streak_in(factors: np.ndarray) -> complex:
    """The even smear, as dx + i dy in λ/D, that would make the power as oval as these factors do."""
    radius = 0.6
    along, aslant, across, other = factors @ shapes(radius * np.exp(1j * np.pi / 4 * np.arange(4)))
    # A smear of length L lowers the logarithm of the power along it by about (π L f)² / 3.
    return complex(np.sqrt(3 * complex(across - along, other - aslant)) / (np.pi * radius))


def shapes(place: np.ndarray) -> np.ndarray:
    """(shape, cell) at frequencies x + iy over the cut-off."""
    radius = np.abs(place)
    radial, angular = (splines(radius**_CROWDING, count) for count in (_ROUND_INTERVALS, _ANGULAR_INTERVALS))
    turn = (place / radius) ** 2
    return np.vstack(
        [radial, *(angular * wave for wave in (turn.real, turn.imag, (turn**2).real, (turn**2).imag))]
    )
