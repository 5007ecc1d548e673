"""What the bispectrum says of a set of stars: which way round they stand, and how unequal.

For a short side v, the bispectrum has along u the fringes of the power spectrum, but each with a phase
2π v·x, where x is the place in the frame that they come from: midway between the pair's two stars. The part
without fringes comes from each star itself. The phase of a pair's fringes against that part is the
*asymmetry*. Neither the transfer function nor any phase that depends on v alone changes it.

The depth of those fringes is left to the power spectrum, which measures it better.
"""

import numpy as np
from scipy.special import logsumexp

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.measurement.fringes import MODEL_ERROR, FringeFit, Stars, student_factor
from napari_bispectrum.measurement.halo import Halo
from napari_bispectrum.spectra import Spectra

# Measured over predicted asymmetry may be any of these, as the halo is known only roughly.
RESPONSES = np.linspace(0.5, 1.2, 8)


class Asymmetry:
    """The asymmetry at the lag of each companion, for each short side."""

    def __init__(self, spectra: Spectra, fit: FringeFit) -> None:
        band, sums = fit.band, spectra.bispectrum_sums
        triplets = sums.triplets
        self._band, self._fading, lags = band, fit.fading, fit.stars.places
        weights = fit.single / (fit.typical * (1 + MODEL_ERROR) + 0.1 * fit.typical.mean() + band.floor) ** 2
        weights *= fit.single.mean() * (np.hypot(*band.frequencies[0]) * band.size <= triplets.radius)
        # A resolved primary's transform is in its fringes once, and in its own power twice.
        weights = band.resolved(band.resolved(np.tile(weights, (len(lags), 1)), len(lags)), 1)
        self._probes = band.fringes(lags) * (weights * fit.single)

        waves = [triplets.pick(plane) for plane in band.plane(band.waves(lags) * weights)]
        cosines = [triplets.spread(wave.real) for wave in waves]
        planes = np.stack(cosines + [triplets.spread(wave.imag, odd=True) for wave in waves])
        cells, slots = np.unique(triplets.runs[:, 0], return_inverse=True)
        totals = sums.totals.reshape(-1, triplets.count)
        shares = np.array_split(np.arange(len(slots)), len(triplets.shares))
        parts = np.zeros((len(shares), len(cells), len(totals), len(planes)))
        in_threads(
            lambda at: _project(totals, planes, triplets.runs[shares[at]], slots[shares[at]], parts[at]),
            range(len(shares)),
        )
        # As (group, v, cosine or sine, lag).
        projected = np.sum(parts, axis=0).reshape(len(cells), -1, 2, 2, len(lags)).swapaxes(0, 1)
        projected = projected[:, :, 0] + 1j * projected[:, :, 1]
        rows, columns = triplets.frequencies(cells.astype(np.intp))
        self._sides = np.column_stack([columns, rows]) / band.size
        # The fringes are even about u = −v/2.
        turn = np.pi * self._sides @ lags.T
        groups = projected[:, :, 0] * np.cos(turn) + projected[:, :, 1] * np.sin(turn)

        total = groups.sum(axis=0)
        self.measured = self._asymmetry(total)
        self._left_out = self._asymmetry(total - groups)
        power = triplets.spread(triplets.pick(spectra.target_sums.mean))[cells]
        self._weights = _strength(total) / (np.abs(power) + spectra.target_sums.floor)[:, None]
        self._weights /= self._weights.max()

    def predicted(self, stars: Stars, halo: Halo) -> np.ndarray:
        terms = halo.overlaps(stars, self._sides) * np.outer(stars.fluxes, stars.fluxes)[..., None]
        band, lags = self._band, np.vstack([(0, 0), stars.lags])
        fringes = band.resolved(band.resolved(band.fringes(lags), len(stars)), 1)
        fringes[1:] *= self._fading
        responses = self._probes @ fringes.T
        return self._asymmetry((responses @ np.vstack([np.trace(terms), 2 * terms[stars.pairs]])).T)

    def along(self, pattern: np.ndarray, values: np.ndarray) -> float:
        """The multiple of a pattern that best fits some asymmetries."""
        weighted = self._weights * pattern
        return np.vdot(weighted, values).real / (np.vdot(weighted, pattern).real + 1e-300)

    def error(self, pattern: np.ndarray) -> float:
        """The standard error of that multiple for the measured ones, by leaving out each group in turn."""
        multiples = [self.along(pattern, values) for values in self._left_out]
        return float(np.std(multiples) * np.sqrt(len(multiples) - 1)) + 1e-12

    def interval(self, pattern: np.ndarray) -> float:
        """`error`, widened to hold 68 % of the cases."""
        return self.error(pattern) * student_factor(len(self._left_out))

    def log_odds(self, one: np.ndarray, other: np.ndarray) -> float:
        """For one prediction against another, by Student's distribution."""
        pattern, groups = (one - other) / 2, len(self._left_out)
        found = self.along(pattern, self.measured - (one + other) / 2)
        spread = (groups - 1) * self.error(pattern) ** 2
        for_one, for_other = (
            logsumexp(-groups / 2 * np.log1p((found - sign * RESPONSES) ** 2 / spread)) for sign in (1, -1)
        )
        return float(for_one - for_other)

    def _asymmetry(self, sums: np.ndarray) -> np.ndarray:
        """The last axis has the zero lag first. Unlike a phase, this is smooth where either sum vanishes."""
        return (sums[..., 1:] * sums[..., :1].conj()).imag / _strength(sums)


def _strength(sums: np.ndarray) -> np.ndarray:
    return np.abs(sums[..., :1]) ** 2 + 2 * np.abs(sums[..., 1:]) ** 2 + 1e-300


@kernel
def _project(
    totals: np.ndarray, planes: np.ndarray, runs: np.ndarray, slots: np.ndarray, sums: np.ndarray
) -> None:
    """Add to (v, row, plane) the sum over u of each row of triplets times each plane."""
    for row in range(len(totals)):
        for run in range(len(runs)):
            u, first, length = runs[run, 1], runs[run, 3], runs[run, 4]
            for plane in range(len(planes)):
                total = np.float32(0)
                for step in range(length):
                    total += totals[row, first + step] * planes[plane, u + step]
                sums[slots[run], row, plane] += total
