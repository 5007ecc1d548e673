"""Fitting the fringes that a set of stars puts into the power spectrum.

    power = single(f) · [1 + 2 fading(f) Σ amplitude · cos 2π f·(xⱼ − xᵢ)] + bias

The sum is over the pairs of stars. A pair's amplitude is ideally aᵢaⱼ/Σa². It is left free, because the
frame's edge dims each pair differently, and because equal fluxes a are a singular point of the fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import block_diag
from scipy.special import stdtrit

from napari_bispectrum.measurement.band import Band

# How far the amplitude of a pair of companions may stray from what their fluxes imply, as a fraction.
CROSS_TERM_PRIOR = 0.3
# The model is trusted to this fraction of a single star's power, which bounds the weight of a dark fringe.
MODEL_ERROR = 0.1
# Power this many times the model's is the camera's interference.
SPIKE = 15
MOST_STEPS = 20
# The weight of a prior that no data outweigh.
FIXED = 1e13


@dataclass(frozen=True, eq=False)
class Stars:
    """Places (dx, dy) and fluxes, both relative to the first star."""

    places: np.ndarray
    fluxes: np.ndarray

    def __len__(self) -> int:
        return len(self.fluxes)

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The two members of every pair. Those with the first star come first."""
        return np.triu_indices(len(self), 1)

    @property
    def lags(self) -> np.ndarray:
        first, second = self.pairs
        return self.places[second] - self.places[first]

    @property
    def amplitudes(self) -> np.ndarray:
        first, second = self.pairs
        return self.fluxes[first] * self.fluxes[second] / np.sum(self.fluxes**2)

    def adding(self, place: np.ndarray, flux: float) -> "Stars":
        return Stars(np.vstack([self.places, place]), np.append(self.fluxes, flux))

    def moving(self, star: int, place: np.ndarray) -> "Stars":
        return Stars(np.where(np.arange(len(self))[:, None] == star, place, self.places), self.fluxes)

    def without(self, star: int) -> "Stars":
        return Stars(np.delete(self.places, star, axis=0), np.delete(self.fluxes, star))

    def lit(self, log_fluxes: np.ndarray) -> "Stars":
        """The same places, with other fluxes for the companions."""
        return Stars(self.places, np.exp(np.append(0, np.clip(log_fluxes, -14, 3))))

    def turned(self) -> "Stars":
        """The same stars turned by 180°, which leaves the power spectrum as it is."""
        return Stars(-self.places, self.fluxes)

    def brightest_first(self) -> "Stars":
        order = np.argsort(-self.fluxes, kind="stable")
        return Stars(self.places[order] - self.places[order[0]], self.fluxes[order] / self.fluxes.max())


SINGLE_STAR: Stars = Stars(np.zeros((1, 2)), np.ones(1))


class FringeFit:
    """The model at one set of parameters. Its residuals and derivatives are in units of a point's noise."""

    def __init__(self, band: Band, stars: Stars, amplitudes: np.ndarray, factors: np.ndarray) -> None:
        self.band, self.stars, self.amplitudes, self.factors = band, stars, amplitudes, factors
        smooth, bias, fading = np.split(factors.astype(np.float32), len(band.shapes) + np.arange(2))
        self.single = band.transfer * np.exp(np.clip(smooth @ band.shapes, -30, 30))
        self.fading = np.exp(np.clip(fading @ band.fadings, -30, 3))
        self._fringes = self._fringes_of(stars)
        self._modulation = 2 * self.single * self.fading * (amplitudes.astype(np.float32) @ self._fringes)
        self.light, self.bias = self.single + self._modulation, bias * band.bias_error
        if band.body is not None:
            self.light += self.single * (band.body**2 - 1) / np.float32(np.sum(stars.fluxes**2))
        # A frame's power is exponentially distributed, so its scatter is its mean, noise bias included.
        self.typical = self.single * band.envelope
        level = np.maximum(self.light, 0) + MODEL_ERROR * (self.typical + 0.1 * self.typical.mean())
        level += band.floor
        spikes = band.power > SPIKE * (level + self.single)
        self.weights = np.where(spikes, 0, np.float32(np.sqrt(band.frames)) / level)
        self.residual = (band.power - self.light - self.bias) * self.weights
        # What fringes of unit amplitude add to the residual.
        self.response = 2 * self.single * self.fading * self.weights

    def _fringes_of(self, stars: Stars) -> np.ndarray:
        return self.band.resolved(self.band.fringes(stars.lags), len(stars) - 1)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Rows for the nuisances, the pairs' amplitudes, and the companions' dx and dy."""
        band, identity = self.band, np.eye(len(self.stars))
        first, second = self.stars.pairs
        members = (identity[second] - identity[first]).T[1:] * self.amplitudes
        slopes = band.resolved(band.slopes(self.stars.lags), len(self.stars) - 1)
        moves = np.tensordot(members.astype(np.float32), slopes, 1)
        return np.vstack(
            [
                band.shapes * (self.light * self.weights),
                band.bias_error * self.weights,
                band.fadings * (self._modulation * self.weights),
                self._fringes * self.response,
                moves.reshape(-1, len(self.response)) * self.response,
            ]
        )

    @cached_property
    def information(self) -> np.ndarray:
        """Each frequency's share of what is known of a fringe's amplitude."""
        squares = self.response.astype(float) ** 2 * self.band.envelope + 1e-300
        return squares / squares.sum()

    @property
    def dilution(self) -> float:
        """The part of the power that may be noise, and so show no fringes."""
        return float(np.minimum(self.band.bias_error / self.typical, 1) @ self.information)

    @cached_property
    def beam(self) -> float:
        """The resolution in pixels: λ/D, or more if the highest frequencies hold no signal."""
        # For a bright star, the root mean square frequency is 0.55 to 0.65 of the cut-off.
        return max(self.band.beam, 0.5 / np.sqrt(np.sum(self.band.frequencies[0] ** 2 @ self.information)))

    @cached_property
    def _cross_term_prior(self) -> np.ndarray:
        return (self.stars.pairs[0] > 0) / (CROSS_TERM_PRIOR * self.stars.amplitudes) ** 2

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the parameters, if frequencies and frames were independent."""
        anywhere = np.full(2 * len(self.stars) - 2, self.beam**-2.0)
        amplitudes = self._cross_term_prior + 1
        if self.band.is_pair_fixed:
            amplitudes[0] = anywhere[:2] = FIXED
        prior = block_diag(self.band.prior, np.diag(np.append(amplitudes, anywhere)))
        return np.linalg.inv(self.jacobian @ self.jacobian.T + prior)

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factors, amplitudes, places = np.split(values, np.cumsum([len(self.factors), len(self.amplitudes)]))
        return factors, amplitudes, places.reshape(-1, 2)

    def step(self) -> tuple["FringeFit", float]:
        """One Gauss–Newton step, cut short to stay in the linear range, and the χ² that it promised."""
        pull = self._cross_term_prior * (self.amplitudes - self.stars.amplitudes)
        gradient = (self.jacobian @ self.residual).astype(float)
        gradient[: len(self.factors) + len(pull)] -= np.append(self.band.prior @ self.factors, pull)
        change = self._without_growth(self.covariance @ gradient)
        factors, amplitudes, places = self._split(change)
        reach = np.abs(factors[: len(self.band.shapes)] @ self.band.shapes)
        reach += np.abs(factors[-len(self.band.fadings) :] @ self.band.fadings)
        excess = max(1, np.average(reach, weights=self.single) / 0.7, reach.max() / 4)
        excess = max(excess, np.abs(places).max(initial=0) / (0.3 * self.beam))
        amplitudes = self.amplitudes + amplitudes / excess
        moved = Stars(self.stars.places + np.vstack([(0, 0), places / excess]), self.stars.fluxes)
        errors = self._split(np.sqrt(np.abs(np.diag(self.covariance))))[1]
        stars = _fluxes_from(moved, amplitudes, errors)
        fit = FringeFit(self.band, stars, amplitudes, self.factors + factors / excess)
        return fit, float(change @ gradient)

    def _without_growth(self, change: np.ndarray) -> np.ndarray:
        """The best change that takes no factor of the fading above zero: fringes never deepen with frequency."""
        fadings = np.arange(len(self.factors))[-len(self.band.fadings) :]
        held, allowed = fadings[:0], change
        while self.band.may_fade and len(held) < len(fadings):
            free = np.setdiff1d(fadings, held)
            reached = self.factors[free] + allowed[free]
            if reached.max() <= 0:
                break
            held = np.append(held, free[reached.argmax()])
            excess = np.linalg.solve(self.covariance[np.ix_(held, held)], self.factors[held] + change[held])
            allowed = change - self.covariance[:, held] @ excess
        return allowed

    @cached_property
    def deviations(self) -> np.ndarray:
        """Each group's departure from the mean power, scaled so that the squares sum to its variance."""
        counts = self.band.counts
        scale = np.sqrt(counts / (counts.sum() * (len(counts) - 1))).astype(np.float32)
        return (self.band.groups - self.band.power) * self.weights * scale[:, None]

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """(group, ...) deviations of the amplitudes and places, whose norm is a 68 % interval."""
        changes = (self.deviations @ self.jacobian.T) @ self.covariance * student_factor(len(self.deviations))
        parts = [self._split(change) for change in changes]
        return np.array([part[1] for part in parts]), np.array([part[2] for part in parts])

    @cached_property
    def nuisances(self) -> np.ndarray:
        """Rows that span what the nuisances can add to the residual; orthonormal, but for their prior."""
        rows = self.jacobian[: len(self.factors)]
        whitening = np.linalg.inv(np.linalg.cholesky(rows.astype(float) @ rows.T + self.band.prior))
        return whitening.astype(np.float32) @ rows

    @cached_property
    def formal_significance(self) -> np.ndarray:
        """Of each companion, by a filter matched to all its fringes, if the points were independent."""
        first, second = self.stars.pairs
        companions = np.arange(1, len(self.stars))[:, None]
        members = (first == companions) | (second == companions)
        rows = self._fringes * self.response
        absorbed = rows @ self.nuisances[: -len(self.band.fadings)].T
        filters, gram = members * self.stars.amplitudes, rows @ rows.T - absorbed @ absorbed.T
        seen = np.sum(filters * ((members * self.amplitudes) @ gram + rows @ self.residual), axis=1)
        return seen / np.sqrt(np.maximum(np.sum(filters * (filters @ gram), axis=1), 1e-12))

    def worsening(self, other: Stars) -> float:
        """The rise in χ² if the stars stood at other places."""
        change = self._fringes - self._fringes_of(other)
        change = self.response * (self.stars.amplitudes @ change)
        return float(change @ (change + 2 * self.residual))


def fit_fringes(band: Band, stars: Stars, factors: np.ndarray | None = None) -> FringeFit:
    """Refine stars, and the nuisances from their ``factors``."""
    fit = FringeFit(band, stars, stars.amplitudes, np.zeros(len(band.prior)) if factors is None else factors)
    for _ in range(MOST_STEPS):
        fit, gain = fit.step()
        if gain < 1:
            break
    return fit


def student_factor(groups: int) -> float:
    """What widens a standard error from so few groups to a 68.3 % interval."""
    return float(stdtrit(groups - 1, 0.8413))


def _fluxes_from(stars: Stars, amplitudes: np.ndarray, errors: np.ndarray) -> Stars:
    """The fluxes that best explain the amplitudes, were no light lost at the frame's edge."""
    if len(stars) < 3:
        visibility = np.clip(2 * amplitudes, 1e-6, 0.999)
        return Stars(stars.places, np.append(1, visibility / (1 + np.sqrt(1 - visibility**2))))
    first, second = stars.pairs
    members = (np.eye(len(stars))[first] + np.eye(len(stars))[second])[:, 1:]
    # The amplitudes among companions lean on their prior, so their own errors flatter them.
    weights = 1 / (np.maximum(errors, errors[0]) + 0.05 * np.abs(amplitudes))

    def derivatives(logs: np.ndarray) -> np.ndarray:
        trial = stars.lit(logs)
        shares = trial.fluxes**2 / np.sum(trial.fluxes**2)
        return (members - 2 * shares[1:]) * (trial.amplitudes * weights)[:, None]

    # A fit that has run away, as on an extended object, has no errors to weigh by.
    if not np.isfinite(weights).all():
        return stars
    start = np.log(stars.fluxes[1:])
    best = scipy.optimize.least_squares(
        lambda logs: (stars.lit(logs).amplitudes - amplitudes) * weights,
        start,
        derivatives,
        method="lm",
        xtol=1e-4,
    )
    return stars.lit(best.x)
