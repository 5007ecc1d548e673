"""An image's power against the data's, averaged in cells: this finds blur, over-sharpening and added noise."""

import math

import numpy as np
import scipy

from napari_bispectrum.measurement.band import splines
from napari_bispectrum.measurement.core.response import FROM_THEORY, Leeway, shapes
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.spectra.plane import radii

# The errors in this module were set on nights 1 to 6 of benchmarks/image_check.py, and on the paper's satellite.
_BANDS, _SECTORS = 14, 4
# The image may be in a Gaussian beam of up to this many times the data's resolution. An Airy pattern has 1.03.
_WIDEST_BEAM = 1.1
# Errors of the logarithm of the power that `Leeway` lacks: of r₀ and of the seeing disc's shape; then of each cell on
# its own, anywhere, at the edge of the seeing disc's transform, and at the cut-off.
_SEEING_ERROR, _EDGE_ERROR = 0.2, 0.5
_CELL_ERROR, _CORE_ERROR, _RIM_ERROR = 0.02, 0.12, 0.2
# An honest image may hold this many times the noise power that the data would give it.
_HONEST_NOISE = 3
_SIGMAS, _MOST_STEPS = 3, 12
_LEEWAY = {
    "reference": Leeway(level=0.22, blur=0.4, elongation=0.3, ripple=0.04),
    "model": Leeway(level=0.3, blur=1.0, elongation=1.0, ripple=0.07),
    "radial": FROM_THEORY,
}


class PowerCells:
    """The least and the most power that the data allow in each cell, and the covariance of their calibration."""

    def __init__(self, data: Observables) -> None:
        triplets, transfer = data.triplets, data.calibration.transfer
        self._data, share = data, triplets.lengths / triplets.radius
        turn = np.arctan2(triplets.rows, triplets.columns)
        # Bands crowd toward the seeing disc's transform, and the innermost, of a few points, are not divided.
        band = np.minimum(share**0.7 * _BANDS, _BANDS - 1).astype(np.intp)
        sector = (turn / np.pi * _SECTORS + 0.5).astype(np.intp) % _SECTORS * (share > 4 / triplets.radius)
        self._cell = np.unique(band * _SECTORS + sector, return_inverse=True)[1]
        level = data.noisy_level
        self._weights = (data.trusted + 1e-6) / level**2
        self._weights /= np.bincount(self._cell, self._weights)[self._cell]

        power = self._mean(data.power)
        scatter = np.array([self._mean(each) for each in data.power_deviations])
        formal = np.bincount(self._cell, (self._weights * level) ** 2) / data.frames
        # A change of seeing moves all of a group's cells together, so that part goes with the calibration.
        shared = scatter * (power > _SIGMAS * np.linalg.norm(scatter, axis=0)) / np.maximum(power, 1e-30)
        apart = np.sum((scatter - shared * power) ** 2, axis=0)
        error = np.sqrt(np.maximum(apart, formal)) + self._mean(data.bias_error)
        # Noise σ in the power P is σ/2√P in the modulus, and at least as much across it.
        variance = level**2 * data.persistence / data.frames
        noise = self._mean(variance / (data.ring_level + np.sqrt(variance)))
        error += self._mean(data.leak * (data.leak + 2 * np.sqrt(data.power.clip(0)))) / _SIGMAS
        # A regularizer rightly damps what single frequencies hardly show.
        self._least = np.maximum((power - _SIGMAS * error) * self._mean(data.clarity) ** 2, 1e-30)
        self._most = np.maximum(power, 0) + _SIGMAS * error + _HONEST_NOISE * noise
        # A pattern of the detector may have spoilt a whole cell, which then allows all but anything.
        self._most += 1e3 * (self._mean(data.trusted) < 0.5)

        length, direction = self._mean(triplets.lengths), np.exp(2j * turn)
        direction = self._mean(direction.real) + 1j * self._mean(direction.imag)
        squared = (length / transfer.seeing_radius) ** 2
        place = np.minimum(length / transfer.cutoff, 1) * np.exp(0.5j * np.angle(direction))
        smooth = shapes(place) * (1 - np.exp(-squared))
        edge = _EDGE_ERROR * squared * np.exp(-squared) * direction
        others = np.stack([_SEEING_ERROR * 2 * self._mean(data.seeing_sensitivity), edge.real, edge.imag])
        covariance = (
            smooth.T @ _LEEWAY[transfer.method].covariance() @ smooth + others.T @ others + shared.T @ shared
        )
        alone = np.stack([_CORE_ERROR * squared * np.exp(1 - squared), _RIM_ERROR * np.abs(place) ** 2])
        # The flux is free, so an error common to all cells is too.
        covariance += np.diag(_CELL_ERROR**2 + np.sum(alone**2, axis=0)) + 1e4
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        self._beam = (np.pi * data.resolution / data.size * length) ** 2 / (2 * math.log(2))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, self._weights * values)

    def miss(self, values: np.ndarray) -> tuple[float, bool]:
        """By how many standard errors the calibration must be wrong for a transform to fit, at any flux and beam.

        With that comes whether the image has too much fine detail, rather than too little.
        """
        power = self._mean(np.abs(values) ** 2) + 1e-30
        least, most = np.log(self._least / power), np.log(self._most / power)
        least = np.maximum(least, most - 60)
        design = self._whitening @ np.column_stack([-self._beam, np.eye(len(power))])
        middle = np.median(most)
        bounds = np.append(0, least - middle), np.append(_WIDEST_BEAM**2, most - middle)
        best = scipy.optimize.lsq_linear(design, np.zeros(len(power)), bounds, method="bvls", tol=1e-4)
        left = best.x[1:] - best.x[0] * self._beam
        is_harsh = np.polyfit(np.sqrt(self._beam), left, 1)[0] < 0
        return math.sqrt(2 * best.cost), bool(is_harsh)


def matched(data: Observables, values: np.ndarray) -> np.ndarray:
    """A transform times the smooth function that best matches its power to the data's."""
    triplets = data.triplets
    share = (triplets.lengths / triplets.radius).astype(np.float32)
    radial = splines(share**0.6, 7)
    place = ((triplets.columns + 1j * triplets.rows) / triplets.radius).astype(np.complex64) ** 2
    angular = np.stack([place, place * share**2, place**2])
    design = np.vstack([radial, angular.real, angular.imag], dtype=np.float32)
    own, level = np.abs(values) ** 2 + 1e-30, data.noisy_level
    wanted = np.maximum(data.ring_level, level / np.sqrt(data.frames * (1 + triplets.lengths)))
    usual = data.over_ring(own)
    start = np.linalg.lstsq(radial @ radial.T, radial @ np.log(wanted / usual).astype(np.float32))[0]
    factors = np.append(start, np.zeros(6))
    bends = np.diff(np.eye(len(design))[: len(radial)], 2, axis=0)
    prior = bends.T @ bends + np.diag(np.arange(len(design)) >= len(radial)) + 1e-6 * np.eye(len(design))
    weights = (np.sqrt(data.frames) * data.trusted / level).astype(np.float32)
    for _ in range(_MOST_STEPS):
        fitted = own * np.exp(factors.astype(np.float32) @ design)
        rows = design * (np.sqrt(fitted * wanted) * weights).astype(np.float32)
        miss = ((data.power - fitted) * weights).astype(np.float32)
        pull = design @ (miss * wanted * weights).astype(np.float32)
        step = np.linalg.solve(rows @ rows.T + prior, pull - prior @ factors)
        change = step.astype(np.float32) @ design
        factors += step / max(1, np.abs(change).max())
        if np.average(change**2, weights=(wanted * weights) ** 2) < _CELL_ERROR**2:
            break
    return values * np.exp(factors.astype(np.float32) @ design / 2)


def excess_beyond(data: Observables, transform: np.ndarray, values: np.ndarray) -> float:
    """The image's modulus beyond the radius over that in the outer part within it, at its greatest or on average.

    The data cannot test those frequencies, but no object gains power there, as a grid or a heap of points does.
    ``values`` are `matched`, and so tell how much the image could have had before its beam.
    """
    triplets = data.triplets
    own, low = np.abs(triplets.pick(transform)), triplets.lengths <= max(2, triplets.radius / 10)
    flux = np.linalg.norm(own[low]) / np.linalg.norm(values[low])
    outer, beyond = (
        triplets.lengths > 0.6 * triplets.radius,
        np.abs(transform[radii(data.size) > triplets.radius]),
    )
    allowed = flux * np.abs(values[outer]) + 1e-30
    return float(max(beyond.max() / allowed.max(), np.sqrt(np.mean(beyond**2) / np.mean(allowed**2))))
