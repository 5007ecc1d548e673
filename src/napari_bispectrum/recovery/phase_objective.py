"""An objective in the phase alone, with its Gauss–Newton matrix AᵀWA factored once."""

from functools import cached_property

import numpy as np
import scipy.sparse

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.recovery.cholesky import IncompleteCholesky
from napari_bispectrum.recovery.kernels import normal_product
from napari_bispectrum.recovery.paper_misfits import PhaseMisfit
from napari_bispectrum.spectra.triplets import Triplets

# Entries smaller than this, beside the root of their two diagonal entries, are left out of the factor.
# benchmarks/paper_problem.py times it against keeping them all.
DROP_TOLERANCE = 3e-3


class PhaseObjective:
    """E1(φ) or E2(φ).

    A shift of the image changes no triplet's phase, which makes AᵀWA singular. So the phases of the two lowest
    frequencies stay as they start.
    """

    def __init__(self, triplets: Triplets, misfit: PhaseMisfit) -> None:
        self.triplets, self.misfit = triplets, misfit
        self.movable = (triplets.lengths > 1).astype(np.float32)
        # A short side takes part in triplets all over the plane. Its row is dense, and fills nothing in if it is last.
        self.order = np.argsort(-np.minimum(triplets.lengths, triplets.inner_radius + 0.01), kind="stable")

    def __call__(self, phase: np.ndarray) -> "PhasePoint":
        return PhasePoint(self, phase)

    def normal_product(self, direction: np.ndarray) -> np.ndarray:
        plane = self.triplets.spread(direction * self.movable, odd=True)
        return (
            self.triplets.fold(normal_product(plane, self.misfit.weights, self.triplets.runs), odd=True)
            * self.movable
        )

    def normal_matrix(self, drop: float) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """AᵀWA in the order of factoring: what lies below the diagonal, and the diagonal."""
        triplets, count = self.triplets, len(self.order)
        rank = np.empty(count, np.int32)
        rank[self.order] = np.arange(count)
        diagonal = self.misfit.diagonal[self.order] + np.float32(1e-20)
        signs = triplets.sign * self.movable[triplets.owner]
        rows, columns, values = _entries(
            rank[triplets.owner],
            signs,
            self.misfit.weights,
            triplets.runs,
            np.sqrt(drop * diagonal),
            diagonal,
        )
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(count, count)), diagonal

    @cached_property
    def _factor(self) -> IncompleteCholesky:
        return IncompleteCholesky(*self.normal_matrix(DROP_TOLERANCE))

    def solve_roughly(self, residual: np.ndarray) -> np.ndarray:
        solution = np.empty_like(residual)
        solution[self.order] = self._factor.solve(residual[self.order])
        return solution * self.movable


class PhasePoint:
    """A `PhaseObjective` at one phase."""

    def __init__(self, objective: PhaseObjective, phase: np.ndarray) -> None:
        self.value, slope = objective.misfit.of_phasors(np.cos(phase) + 1j * np.sin(phase))
        self.gradient = slope * objective.movable
        self.curvature, self.precondition = objective.normal_product, objective.solve_roughly


@kernel
def _entries(
    ranks: np.ndarray,
    signs: np.ndarray,
    weights: np.ndarray,
    runs: np.ndarray,
    least: np.ndarray,
    diagonal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each triplet's three entries below the diagonal. Where two sides are one frequency, ``diagonal`` is mended."""
    rows, columns = np.empty(3 * len(weights), np.int32), np.empty(3 * len(weights), np.int32)
    values, found = np.empty(3 * len(weights), np.float32), 0
    for run in range(len(runs)):
        v = runs[run, 0]
        for step in range(runs[run, 4]):
            u, w, weight = runs[run, 1] + step, runs[run, 2] + step, weights[runs[run, 3] + step]
            for one, other, signed in ((u, v, weight), (u, w, -weight), (v, w, -weight)):
                value = signed * signs[one] * signs[other]
                row, column = max(ranks[one], ranks[other]), min(ranks[one], ranks[other])
                if row == column:
                    diagonal[row] += 2 * value
                elif abs(value) > least[row] * least[column]:
                    rows[found], columns[found], values[found] = row, column, value
                    found += 1
    return rows[:found], columns[:found], values[:found]
