"""Which star of a close pair is the brighter, and by how much, from the bispectrum.

For a short side v, the bispectrum's phase is 2π v·x, where x is the place in the seeing disc that the power at the
frequency u + v/2 comes from. For a pair s apart, with the squared visibility V² and fluxes whose difference over
their sum is d, that place is x = −(s d / 2) (1 − V²) / V². Near equal fluxes the power spectrum hardly changes with
d, but this shift is proportional to it.

Coma, and dispersion across a wide filter, shift the power too. What the reference shows of that is taken away. The
rest is about quadratic in the frequency, and is fitted beside the pair's shift.
"""

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.measurement.core.visibility_fit import VisibilityFit
from napari_bispectrum.measurement.fringes import student_factor
from napari_bispectrum.measurement.models import Pair
from napari_bispectrum.spectra import Spectra

# In λ/D at the cut-off: the shift that aberrations may cause, and the dispersion that a target may have.
ABERRATION, DISPERSION = 0.15, 0.5
# The filter's relative width, where it is not known.
USUAL_BANDWIDTH = 0.1
# The relative error of the shift's scale. All are set by benchmarks/resolution.py.
SCALE_ERROR = 0.08


class SpeckleShift:
    """The sums over short sides that give the shift at each frequency."""

    def __init__(self, spectra: Spectra, static_phase: np.ndarray | None) -> None:
        sums, self._power = spectra.bispectrum_sums, spectra.target_sums
        self._triplets = triplets = sums.triplets
        self._static_phase = static_phase
        sides, slots = np.unique(triplets.runs[:, 0].astype(np.intp), return_inverse=True)
        rows, columns = triplets.frequencies(sides)
        # Sides along which the speckles stay coherent count for more.
        by_run = np.add.reduceat(sums.mean[0], triplets.runs[:, 3].astype(np.intp))
        power = triplets.spread(triplets.pick(self._power.mean))
        weights = np.maximum(np.bincount(slots, by_run), 0) / (np.abs(power[sides]) + self._power.floor)
        vectors = 2 * np.pi / triplets.size * np.column_stack([columns, rows])
        planes = np.zeros((2 * len(sums.totals) + 1, len(power)), np.float32)
        weighted = vectors * (weights / (weights.max() + 1e-300))[:, None]
        factors = np.column_stack([weighted, np.sum(weighted * vectors, axis=1) / 2]).astype(np.float32)
        _sum_sides(sums.totals, triplets.runs, factors[slots], planes)
        self._planes = np.array([triplets.place(triplets.fold(plane)) for plane in planes])
        instrument = spectra.instrument
        self._bandwidth = USUAL_BANDWIDTH
        if instrument.bandwidth is not None and instrument.wavelength:
            self._bandwidth = instrument.bandwidth / instrument.wavelength

    def along(self, fit: VisibilityFit) -> tuple[float, float]:
        """The imbalance times the separation in pixels, for the direction of a fitted pair, and its error."""
        assert isinstance(fit.model, Pair)
        cells, counts = fit.data.cells, fit.data.cells.counts
        beam, inside = cells.size / cells.cutoff, np.abs(cells.place) * cells.cutoff
        *moments, strength = (cells.pick(plane) for plane in self._planes)
        moments = np.reshape(moments, (len(counts), 2 * len(cells))) / counts[:, None]
        light, level = fit.single * fit.squared, fit.single * (fit.squared + 0.02) + cells.floor
        is_used = (inside > 1.5 * cells.seeing_radius) & (
            inside < self._triplets.radius - self._triplets.inner_radius / 2
        )
        weights = is_used * cells.points / level**2
        gain = (weights * light) @ strength / counts.sum() / ((weights * light) @ light + 1e-300)
        if not gain > 0:
            return 0.0, np.inf

        if self._static_phase is not None:
            phase = self._static_phase
            slopes = np.gradient(phase, axis=1), (np.roll(phase, -1, axis=0) - np.roll(phase, 1, axis=0)) / 2
            moments += (
                gain
                * cells.size
                / (2 * np.pi)
                * np.concatenate([light * cells.pick(each) for each in slopes])
            )

        x, y, zero = cells.place.real, cells.place.imag, np.zeros(len(cells))
        direction = fit.model.place / np.hypot(*fit.model.place)
        one = zero + 1
        faults = [(one, zero), (zero, one), (x * x, x * y), (x * y, y * y)]
        faults += [(term, zero) for term in (x * x, x * y, y * y)] + [
            (zero, term) for term in (x * x, x * y, y * y)
        ]
        pair = np.outer(direction, fit.single * (fit.squared - fit.data.squared(Pair((0, 0, 0)))) / 2)
        design = gain * np.array([pair, *(np.array(fault) * light for fault in faults)]).reshape(
            len(faults) + 1, -1
        )
        # A smear εx + L of the speckles at x, in a halo of squared width σ², moves the power by 6.6 ε L σ² f².
        chromatic = 6.6 * self._bandwidth * DISPERSION * (0.3 * cells.cutoff / cells.seeing_radius) ** 2
        priors = beam * np.array([10, 10, 10, chromatic, chromatic, *[ABERRATION] * 6]) + 1e-9

        weighted = design * np.tile(weights, 2)
        curvature = weighted @ design.T
        by_group = moments @ weighted.T
        mean = np.average(by_group, axis=0, weights=counts)
        misses = (by_group - mean) * np.sqrt(counts / (counts.sum() * (len(counts) - 1)))[:, None]
        noise = np.trace(misses @ np.linalg.pinv(curvature) @ misses.T) / np.linalg.matrix_rank(curvature)
        inverse = np.linalg.inv(curvature + np.diag(noise / priors**2))
        found = float(inverse[0] @ mean)
        error = np.sqrt(noise * inverse[0, 0]) * student_factor(len(counts))
        return found, float(np.hypot(error, SCALE_ERROR * found))


@kernel
def _sum_sides(totals: np.ndarray, runs: np.ndarray, factors: np.ndarray, planes: np.ndarray) -> None:
    """Add to u and u + v: Im B times two factors in two planes for each group, and Re B times a third in the last."""
    for group in range(len(totals)):
        for run in range(len(runs)):
            first = runs[run, 3]
            for side in range(1, 3):
                start = runs[run, side]
                for step in range(runs[run, 4]):
                    planes[2 * group, start + step] += factors[run, 0] * totals[group, 1, first + step]
                    planes[2 * group + 1, start + step] += factors[run, 1] * totals[group, 1, first + step]
                    planes[-1, start + step] += factors[run, 2] * totals[group, 0, first + step]
