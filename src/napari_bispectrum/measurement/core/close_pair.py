"""A close pair's place and flux, from its power spectrum and the shift of its speckles together."""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.measurement.core.speckle_shift import SpeckleShift
from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.models import Pair

# Half the logarithm of the ratio of the fluxes, up to 5 magnitudes either way.
_HALF_LOGS = np.linspace(-2.3, 2.3, 1840)
# Aberrations now and then shift the speckles by several standard errors, so the shift follows Student's
# distribution with these degrees of freedom. Set by benchmarks/resolution.py.
_FREEDOM = 6


@dataclass(frozen=True, eq=False)
class ClosePair:
    """The fainter star, on its more probable side.

    Attributes
    ----------
    place_errors
        Rows of (dx, dy), whose squares sum to the variance.
    probability
        That it is on this side.
    lopsidedness
        How much better, in χ², this pair explains the bispectrum than a symmetric object does.
    """

    fit: VisibilityFit
    place: np.ndarray
    place_errors: np.ndarray
    flux: float
    log_flux_error: float
    probability: float
    significance: float
    lopsidedness: float


def weigh_pair(fit: VisibilityFit, speckles: SpeckleShift | None, evidence: float) -> ClosePair:
    """Follow the trade between separation and flux that the power spectrum leaves, and average along it.

    Without ``speckles`` the bispectrum is not used, and the side is left open.
    """
    assert isinstance(fit.model, Pair)
    covariance = fit.covariance[-3:, -3:] * max(1, fit.roughness)
    trade = covariance[:2, 2] / covariance[2, 2]
    imbalances = np.tanh(_HALF_LOGS)
    excess = imbalances**2 - fit.model.values[2]
    places = fit.model.place + np.outer(excess, trade)
    by_power = excess**2 / covariance[2, 2]
    shift, error = speckles.along(fit) if speckles else (0.0, np.inf)
    misfits = by_power + _surprise((shift - imbalances * np.hypot(*places.T)) / error)
    odds = np.exp((misfits.min() - misfits) / 2)
    odds /= odds.sum()

    ahead = float(odds[imbalances > 0].sum())
    side = 1 if ahead >= 0.5 else -1
    place, half_log = odds @ places, odds @ np.abs(_HALF_LOGS)
    along_trade = np.sqrt(odds @ (excess - odds @ excess) ** 2) * trade
    across = np.linalg.cholesky(
        covariance[:2, :2] - np.outer(trade, trade) * covariance[2, 2] + 1e-12 * np.eye(2)
    )
    return ClosePair(
        fit,
        place=side * place,
        place_errors=np.vstack([along_trade, across.T]),
        flux=float(np.exp(-2 * half_log)),
        log_flux_error=2 * float(np.sqrt(odds @ (np.abs(_HALF_LOGS) - half_log) ** 2 + 1e-6)),
        probability=max(ahead, 1 - ahead),
        significance=float(np.sqrt(evidence)),
        lopsidedness=float(by_power.min() + _surprise(shift / error) - misfits.min()),
    )


def _surprise(errors: np.ndarray | float) -> np.ndarray:
    """What stands for χ² in a miss by so many standard errors."""
    return (_FREEDOM + 1) * np.log1p(np.square(errors) / _FREEDOM)
