"""The stars' fluxes, fitted to the power spectrum and the bispectrum together."""

import math

import numpy as np
import scipy

from napari_bispectrum.measurement.asymmetry import Asymmetry
from napari_bispectrum.measurement.fringes import FringeFit, Stars
from napari_bispectrum.measurement.halo import Halo, LongExposure

# Relative errors that no number of frames lowers: of a fringe's amplitude, and of an asymmetry.
AMPLITUDE_FLOOR, ASYMMETRY_FLOOR = 0.0005, 0.15
# The part of the fringes' fading by which their depth at the origin may be wrong. Set by benchmarks/compression.py.
FADING_ERROR = 0.3
# And the part by which coloured noise may weaken them at all frequencies alike, unseen.
COLOUR_ERROR = 0.03
# Above this flux the fringes are near their full depth and say little, while the asymmetry falls steadily.
NEARLY_EQUAL, NEARLY_EQUAL_IF_FADING = 0.6, 0.35
# The error of a flux from the long exposure: a part of the primary's, and a part of its own.
WING_ERROR, DISC_ERROR = 0.02, 0.06


def weigh(
    stars: Stars, exposure: LongExposure, fit: FringeFit, asymmetry: Asymmetry
) -> tuple[Stars, np.ndarray, bool]:
    """The stars, the covariance of their log fluxes, and whether the long exposure overruled the fringes.

    It does where it shows a brighter companion: stars that do not share their speckles make weak fringes.
    """
    # The fluxes move the primary within the light, and so the halo.
    for _ in range(2):
        halo = exposure.halo(stars)
        stars, covariance = _joint_fit(stars, halo, fit, asymmetry)
    fluxes = exposure.fluxes(stars, halo)
    errors = WING_ERROR + DISC_ERROR * fluxes
    overruled = np.flatnonzero(fluxes - stars.fluxes[1:] > 3 * errors)
    for index in overruled:
        stars.fluxes[1 + index] = fluxes[index]
        covariance[index] = covariance[:, index] = 0
        covariance[index, index] = (errors[index] / fluxes[index]) ** 2
    return stars, covariance, bool(len(overruled))


def _joint_fit(stars: Stars, halo: Halo, fit: FringeFit, asymmetry: Asymmetry) -> tuple[Stars, np.ndarray]:
    count, start = len(stars) - 1, np.log(stars.fluxes[1:])
    doubt = math.hypot(
        AMPLITUDE_FLOOR,
        FADING_ERROR * np.log(fit.fading @ fit.information),
        COLOUR_ERROR * fit.band.is_coloured,
    )
    errors = np.linalg.norm(fit.errors[0], axis=0) + 1e-9
    # Pairs of companions only help to tell which star is the brightest.
    errors[count:] = np.hypot(errors[:count].max(), 0.05 * fit.amplitudes[count:])

    def with_brightest(log_flux: float) -> Stars:
        return stars.lit(np.append(log_flux, start[1:]))

    pattern = 100 * (
        asymmetry.predicted(with_brightest(start[0] + 0.01), halo) - asymmetry.predicted(stars, halo)
    )
    seen = asymmetry.along(pattern, asymmetry.measured)
    overlaps = halo.overlaps(stars)
    # A halo cut off on one side is lopsided too, by about as much as its fringes are dimmed.
    error = math.hypot(
        asymmetry.interval(pattern), ASYMMETRY_FLOOR * seen, 1 - overlaps[0, 1] / overlaps.max()
    )

    def residual(logs: np.ndarray, halo: Halo) -> np.ndarray:
        trial = stars.lit(logs)
        terms = halo.overlaps(trial) * np.outer(trial.fluxes, trial.fluxes)
        amplitudes = terms[stars.pairs] / np.trace(terms)
        misfit = (amplitudes - fit.amplitudes) / np.hypot(errors, doubt * amplitudes)
        if count > 2 or stars.fluxes[1] < (NEARLY_EQUAL_IF_FADING if fit.band.may_fade else NEARLY_EQUAL):
            return misfit
        expected = asymmetry.along(pattern, asymmetry.predicted(with_brightest(logs[0]), halo))
        return np.append(misfit, (expected - seen) / error)

    best = scipy.optimize.least_squares(residual, start, args=(halo,), ftol=1e-3, max_nfev=20)
    shift = (
        scipy.optimize.least_squares(residual, best.x, args=(halo.widened(),), ftol=1e-3, max_nfev=5).x
        - best.x
    )
    # At equal fluxes the amplitude has no slope, but its curvature still bounds them.
    bound = np.exp(2 * best.x).clip(max=1) / (2 * np.hypot(errors / fit.amplitudes, doubt)[:count])
    covariance = np.linalg.inv(best.jac.T @ best.jac + np.diag(bound + 1e-6))
    return stars.lit(best.x), covariance + np.outer(shift, shift)
