"""The choice of α from the data.

The objective is ½χ²/n + α R(x)/R(x₀): n frequencies are measured, and x₀ is the first image. So the
regularizer's weight already follows the noise, the number of frames and the object's roughness, and the best α
varies little. What is left is settled here, at the default radius, and holds for any other.

Cross-validation between halves of the frames takes ten times as long and chooses no better: it is noisy, and
it is blind to the errors of the transfer function, which the halves share.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_bispectrum.recovery.methods import LBFGS
from napari_bispectrum.recovery.objectives import JOINT
from napari_bispectrum.recovery.penalties import USUAL_ALPHA
from napari_bispectrum.recovery.problem import Problem
from napari_bispectrum.recovery.regularizers import SPARSE, AlphaRule
from napari_bispectrum.recovery.settings import Formulation
from napari_bispectrum.recovery.workspace import Workspace

# The numbers in this module were tuned on benchmarks/accuracy.py, which sets the automatic α beside the best.
_PILOT_ITERATIONS = 12
# The reduced χ² of a good fit. It is under 1, as the weights allow for errors that are seldom all there.
_USUAL_DISCREPANCY = 0.6


def automatic_alpha(problem: Problem) -> float:
    """α for the problem's objective and regularizer."""
    workspace = problem.workspace
    formulation = replace(problem.formulation, method=LBFGS, radius=workspace.calibration.supported_radius)
    return _RULES[formulation.regularizer.alpha_rule](Problem(workspace, formulation))


def _by_significance(pilot: Problem) -> float:
    """This α is a threshold, so it follows the noise's true variance.

    A misfit far beyond the noise is coherent, and mimics stars all the better.
    """
    is_stars = pilot.workspace.calibration.is_stars
    variance = np.clip(_misfit_of_points(pilot.workspace), 0.8, 7) if is_stars else 1
    return _rounded(USUAL_ALPHA * variance * max(_speckle_excess(pilot), 1.3 * (variance / 2) ** 1.2))


def _to_unit_size(pilot: Problem) -> float:
    """A penalty of unknown scale is given the size that total variation usually has."""
    return _rounded(1 / (abs(pilot.penalty(1.0)(pilot.typical).value) or 1))


def _by_kept_evidence(pilot: Problem) -> float:
    key = pilot.formulation.objective.name, pilot.formulation.regularizer.name
    return pilot.workspace.keep("alpha", key, lambda: _by_evidence(pilot))


def _by_evidence(pilot: Problem) -> float:
    """The α that the data make most probable, by one step of the evidence update from a short solve.

    It is in proportion to the noise's true variance, and inverse to the regularizer at the solution.
    """
    solved = pilot.solution(pilot.start(), USUAL_ALPHA, _PILOT_ITERATIONS)
    variance = pilot.discrepancy(solved) / _USUAL_DISCREPANCY if pilot.fits_modulus else 1
    penalty = pilot.formulation.regularizer.roughness(pilot)
    smoothing = penalty(pilot.typical).value / max(penalty(solved).value, 1e-30)
    if pilot.data.is_stars:  # They grow rougher as they are solved, and a large α wipes the fainter ones out.
        return _rounded(USUAL_ALPHA * np.clip(smoothing, 0.3, 1))
    return _rounded(1.05 * USUAL_ALPHA * np.clip(smoothing, 0.6, 1.6) * np.clip(variance, 1, 3))


def _speckle_excess(pilot: Problem) -> float:
    """Speckle noise is shared by neighbouring frequencies, so it gathers round bright stars and mimics faint ones."""
    data = pilot.data
    from_speckles = np.mean((data.local_power / (data.local_power + data.floor)) ** 2 * data.detection**4)
    return 1.2 + float(from_speckles) * min(600 * data.persistence / data.frames, 15)


def _misfit_of_points(workspace: Workspace) -> float:
    def fit() -> float:
        problem = Problem(
            workspace, Formulation(JOINT, LBFGS, SPARSE, workspace.calibration.supported_radius)
        )
        return problem.as_points(problem.start(), USUAL_ALPHA)[1] / _USUAL_DISCREPANCY

    return workspace.keep("misfit of points", None, fit)


def _rounded(alpha: float) -> float:
    """To three digits, so that the α reported is exactly the one used."""
    return float(f"{alpha:.3g}")


_RULES: dict[AlphaRule, Callable[[Problem], float]] = {
    AlphaRule.EVIDENCE: _by_kept_evidence,
    AlphaRule.SIGNIFICANCE: _by_significance,
    AlphaRule.USUAL: lambda pilot: USUAL_ALPHA,
    AlphaRule.UNIT: _to_unit_size,
}
