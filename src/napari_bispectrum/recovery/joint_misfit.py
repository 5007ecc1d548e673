"""The joint misfit: the complex bispectrum and the modulus together, each by its uncertainty.

The bispectrum is compared with z(u) z(v) z*(u+v). Where O is well measured, z is nearly its unit phasor: the triplets
then fix the phase and leave the modulus, whose errors they all share, to the power spectrum. Where O is small or
lost in noise, z is proportional to it. So the misfit has no pole at O = 0, and a phase can pass through zero.
"""

from functools import cached_property

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import (
    LANES,
    larger,
    load_one,
    load_some,
    read_run,
    store_some,
    total,
    zeros,
)
from napari_bispectrum.optimize import inner
from napari_bispectrum.recovery import kernels
from napari_bispectrum.recovery.image_objective import Curvature
from napari_bispectrum.recovery.mean_misfit import MeanMisfit
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.recovery.transfer_errors import discounted_errors

# This module's constants were tuned on benchmarks/accuracy.py, with seeds 0 and 2.
# Relative errors that more frames do not lessen.
_MODULUS_ERROR = 0.055  # of the modulus in the speckles
_SEEING_ERROR = 0.022  # of the modulus, times the square of its sensitivity to r₀
_CORE_ERROR = 0.02  # the share of both that is left at the lowest frequencies
_LEAKAGE = 0.03  # of the power nearby, which the taper carries into the object's zeros
_TRIPLET_ERROR = 0.07  # of one triplet
_PREDICTION_ERROR = 0.3  # of the modulus that a triplet is expected to have
# z stops growing with O at this share of the expected modulus, or later if that is noisy. For faint stars
# it goes on, as the depth of the bispectrum's fringes tells a companion from its ghost.
_KNEE, _FAINT_STARS_KNEE = 0.6, 6
# Bispectrum and power come from the same frames, so neither counts in full.
_BISPECTRUM_SHARE, _POWER_SHARE = 0.5, 0.8


class JointMisfit:
    """Half the χ² of bispectrum, modulus and aligned mean, divided by the number of frequencies that hold signal."""

    def __init__(self, data: Observables) -> None:
        self._data, self._triplets = data, data.triplets
        self._measured = data.measured + data.mean.measured
        self._mean = MeanMisfit(data.mean, data.triplets, self._measured)
        signal = np.maximum(data.power, 0)
        error, clarity = data.power_error, data.clarity
        # The power to expect: the frequency's own where that is clear, and otherwise its neighbours'.
        nearby = data.nearby_power
        expected = np.maximum(nearby + clarity * (data.power - nearby), 0.5 * error * np.sqrt(clarity))

        self._scale = np.sqrt(expected).astype(np.float32)
        faintness = np.average(data.floor / (data.floor + data.local_power), weights=data.detection + 1e-9)
        knee = _KNEE + _FAINT_STARS_KNEE * faintness**3 * data.pointedness
        self._knee = (knee**2 + error / expected).astype(np.float32)
        self.least_modulus = np.float32(1e-4) * self._scale
        self._bispectrum, self.weights = _object_bispectrum(data, expected, self._measured)

        # The root of the raw power scatters alike whether signal or noise makes it up.
        offset = data.floor + _LEAKAGE * data.local_power
        self._offset = offset.astype(np.float32)
        self._root = np.sqrt(np.maximum(data.power + offset, 0)).astype(np.float32)
        level = np.where(signal > 30 * data.floor, signal, np.maximum(data.power + data.local_power, 0) / 2)
        speckled = np.minimum(
            1, _CORE_ERROR + (data.triplets.lengths / data.calibration.transfer.seeing_radius) ** 2
        )
        scatter = (data.floor**2 + 2 * data.floor * level + (speckled * level) ** 2) / data.frames
        doubt = (
            _MODULUS_ERROR * speckled + _SEEING_ERROR * np.sqrt(data.persistence) * data.seeing_sensitivity**2
        )
        variance = scatter + (2 * signal * doubt) ** 2
        variance += (_LEAKAGE * speckled * data.local_power) ** 2
        # Where there is no signal, noise peaks would be fitted with whatever phase suits the regularizer.
        trust = _POWER_SHARE * data.trusted * data.detection**0.3 / self._measured
        self._root_weights = (trust * 4 * (level + offset) / variance).astype(np.float32)
        self._discounted = discounted_errors(data, level / np.sqrt(level + offset), self._root_weights)

    @cached_property
    def raw_weights(self) -> np.ndarray:
        """What a triplet of the spectra is multiplied by, to give its weight times its normalized value."""
        real, imaginary = self._bispectrum
        return self.weights * np.sqrt(real * real + imaginary * imaginary) / self._data.amplitude

    def compressed(self, modulus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|z|², which is 1 at the expected modulus, and d log|z| / d log|O|."""
        relative = (modulus / self._scale) ** 2
        damping = 1 / (relative + self._knee)
        return relative * (1 + self._knee) * damping, self._knee * damping

    def __call__(self, modulus: np.ndarray, phasors: np.ndarray) -> tuple[float, np.ndarray]:
        triplets = self._triplets
        squared, stretch = self.compressed(modulus)
        planes = triplets.planes(phasors * np.sqrt(squared))
        value, (by_modulus, by_phase) = kernels.on_all_cores(
            kernels.complex_misfit, triplets, planes, self._bispectrum, self.weights
        )
        root = np.sqrt(modulus**2 + self._offset)
        miss = root - self._root
        pull = self._root_weights * miss - (self._discounted @ miss) @ self._discounted
        slope = np.empty_like(phasors)
        slope.real = triplets.fold(by_modulus) * stretch / modulus + pull * modulus / root
        slope.imag = triplets.fold(by_phase, odd=True) / modulus
        value += self._mean.add(modulus, phasors, slope)
        return value + inner(pull, miss) / 2, slope

    def curvature(self, modulus: np.ndarray) -> Curvature:
        triplets, weights = self._triplets, np.empty_like(self.weights)
        squared, stretch = self.compressed(modulus)
        coupled = triplets.fold(
            kernels.scaled_weights(self.weights, triplets.spread(squared), triplets.runs, weights)
        )
        root = np.sqrt(modulus**2 + self._offset)
        # Too much power pushes O toward zero from every side, which plain Gauss–Newton would not see.
        inward = self._root_weights * np.maximum(1 - self._root / root, 0)
        along = 2 * coupled * (stretch / modulus) ** 2 + self._root_weights * (modulus / root) ** 2
        inward[self._data.mean.index] += self._mean.weights
        return Curvature(weights, coupled, along + inward, inward)


def _object_bispectrum(
    data: Observables, expected: np.ndarray, measured: float
) -> tuple[np.ndarray, np.ndarray]:
    """The bispectrum over the modulus that it is expected to have, and its weights.

    That modulus is √(P(u) P(u+v)) times a factor for each v, which is fitted here and so needs no model.
    """
    triplets = data.triplets
    inverse_root = triplets.spread((expected * data.transfer) ** -0.5)
    observed, raw = (triplets.spread(power / expected) for power in (data.power, expected + data.floor))
    sums = np.zeros((2, len(observed)))
    _sum_by_short_side(
        data.amplitude,
        data.variance,
        inverse_root,
        observed,
        raw * np.float32(np.sqrt(3 / data.frames)),
        triplets.spread(data.clarity**2),
        triplets.runs,
        sums,
    )
    coherence = np.clip(sums[0] / np.maximum(sums[1], 1e-30) * inverse_root**2, 1e-3, 1)
    # Triplets whose short sides lie within the seeing disc repeat one another, noise and all.
    shorts = np.unique(triplets.runs[:, 0])
    repeats = 1 + np.sum(coherence[shorts])
    trust = triplets.spread(data.trusted)
    bispectrum, weights = np.empty_like(data.phasors), np.empty_like(data.amplitude)
    _normalize(
        data.phasors,
        data.amplitude,
        data.variance,
        inverse_root,
        (inverse_root / np.sqrt(coherence)).astype(np.float32),
        trust * np.float32(np.sqrt(_BISPECTRUM_SHARE / (repeats * measured))),
        _TRIPLET_ERROR**2 * data.persistence,
        triplets.runs,
        bispectrum,
        weights,
    )
    if not data.trusted.all():  # A short side can be spoilt too.
        kernels.scaled_weights(weights, trust, triplets.runs, weights)
    return bispectrum, weights


@kernel
def _sum_by_short_side(
    amplitude: np.ndarray,
    variance: np.ndarray,
    inverse_root: np.ndarray,
    observed: np.ndarray,
    noise: np.ndarray,
    clarity: np.ndarray,
    runs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up at each v the weighted, debiased |B|² and the weighted P(u) P(u+v), both over the expected product."""
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        above = below = zeros()
        for step in range(0, length, LANES):
            at, left, one, other = first + step, length - step, u + step, w + step
            unit = load_some(inverse_root, one, left) * load_some(inverse_root, other, left)
            weight = load_some(clarity, one, left) * load_some(clarity, other, left)
            weight = weight / (1 + load_some(noise, one, left) * load_some(noise, other, left))
            modulus = load_some(amplitude, at, left)
            above = above + weight * ((modulus * modulus - 2 * load_some(variance, at, left)) * unit) * unit
            below = below + weight * load_some(observed, one, left) * load_some(observed, other, left)
        sums[0, v] += total(above)
        sums[1, v] += total(below)


@kernel
def _normalize(
    phasors: np.ndarray,
    amplitude: np.ndarray,
    variance: np.ndarray,
    inverse_root: np.ndarray,
    inverse_short: np.ndarray,
    trust: np.ndarray,
    least_variance: float,
    runs: np.ndarray,
    bispectrum: np.ndarray,
    weights: np.ndarray,
) -> None:
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        for step in range(0, length, LANES):
            at, left, one, other = first + step, length - step, u + step, w + step
            unit = (
                load_some(inverse_root, one, left)
                * load_some(inverse_root, other, left)
                * load_one(inverse_short, v)
            )
            modulus, noise = (
                load_some(amplitude, at, left) * unit,
                load_some(variance, at, left) * unit * unit,
            )
            # A modulus that is off by more than its noise is a fault of the prediction, and is put down to that.
            kept = noise / (noise + _PREDICTION_ERROR * _PREDICTION_ERROR)
            size, surplus = 1 + (modulus - 1) * kept, larger(modulus * (1 - kept), 1)
            store_some(bispectrum, at, left, load_some(phasors, at, left) * size)
            store_some(
                bispectrum, len(weights) + at, left, load_some(phasors, len(weights) + at, left) * size
            )
            trusted = load_some(trust, one, left) * load_some(trust, other, left)
            store_some(weights, at, left, trusted / (noise / (surplus * surplus) + least_variance))
