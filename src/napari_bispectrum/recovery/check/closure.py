"""An image's phases against the bispectrum, for all the frames and for each group of them."""

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.lanes import LANES, add_some, load_one, load_some, read_run, total, zeros
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.recovery.joint_misfit import JointMisfit
from napari_bispectrum.recovery.kernels import normal_product, scaled_weights
from napari_bispectrum.recovery.observables import Observables
from napari_bispectrum.spectra.sums import BispectrumSums

_BANDS = 10
# An honest image may have this many times the variance that the data give a phase, and must match the bispectrum at
# least half as well as it then would. Random phases match it not at all.
_HONEST_NOISE, _LEAST_MATCH = 3, 0.5
# A phase that is fitted to pure noise gains the mean of its modulus, √(π/2) standard errors. A triplet has two long
# sides to gain by, and solvers reach up to 1.7 (tests/recovery/test_check.py).
_GAIN_BY_FITTING = 2


class Closure:
    """Weighted sums, at each frequency, of the bispectrum times the conjugate of the image's triple product.

    Attributes
    ----------
    along, across
        Their real and imaginary parts. ``across`` is the pull on the frequency's phase.
    expected
        What ``along`` would be for the true object.
    along_deviations, across_deviations
        (group, frequency) departures from those.
    variance
        Of ``across``.
    """

    def __init__(
        self, data: Observables, misfit: JointMisfit, sums: BispectrumSums, values: np.ndarray
    ) -> None:
        self._data, triplets = data, data.triplets
        modulus = np.maximum(np.abs(values), misfit.least_modulus)
        squared = misfit.compressed(modulus)[0]
        model = values * (np.sqrt(squared) / modulus)
        if (static := data.calibration.static_phase) is not None:
            model = model * triplets.pick(np.exp(1j * static))
        planes, starts, weights = (
            triplets.planes(model),
            sums.triplets.starts_of(triplets),
            misfit.raw_weights,
        )

        def correlate(group: int) -> np.ndarray:
            found = np.zeros_like(planes)
            _correlate(planes, sums.totals[group], starts, weights, triplets.runs, found)
            return np.stack([triplets.fold(found[0]), triplets.fold(found[1], odd=True)])

        groups = np.array(in_threads(correlate, range(len(sums.counts))))
        mean = groups.sum(axis=0) / np.float32(sums.frames)
        counts = sums.counts.astype(np.float32)[:, None, None]
        deviations = (groups - counts * mean) / np.sqrt(counts * np.float32(sums.frames * (len(counts) - 1)))
        self.along, self.across = mean
        self._along_by_group = groups[:, 0] / np.float32(sums.frames)
        self.along_deviations, self.across_deviations = deviations.swapaxes(0, 1)
        self.variance = np.sum(self.across_deviations**2, axis=0, dtype=float) + 1e-300

        self._weights = np.empty_like(misfit.weights)
        self.expected = triplets.fold(
            scaled_weights(misfit.weights, triplets.spread(squared), triplets.runs, self._weights)
        )

    def pull_of(self, phases: np.ndarray) -> np.ndarray:
        """What small errors of the phases would add to `across`."""
        triplets = self._data.triplets
        plane = normal_product(triplets.spread(phases, odd=True), self._weights, triplets.runs)
        return triplets.fold(plane, odd=True)

    def by_band(self) -> tuple[float, float | None]:
        """Beyond the seeing: the worst band's miss in standard errors, and the radius to which bands are confirmed.

        The image may have been made from these very data. So a band is confirmed only if it matches them better than
        it could if each of its phases had been fitted to their noise.
        """
        data, triplets = self._data, self._data.triplets
        # In calm air the seeing hides nothing, and the finer half is tested.
        first = min(max(data.calibration.transfer.seeing_radius, triplets.inner_radius), triplets.radius / 2)
        count = int(min(_BANDS, (triplets.radius - first) / 2))
        if count < 1:
            return 0.0, None
        edges = np.linspace(first, triplets.radius, count + 1)
        band = np.searchsorted(edges, triplets.lengths)

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(band, values, count + 1)[1 : count + 1]

        found, by_chance = summed(self.along), np.sqrt(2 * summed(self.variance))
        error = np.maximum(
            by_chance, np.linalg.norm([summed(each) for each in self.along_deviations], axis=0)
        )
        # What to expect is known only as well as the power is.
        expected = self.expected.astype(float)
        honest = summed(data.clarity**2 * expected**3 / (expected**2 + _HONEST_NOISE * self.variance))
        miss = float(np.max((_LEAST_MATCH * honest - found.clip(0)) / error, initial=0))
        fitted = _GAIN_BY_FITTING * summed(np.sqrt(self.variance))
        # Nor may the match rest on one group, whose speckles the image could have copied.
        best = np.max([summed(each) for each in self._along_by_group], axis=0)
        is_confirmed = found > np.maximum(fitted, best) + 3 * by_chance
        begins = int(is_confirmed.argmax())
        ends = begins + int(np.append(is_confirmed[begins:], False).argmin())
        return miss, float(edges[ends]) if is_confirmed.any() else None


@kernel
def _correlate(
    plane: np.ndarray,
    measured: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    runs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add W B T* to each side of a triplet, with the sign of its phase. ``starts`` places each run in ``measured``."""
    cells, count = plane.shape[1], measured.shape[1]
    for run in range(len(runs)):
        v, u, w, first, length = read_run(runs, run)
        v_re, v_im = load_one(plane, v), load_one(plane, cells + v)
        all_along = all_across = zeros()
        for step in range(0, length, LANES):
            at, left, one, other = starts[run] + step, length - step, u + step, w + step
            u_re, u_im = load_some(plane, one, left), load_some(plane, cells + one, left)
            w_re, w_im = load_some(plane, other, left), load_some(plane, cells + other, left)
            pair_re, pair_im = u_re * w_re + u_im * w_im, u_im * w_re - u_re * w_im
            real, imaginary = pair_re * v_re - pair_im * v_im, pair_re * v_im + pair_im * v_re
            b_re, b_im = load_some(measured, at, left), load_some(measured, count + at, left)
            weight = load_some(weights, first + step, left)
            along, across = (
                weight * (b_re * real + b_im * imaginary),
                weight * (b_im * real - b_re * imaginary),
            )
            add_some(sums, one, left, along)
            add_some(sums, cells + one, left, across)
            add_some(sums, other, left, along)
            add_some(sums, cells + other, left, 0 - across)
            all_along, all_across = all_along + along, all_across + across
        sums[0, v] += total(all_along)
        sums[1, v] += total(all_across)
