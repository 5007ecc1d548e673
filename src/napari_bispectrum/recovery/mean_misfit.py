"""The aligned mean as data. In faint light and weak turbulence it holds far more than the power spectrum does.

Its transform is M = H O, where the blur H is real and smooth. H² is the speckle transfer function times the share of
the power that the aligned frames have in common, so the object cancels from it. The mean's noise is measured from
the scatter of its groups.
"""

from dataclasses import dataclass

import numpy as np

from napari_bispectrum.optimize import inner
from napari_bispectrum.spectra.alignment import coherent_power, coherent_reach
from napari_bispectrum.spectra.calibration import Calibration
from napari_bispectrum.spectra.plane import phasors, radii, ring_means, rings, smoothed
from napari_bispectrum.spectra.sums import PowerSums
from napari_bispectrum.spectra.triplets import Triplets

# The numbers in this module were set on the extended objects of benchmarks/real_nights.py.
_BLUR_ERROR = 0.12
# The mean is used out to where frames share less than this part of their power.
_LEAST_COHERENCE = 0.1
_HIGH_COHERENCE = 0.9
# Neighbouring frequencies share their noise, so none counts in full.
_SHARE = 0.5


@dataclass(frozen=True)
class MeanData:
    """The object's transform as the mean gives it, at some of the frequencies, and the variance of each value.

    Its centre of light is at the origin. ``power`` is its own, debiased and averaged over a few neighbours.
    ``novelty`` is near 1 where single frames are mostly noise. Elsewhere the spectra hold all that the mean does.
    """

    index: np.ndarray
    values: np.ndarray
    variance: np.ndarray
    power: np.ndarray
    novelty: np.ndarray

    @property
    def measured(self) -> float:
        """How many frequencies the mean adds to those that the spectra measure."""
        return 0.7 * float(np.sum(self.detection * self.novelty))

    @property
    def detection(self) -> np.ndarray:
        """A Wiener filter: near 1 where the mean is well measured."""
        return self.power / (self.power + self.variance)


def mean_data(
    sums: PowerSums, calibration: Calibration, triplets: Triplets, transfer: np.ndarray
) -> MeanData:
    """The mean over its blur, at the frequencies where frames share some of their power under that ``transfer``."""
    aligned, known, ring = sums.aligned, calibration.transfer, rings(sums.size)
    shared, noise = coherent_power(aligned)
    noise_plane = np.maximum(smoothed(aligned.variance / (noise[ring] + 1e-30), 2), 0.2) * (
        noise[ring] + 1e-30
    )
    total = np.maximum(ring_means(sums.mean), shared) + 1e-30
    # Where the power is lost in its noise, the share is taken to be high, which errs toward a softer image.
    doubt = ring_means(sums.noise_power / np.sqrt(sums.frames * (1 + radii(sums.size))) + sums.bias_error)[
        ring
    ]
    own = np.abs(aligned.mean) ** 2 - noise_plane
    level = total[ring] + doubt
    width = max(1.5, known.seeing_radius / 6)
    above, below = (
        smoothed(plane / level, width) for plane in (own + _HIGH_COHERENCE * doubt, sums.mean + doubt)
    )
    by_ring = (np.maximum(shared, 0)[ring] + _HIGH_COHERENCE * doubt) / level
    # Along a ring the share changes with the wind and the aberrations, as far as the neighbours show.
    nearby = np.maximum(above, 0) / np.maximum(below, 0.1)
    turn = np.clip(nearby / (ring_means(nearby)[ring] + 1e-6), 0.3, 3)
    coherence = triplets.pick(np.minimum(by_ring * turn, 1))

    last = min(np.argmax(np.append(ring_means(by_ring) < _LEAST_COHERENCE, True)), coherent_reach(aligned))
    index = np.flatnonzero((triplets.lengths < max(last, 2)) & triplets.pick(calibration.trusted))
    blur = np.sqrt(coherence * transfer)[index] + 1e-6
    transform = aligned.mean
    if calibration.static_phase is not None:
        transform = transform * np.exp(-1j * calibration.static_phase)
    slopes = np.angle([transform[1, 0], transform[0, 1]])
    centring = np.exp(-1j * (slopes[0] * triplets.rows[index] + slopes[1] * triplets.columns[index]))
    power = triplets.pick(np.maximum(smoothed(own / level, 1.3), 0) * level)[index] / blur**2
    return MeanData(
        index,
        (triplets.pick(transform)[index] * centring / blur).astype(np.complex64),
        triplets.pick(noise_plane)[index] / blur**2
        + _BLUR_ERROR**2 * power / np.sqrt(coherence[index] + 0.01),
        power,
        triplets.pick(sums.noise_power / (sums.noise_power + np.maximum(below * level - doubt, 0)))[index]
        / sums.persistence**2,
    )


class MeanMisfit:
    """Half the χ² of the mean over ``measured`` frequencies, wherever in the field the image lies."""

    def __init__(self, mean: MeanData, triplets: Triplets, measured: float) -> None:
        self._mean = mean
        self._frequencies = np.stack([triplets.rows[mean.index], triplets.columns[mean.index]]).astype(
            np.float32
        )
        down, across = self._frequencies
        self._products = np.stack([down * down, across * across, down * across])
        self._lowest = [
            int(np.flatnonzero((triplets.rows == row) & (triplets.columns == column))[0])
            for row, column in ((1, 0), (0, 1))
        ]
        #: The curvature at each frequency of the mean, along the image's transform and across it.
        self.weights = (2 * _SHARE * mean.novelty / (mean.variance * measured)).astype(np.float32)

    def add(self, modulus: np.ndarray, directions: np.ndarray, slope: np.ndarray) -> float:
        """Add the derivatives along the transform and across it to ``slope``, and return the value."""
        index, frequencies = self._mean.index, self._frequencies
        turned, size = self._mean.values * directions[index].conj(), modulus[index]
        shift = np.angle(directions[self._lowest])
        # Newton's method, from the centre of light. At the best shift, moving adds no slope.
        weighted = turned * (self.weights * size)
        least = 0.5 * np.abs(weighted)
        for _ in range(3):
            terms = weighted * phasors(shift @ frequencies)
            (yy, xx, xy), (y, x) = (
                (self._products @ np.maximum(terms.real, least)).tolist(),
                (frequencies @ terms.imag).tolist(),
            )
            determinant = (yy + 1e-12) * (xx + 1e-12) - xy * xy
            shift -= (
                ((xx * y - xy * x) / determinant, (yy * x - xy * y) / determinant) if determinant > 0 else 0
            )
        miss = size - turned * phasors(shift @ frequencies)
        slope[index] += self.weights * miss
        return inner(self.weights, miss.real**2 + miss.imag**2) / 2
