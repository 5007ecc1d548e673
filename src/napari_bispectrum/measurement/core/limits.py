"""What an unresolved star cannot be: a pair within λ/D of more than some contrast, or a disc above some width."""

import numpy as np

from napari_bispectrum.measurement.core.choice import CLOSEST
from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.models import Disc, Pair

PAIR_SIGMAS, DIAMETER_SIGMAS = 5, 3
_DELTA_MAGS = np.arange(0, 4.1, 0.5)


def inner_contrast(point: VisibilityFit, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Separations in pixels up to ``end``, and the flux from which a pair is ruled out in every direction.

    A flux of 1 means that even an equal pair is not.
    """
    beam = point.data.cells.size / point.data.cells.cutoff
    separations = beam * np.array([CLOSEST, 0.5, 0.65, 0.8])
    separations = separations[separations < end]
    fluxes = 10 ** (-0.4 * _DELTA_MAGS)
    limits = []
    for separation in separations:
        pairs = [
            Pair((separation * np.cos(angle), separation * np.sin(angle), ((1 - flux) / (1 + flux)) ** 2))
            for flux in fluxes
            for angle in np.arange(6) * np.pi / 6
        ]
        sigmas = _sigmas(point, point.misfits(pairs).reshape(len(fluxes), -1).min(axis=1))
        limits.append(10 ** (-0.4 * np.interp(-PAIR_SIGMAS, -np.minimum.accumulate(sigmas), _DELTA_MAGS)))
    return separations, np.array(limits)


def diameter_limit(point: VisibilityFit, darkening: float) -> float | None:
    """The width in pixels from which a disc is ruled out at 3σ, if any is."""
    widths = point.data.cells.size / point.data.cells.cutoff * np.geomspace(0.1, 6, 30)
    sigmas = _sigmas(point, point.misfits([Disc((np.log(width),), darkening) for width in widths]))
    rising = np.minimum.accumulate(sigmas[::-1])[::-1]
    return float(np.interp(DIAMETER_SIGMAS, rising, widths)) if rising[-1] > DIAMETER_SIGMAS else None


def _sigmas(point: VisibilityFit, misfits: np.ndarray) -> np.ndarray:
    """By how much each model is worse than the point."""
    return np.sqrt(np.maximum(misfits - point.misfit, 0) / max(1, point.roughness))
