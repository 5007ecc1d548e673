"""The paper's own test problem: python benchmarks/paper_problem.py

It gives each formulation's error beside BiBox's, what the preconditioner saves, and the cost of factoring AᵀWA.
"""

import time
from unittest.mock import patch

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from astropy.io import fits
from yardsticks import fft_unit, in_units, relative_error, validation_data

from napari_bispectrum import estimate_spectra, reconstruct
from napari_bispectrum.optimize import Bounds, Tolerances, descend
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.options import pose_problem
from napari_bispectrum.recovery.phase_objective import PhaseObjective
from napari_bispectrum.recovery.workspace import Workspace
from napari_bispectrum.spectra import Calibration

# BiBox's errors, in Octave 7.3 with the paper's α.
BIBOX = {
    ("e2-phase", "recursive", "none"): 0.435,
    ("e1-phase", "gn", "none"): 0.386,
    ("e2-phase", "gn", "none"): 0.373,
    ("e2-image", "gn", "positivity"): 0.329,
    ("e2-image", "pgn", "gradient"): 0.261,
    ("e1-image", "pgn", "tv"): 0.256,
    ("e2-image", "pgn", "tv"): 0.256,
}


def problem_for(spectra, objective):
    return pose_problem(Workspace(spectra, Calibration(spectra)), Options(objective=objective, radius=96))


def preconditioner_saving(spectra):
    problem = problem_for(spectra, "e2-image")

    def run(preconditioned, iterations):
        limits = Tolerances(iterations=iterations, most_products=10)
        began, products = time.perf_counter(), 0
        options = {"bounds": Bounds(0.0), "tolerances": limits, "preconditioned": preconditioned}
        for state in descend(problem.objective(0.1), problem.start(), "gn", **options):
            products += state.products
            yield state.value, products, (time.perf_counter() - began) / unit

    unit = fft_unit()
    *_, (goal, products, units) = run(False, 100)
    print(
        f"\nE2(o), PGN, TV without the preconditioner: {goal:.3f} after {products} products, {units:.0f} units"
    )
    reached, products, units = next((row for row in run(True, 100) if row[0] <= goal), (np.nan,) * 3)
    print(f"with it: {reached:.3f} after {products} products, {units:.0f} units")


def factorizations(spectra):
    problem = problem_for(spectra, "e2-phase")
    start = problem.phase_of(problem.start())

    def full(objective):
        below, diagonal = objective.normal_matrix(drop=0)
        whole = (below + below.T + scipy.sparse.diags_array(diagonal)).tocsc()
        return scipy.sparse.linalg.splu(whole, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def solve():
        objective = PhaseObjective(problem.data.triplets, problem.misfit)
        *_, last = descend(objective, start, "gn", tolerances=Tolerances(iterations=30, most_products=10))
        return last.value

    def report(name, repeats):
        print(f"{name:36} {in_units(solve, repeats):6.1f} units, objective {solve():.4f}")

    print("\nUp to thirty Gauss–Newton steps on E2(φ)")
    report("Incomplete Cholesky (in use)", 3)
    with patch("napari_bispectrum.recovery.phase_objective.DROP_TOLERANCE", 0):
        report("The same, with no entry dropped", 3)
    with patch.object(
        PhaseObjective,
        "_factor",
        property(lambda self: vars(self).get("lu") or vars(self).setdefault("lu", full(self))),
    ):
        report("SuperLU, minimum degree", 1)


def main():
    if (data := validation_data()) is None:
        return
    folder = data / "satellite"
    truth = fits.getdata(folder / "truth.fits")
    spectra = estimate_spectra(
        folder / "object.fits.fz", folder / "reference.fits.fz", radius=96, inner_radius=5
    )
    for (objective, method, regularizer), theirs in BIBOX.items():
        result = reconstruct(spectra, objective=objective, method=method, regularizer=regularizer, radius=96)
        print(f"{result.summary:56} RE {relative_error(result.image, truth):.3f} (BiBox {theirs})")
    for name, each in (("with", spectra), ("without", spectra.with_reference(None))):
        print(f"The default, {name} the reference: RE {relative_error(reconstruct(each).image, truth):.3f}")
    preconditioner_saving(spectra)
    factorizations(spectra)


if __name__ == "__main__":
    main()
