"""From fringes to stars: their quadrants, places and fluxes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import expit, logsumexp, ndtr

from napari_bispectrum.measurement.asymmetry import Asymmetry
from napari_bispectrum.measurement.fringes import FringeFit, Stars, fit_fringes
from napari_bispectrum.measurement.halo import Halo, LongExposure
from napari_bispectrum.measurement.mean_star import MeanStar
from napari_bispectrum.measurement.photometry import weigh
from napari_bispectrum.measurement.residual import ResidualMap
from napari_bispectrum.spectra import Spectra

# The relative error of the pull that the taper exerts on a companion's place.
PULL_ERROR = 0.3
# No number of frames fixes a place better than this, in beams: the transfer function is never quite known.
PLACE_FLOOR = 0.0003
# An error of the logarithm of a flux that means there is no star. Set by benchmarks/compression.py.
EMPTY = 3


@dataclass(frozen=True, eq=False)
class System:
    """Stars with the brightest first, and for each companion what is known of it.

    ``place_errors`` holds (group, companion, x or y) deviations, whose squares sum to the variance.
    """

    stars: Stars
    halo: Halo
    place_errors: np.ndarray
    log_flux_errors: np.ndarray
    significance: np.ndarray
    probability: np.ndarray
    from_long_exposure: bool = False

    def with_star(self, star: MeanStar) -> "System":
        """These stars and one more, brightest first."""
        stars, count = self.stars.adding(star.place, star.flux), len(self.stars)
        own = star.place_error * np.eye(2)[:, None] * (np.arange(count) == count - 1)[:, None]
        place_errors = np.concatenate([np.pad(self.place_errors, ((0, 0), (0, 1), (0, 0))), own])
        covariance = np.diag(np.append(self.log_flux_errors, star.log_flux_error) ** 2)
        significance, probability = (
            np.append(self.significance, star.significance),
            np.append(self.probability, 1),
        )
        return _ordered(
            stars, self.halo, place_errors, covariance, significance, probability, self.from_long_exposure
        )

    def with_errors(
        self, companion: int, place: np.ndarray, log_flux: float, significance: float
    ) -> "System":
        """These stars, with the errors and significance of a companion that was fitted elsewhere."""
        is_it = np.arange(len(self.significance)) == companion
        return replace(
            self,
            place_errors=np.concatenate([self.place_errors, place[:, None] * is_it[:, None]]),
            log_flux_errors=np.where(is_it, log_flux, self.log_flux_errors),
            significance=np.where(is_it, significance, self.significance),
        )


def solve_system(spectra: Spectra, left: ResidualMap, threshold: float) -> tuple[System, ResidualMap]:
    """Put the stars of a fit on their proper sides and weigh them. Also return what they then leave."""
    fit, exposure = left.fit, LongExposure(spectra.target_sums)
    if len(fit.stars) == 1:
        nothing = np.empty(0)
        return System(fit.stars, exposure.halo(fit.stars), fit.errors[1], nothing, nothing, nothing), left
    stars, halo = _unwrapped(spectra, exposure, fit.stars.brightest_first())
    for attempts_left in range(len(stars), -1, -1):
        if not np.array_equal(np.abs(stars.lags), np.abs(fit.stars.lags)):
            left = ResidualMap(fit := fit_fringes(fit.band, stars, fit.factors))
            stars = fit.stars
        asymmetry = Asymmetry(spectra, fit)
        turned, turned_halo = stars.turned(), exposure.halo(stars.turned())
        odds = asymmetry.log_odds(asymmetry.predicted(stars, halo), asymmetry.predicted(turned, turned_halo))
        if odds < 0:
            stars, halo = turned, turned_halo
        rivals = list(_rivals(stars, halo, asymmetry, left))
        best = min(rivals, key=lambda rival: rival[0], default=None)
        if best is None or best[0] >= 0 or not attempts_left:
            break
        stars = best[2]

    doubts = [
        [-abs(odds)] + [-rival[0] for rival in rivals if rival[1] == star] for star in range(len(stars))
    ]
    probability = expit([-logsumexp(doubt) for doubt in doubts])
    stars, covariance, from_long_exposure = weigh(stars, exposure, fit, asymmetry)
    # A star that only mended the others' fringes fades away once it stands on its proper side.
    merits = np.where(np.diag(covariance) > EMPTY**2, 0, left.significance)
    merits[: int(fit.band.is_pair_fixed)] = np.inf
    if len(merits) > 1 and merits.min() < threshold:
        fewer = fit_fringes(fit.band, stars.without(1 + int(merits.argmin())), fit.factors)
        return solve_system(spectra, ResidualMap(fewer), threshold)
    halo = exposure.halo(stars)
    pull = np.vstack([(0, 0), _peak_variance(fit) * halo.gradients(stars)])
    stars = Stars(stars.places - pull, stars.fluxes)
    floors = np.broadcast_to(PLACE_FLOOR * fit.beam * np.eye(2)[:, None], (2, len(stars) - 1, 2))
    place_errors = np.concatenate([fit.errors[1], PULL_ERROR * pull[None, 1:], floors])
    system = _ordered(
        stars, halo, place_errors, covariance, left.significance, probability[1:], from_long_exposure
    )
    return system, left


def _ordered(
    stars: Stars,
    halo: Halo,
    place_errors: np.ndarray,
    covariance: np.ndarray,
    significance: np.ndarray,
    probability: np.ndarray,
    from_long_exposure: bool,
) -> System:
    """Between nearly equal stars, the fluxes may have changed which is the primary, and may leave it in doubt."""
    order = np.argsort(-stars.fluxes, kind="stable")
    relative = (np.eye(len(stars))[order[1:]] - np.eye(len(stars))[order[0]])[:, 1:]
    own = np.where(order[1:] == 0, order[0], order[1:]) - 1
    stars, errors = stars.brightest_first(), np.sqrt(np.diag(relative @ covariance @ relative.T))
    probability = np.minimum(probability[own], ndtr(-np.log(stars.fluxes[1:]) / errors))
    return System(
        stars, halo, relative @ place_errors, errors, significance[own], probability, from_long_exposure
    )


def _peak_variance(fit: FringeFit) -> float:
    """How far a peak of the autocorrelation seems to move, in pixels, when multiplied by exp(x / 1 pixel).

    For a Gaussian peak that is its variance. It follows from how fast the power falls with frequency.
    """
    radius = np.hypot(*fit.band.frequencies[0]).astype(float)
    logarithm = np.polynomial.Polynomial.fit(
        radius, np.log(fit.single * fit.fading), 4, w=fit.information**0.5
    )
    return (
        -(radius * logarithm.deriv()(radius)) @ fit.information / (4 * np.pi**2 * radius**2 @ fit.information)
    )


def _unwrapped(spectra: Spectra, exposure: LongExposure, stars: Stars) -> tuple[Stars, Halo]:
    """Fringes give an offset only up to whole fields. The long exposure tells which is meant."""
    halo = exposure.halo(stars)
    for star, place in enumerate(stars.places[1:], 1):
        wrapped = place - np.copysign(spectra.size, place)
        choices = [
            (near, far) if abs(far) < 0.85 * side else (near,)
            for near, far, side in zip(place, wrapped, spectra.shape[::-1], strict=True)
        ]
        trials = [stars.moving(star, sign * np.array(at)) for at in product(*choices) for sign in (1, -1)]
        if len(trials) > 2 and stars.fluxes[star] > 0.02:
            halos = [exposure.halo(trial) for trial in trials]
            misfits = np.array([halo.misfit for halo in halos])
            if misfits.min() < 0.5 * misfits[:2].min():
                stars, halo = trials[misfits.argmin()], halos[misfits.argmin()]
    return stars, halo


def _rivals(
    stars: Stars, halo: Halo, asymmetry: Asymmetry, left: ResidualMap
) -> Iterator[tuple[float, int, Stars]]:
    """The log odds against, the star moved and the result, for each move that the power spectrum hardly sees.

    They are to the other side of the primary, and to the other side of the brightest pair.
    """
    if len(stars) < 3:
        return
    fit, expected = left.fit, asymmetry.predicted(stars, halo)
    sign = np.sign(np.sum(stars.places * fit.stars.places))
    inflation = left.inflation**2
    for star in range(1, len(stars)):
        for pivot in stars.places[: min(star, 2)]:
            place = pivot - stars.places[star]
            odds = fit.worsening(fit.stars.moving(star, sign * place)) / (2 * inflation[star - 1])
            if odds < 50:
                moved = stars.moving(star, place)
                yield odds + asymmetry.log_odds(expected, asymmetry.predicted(moved, halo)), star, moved
