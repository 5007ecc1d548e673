"""Errors and resolution, from reconstructions of halves of the frames."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.errors import DataError
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.restoring import Beam, restore
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.alignment import centring_ramp, find_shift, shift_ramp
from napari_bispectrum.spectra.plane import ring_sums

# Two halves that correlate by this much make a whole whose signal equals a third of its noise (Rosenthal and
# Henderson 2003).
RING_THRESHOLD = 1 / 7


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The standard error of each pixel of the field, and the Fourier ring correlation out to the recovery radius."""

    error: np.ndarray
    correlation: np.ndarray

    @property
    def radius(self) -> float:
        """Where the correlation ends, in Fourier pixels."""
        lost = np.flatnonzero(self.correlation < RING_THRESHOLD)
        return float(max(lost[0] - 0.5, 1) if len(lost) else len(self.correlation) - 1)


def _splits(spectra: Spectra) -> list[list[list[int]]]:
    """A few ways to halve the groups, which take turns in ever shorter stretches."""
    count = len(spectra.target_sums.counts)
    if count < 4:
        raise DataError(f"{spectra.name} has too few frames for an uncertainty. It needs at least four.")
    return [
        [[group for group in range(count) if group // stride % 2 == side] for side in (0, 1)]
        for stride in sorted({count // 2, 2, 1}, reverse=True)
    ]


def estimate_uncertainty(problem: Problem, field: np.ndarray, alpha: float) -> Uncertainty:
    """Each half is solved from its own start, and restored as ``field`` was.

    The errors of the transfer function, which they share, are not seen.
    """
    beam = Beam.of(problem.data)

    def solve(groups: list[int]) -> np.ndarray:
        half = replace(problem, workspace=problem.workspace.part(groups))
        return _aligned(restore(half, half.solution(half.start(), alpha), beam), field)

    pairs = [in_threads(solve, pair) for pair in _splits(problem.workspace.spectra)]
    return _from_halves(pairs, problem.formulation.radius)


def uncertainty_of_mean(spectra: Spectra, radius: float) -> Uncertainty:
    """The same for the aligned mean, where it stands in for the image."""
    aligned = spectra.target_sums.aligned
    ramp = centring_ramp(aligned.mean)
    pairs = [
        [scipy.fft.irfft2(aligned.subset(half).mean * ramp) for half in pair] for pair in _splits(spectra)
    ]
    return _from_halves(pairs, radius)


def _from_halves(pairs: list[list[np.ndarray]], radius: float) -> Uncertainty:
    # The mean of two halves has half the scatter of their difference.
    error = np.sqrt(np.mean([(first - second) ** 2 for first, second in pairs], axis=0)) / 2
    first, second = (scipy.fft.rfft2(half) for half in pairs[0])
    cross, own, other = (
        uniform_filter1d(ring_sums((one * two.conj()).real) / ring_sums(np.abs(first * second) + 1e-30), 5)
        for one, two in ((first, second), (first, first), (second, second))
    )
    return Uncertainty(error, (cross / np.sqrt(own * other))[: int(radius) + 1])


def _aligned(image: np.ndarray, target: np.ndarray) -> np.ndarray:
    """An image at the place and flux of another."""
    own, fixed = (scipy.fft.rfft2(each) for each in (image, target))
    moved = scipy.fft.irfft2(own * shift_ramp(len(image), -find_shift(own, fixed)))
    return moved * (target.sum() / moved.sum())
