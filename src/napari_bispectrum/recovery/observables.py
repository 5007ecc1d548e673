"""What the spectra say of the object, within a recovery radius."""

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_bispectrum.compute import fourier
from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.recovery.kernels import scaled_weights
from napari_bispectrum.recovery.mean_misfit import MeanData, mean_data
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.calibration import LAST_SUPPORTED, Calibration
from napari_bispectrum.spectra.plane import (
    half_plane,
    padded,
    radii,
    ring_means,
    ring_sums,
    rings,
    whole_plane,
)
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.theory import speckle_transfer
from napari_bispectrum.spectra.transfer import edge_sharpness
from napari_bispectrum.spectra.triplets import triplets_for

# This module's constants were tuned with the other defaults, on benchmarks/accuracy.py.
# No triplet's phase is trusted to better than this, in radians, so that a few low ones cannot rule the fit.
BEST_PHASE_ERROR = 0.03
# Among the speckles, the noise floor is at least this share of the ring's mean power.
_LEAST_FLOOR = 0.3
_SHARED_BIAS = 1.5
# The power at the finest detail over that at all frequencies is 1 for stars, and falls with the size of a body. A disc
# has these values at a diameter of about 1.3 and 1.05 λ/D.
_RESOLVED, _POINTED = 0.3, 0.55
_FINEST = 0.55, 0.85


class Observables:
    """The bispectrum as unit phasors with SNR² weights, and the object's calibrated power.

    Attributes
    ----------
    phasors, amplitude, variance, weights
        For each triplet.
    transfer, power, floor
        For each frequency: the transfer function, then the object's power and one frame's noise bias over it.
    """

    def __init__(self, spectra: Spectra, calibration: Calibration, radius: float) -> None:
        sums, bispectrum = spectra.target_sums, spectra.bispectrum_sums
        self.size, self.shape, self.frames = spectra.size, spectra.shape, sums.frames
        self.sharpness = edge_sharpness(sums, calibration.transfer, calibration.supported_radius)
        self.persistence = sums.persistence
        self.calibration, self.is_stars = calibration, calibration.is_stars
        self.triplets = triplets = triplets_for(self.size, radius, min(spectra.inner_radius, radius))
        self.variance = bispectrum.triplets.select(bispectrum.variance, triplets)
        self.phasors, self.amplitude, self.weights = _polar(
            bispectrum.triplets.select(bispectrum.mean, triplets), self.variance
        )
        if calibration.static_phase is not None:
            phase = triplets.pick(np.exp(1j * calibration.static_phase))
            _take_out_phase(self.phasors, triplets.planes(phase), triplets.runs)
        self.trusted = triplets.pick(calibration.trusted)
        if not self.trusted.all():
            scaled_weights(self.weights, triplets.spread(self.trusted + 1e-4), triplets.runs, self.weights)

        transfer = calibration.transfer.values * sums.mean[0, 0]
        # No object has more power than a point. Any excess would put a star in a bowl of negative light.
        transfer = transfer * _excess(sums, transfer, calibration.transfer.cutoff)
        self.transfer = triplets.pick(transfer)
        power = np.clip(sums.mean / transfer, -1e3, 1e3)
        self.power = triplets.pick(power) * self.trusted
        # In very clean frames, the weakest frequencies of a ring would otherwise get unbounded weight.
        ring = ring_means(power)[np.round(triplets.lengths).astype(np.intp)]
        in_speckles = np.minimum(triplets.lengths / calibration.transfer.seeing_radius, 1) ** 4
        # The doubt in a coloured noise bias is shared along a ring, and counts as the noise that would be as large.
        noise = triplets.pick(
            np.hypot(sums.noise_power, _SHARED_BIAS * np.sqrt(self.frames) * sums.bias_error)
        )
        self.floor = np.maximum(noise / self.transfer, _LEAST_FLOOR * ring * in_speckles)
        nearby = gaussian_filter(
            whole_plane((power * calibration.trusted).astype(np.float32)), 1.3, mode="wrap", truncate=2.5
        )
        #: The same, averaged over a few neighbours.
        self.local_power = np.maximum(triplets.pick(half_plane(nearby)), 0).astype(float)
        self.nearby_power = self.local_power + 0.3 * self.floor / np.sqrt(self.frames)
        self.power_error = (np.maximum(self.power, 0) + self.floor) / np.sqrt(self.frames)
        #: Near 1 where a frequency's own power says more than its neighbours' does.
        self.clarity = self.nearby_power**2 / (self.nearby_power**2 + self.power_error**2)
        #: How many frequencies are measured.
        self.measured = max(float(self.clarity.sum()), 1.0)

        #: λ/D in pixels, or the period at the recovery radius if that is longer.
        self.resolution = self.size / min(calibration.transfer.cutoff, radius / LAST_SUPPORTED)

        #: The object's mean power in each frequency's ring, and the error of the noise bias over the transfer function.
        self.ring_level, self.bias_error = np.maximum(ring, 0), triplets.pick(sums.bias_error) / self.transfer
        #: The ring's power with its noise bias, which is about what one frame's power scatters by.
        self.noisy_level = self.ring_level + self.floor

        self._sums = sums

    def over_ring(self, values: np.ndarray) -> np.ndarray:
        """At each frequency, the mean of these values over its ring."""
        place = self.triplets.place
        return self.triplets.pick(ring_means(place(values), place(np.ones_like(values)))[rings(self.size)])

    @cached_property
    def pointedness(self) -> float:
        """1 for stars, with or without light around them, and 0 for a resolved body, with no step between."""
        if self.calibration.is_points:
            return 1.0
        triplets, power = self.triplets, self.local_power * self.detection
        share = triplets.lengths * self.resolution / self.size
        # Whole rings are weighed, as a frequency's own weight would favour the dark fringes of a pair.
        weights = ((share > _FINEST[0]) & (share < _FINEST[1])) / self.over_ring(self.floor + power) ** 2
        flatness = weights @ self.power / (weights.sum() * power.mean() + 1e-300)
        return float(np.interp(flatness, (_RESOLVED, _POINTED), (0, 1)))

    @cached_property
    def power_deviations(self) -> np.ndarray:
        """(group, frequency) departures from `power`, whose squares sum to its variance."""
        counts, mean = self._sums.counts, self.triplets.pick(self._sums.mean)
        scales = np.sqrt(counts * counts.sum() * (len(counts) - 1))
        groups = zip(self._sums.power, counts, scales, strict=True)
        return np.array(
            [
                (self.triplets.pick(own) - count * mean) / (scale * self.transfer)
                for own, count, scale in groups
            ],
            np.float32,
        )

    @cached_property
    def leak(self) -> np.ndarray:
        """The modulus that the taper adds where it cuts the halo. Beyond the seeing, the long exposure has no other."""
        sums, lengths = self._sums, self.triplets.lengths
        tapered = padded((sums.image * sums.window / sums.frames).astype(np.float32), self.size)
        power = np.abs(self.triplets.pick(fourier.rfft2(tapered))) ** 2 / self.transfer
        # It also keeps one frame's share of the speckles, and in calm air the object itself.
        speckles = 3 * self.noisy_level * self.persistence / self.frames
        return np.sqrt((power - speckles).clip(0)) * (lengths > 1.3 * self.calibration.transfer.seeing_radius)

    @cached_property
    def seeing_sensitivity(self) -> np.ndarray:
        """d log modulus / d log r₀ of the transfer function. It peaks at the edge of the seeing disc's transform."""
        transfer = self.calibration.transfer
        frequency = np.minimum(self.triplets.lengths / transfer.cutoff, 0.9)
        better, worse = (
            speckle_transfer(frequency, transfer.turbulence.d_over_r0 * factor, transfer.obstruction)
            for factor in (0.95, 1.05)
        )
        return np.log(better / worse) / (2 * np.log(1.05 / 0.95))

    @cached_property
    def mean(self) -> MeanData:
        """What the aligned mean says."""
        return mean_data(self._sums, self.calibration, self.triplets, self.transfer)

    def with_mean(self, phasors: np.ndarray) -> np.ndarray:
        """The transform that has these phasors and the filtered modulus, mended by the mean where that says more."""
        mean, values = self.mean, self.modulus * self.detection**2 * phasors
        slopes = np.angle(self.triplets.place(phasors)[[1, 0], [0, 1]])
        turn = np.exp(1j * (slopes @ np.stack([self.triplets.rows, self.triplets.columns])[:, mean.index]))
        values[mean.index] += mean.detection**2 * mean.novelty * (mean.values * turn - values[mean.index])
        return values

    @cached_property
    def modulus(self) -> np.ndarray:
        """Never quite zero, so that an image keeps its phase at every frequency."""
        return np.sqrt(np.maximum(self.power, 1e-4 * self.nearby_power)).astype(np.float32)

    @cached_property
    def detection(self) -> np.ndarray:
        """A Wiener filter: near 1 where the power is well measured, and near 0 where it is noise."""
        return (self.local_power**2 / (self.local_power**2 + self.floor**2 / self.frames)).astype(np.float32)

    def with_phase(self, phase: np.ndarray) -> np.ndarray:
        """The image that has the measured modulus and this phase."""
        return self.image(self.modulus * (np.cos(phase) + 1j * np.sin(phase)))

    def image(self, values: np.ndarray, flux: float = 1.0) -> np.ndarray:
        """The square image whose transform has these values at the frequencies, and none beyond."""
        transform = self.triplets.place(values.astype(np.complex64, copy=False))
        transform[0, 0] = flux
        return fourier.irfft2(transform)


def _excess(sums: PowerSums, transfer: np.ndarray, cutoff: float) -> np.ndarray:
    """The factor by which each ring's power surely exceeds a point's, or else 1."""
    # Neighbouring frequencies share their noise, and a ring that is high by chance must not be cut down.
    points = ring_sums(np.ones_like(transfer)) / sums.noise_sharing
    error = sums.noise_power / np.sqrt(sums.frames * points.clip(1)[rings(sums.size)]) + sums.bias_error
    excess = ring_means((sums.mean - 2 * error) / transfer)
    # The last rings depend on the exact place of the cut-off.
    excess = excess[: int(_FINEST[1] * cutoff) + 1]
    return np.interp(radii(sums.size), np.arange(len(excess)), excess.clip(1))


def _polar(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phasors, amplitude and weights of a bispectrum."""
    amplitude, weights = np.empty_like(variance), np.empty_like(variance)
    _to_polar(mean, variance, phasors := np.empty_like(mean), amplitude, weights)
    return phasors, amplitude, weights


@kernel
def _to_polar(
    mean: np.ndarray, variance: np.ndarray, phasors: np.ndarray, amplitude: np.ndarray, weights: np.ndarray
) -> None:
    for index in range(len(variance)):
        real, imaginary = np.float64(mean[0, index]) + 1e-30, np.float64(mean[1, index])
        squared = real * real + imaginary * imaginary
        amplitude[index] = length = np.sqrt(squared)
        phasors[0, index], phasors[1, index] = real / length, imaginary / length
        weights[index] = squared / (variance[index] + BEST_PHASE_ERROR * BEST_PHASE_ERROR * squared) + 1e-12


@kernel
def _take_out_phase(phasors: np.ndarray, planes: np.ndarray, runs: np.ndarray) -> None:
    """In place, divide each triplet's phasor by z(u) z(v) z*(u+v), for the unit phasors z in ``planes``."""
    for run in range(len(runs)):
        v, u, w, first = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for step in range(runs[run, 4]):
            turned = (
                complex(phasors[0, first + step], phasors[1, first + step])
                * complex(planes[0, v], -planes[1, v])
                * complex(planes[0, u + step], -planes[1, u + step])
                * complex(planes[0, w + step], planes[1, w + step])
            )
            phasors[0, first + step], phasors[1, first + step] = turned.real, turned.imag
