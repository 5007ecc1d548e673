"""The automatic α beside one chosen by left-out frames, and the best: python benchmarks/alpha_choice.py [SEED]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
from yardsticks import relative_error

from napari_bispectrum import BispectrumWarning, Solver, estimate_spectra, simulate
from napari_bispectrum.options import Options
from napari_bispectrum.recovery.options import pose_problem

ALPHAS = 0.1 * 2.0 ** np.arange(-2, 3.1, 0.5)
CASES = list(product(("satellite", "planet", "asteroid", "ring"), (4, 12), (3e4, 3e6)))


def best_predictor(solver):
    """The α whose solutions from six groups best predict the other two, over four such splits."""
    problem, misses = pose_problem(solver._workspace, Options()), np.zeros(len(ALPHAS))
    for left_out in np.arange(8).reshape(4, 2):
        fitted, tested = (
            replace(problem, workspace=problem.workspace.part(groups))
            for groups in (np.setdiff1d(range(8), left_out), left_out)
        )
        misses += [tested.objective(0.0)(fitted.solution(fitted.start(), alpha)).value for alpha in ALPHAS]
    return misses.argmin()


def errors_of(case, seed):
    warnings.simplefilter("ignore", BispectrumWarning)
    scene, d_over_r0, photons = case
    options = {"d_over_r0": d_over_r0, "photons": photons, "seed": 100 * seed + CASES.index(case)}
    seen = simulate(scene, shape=128, real_night=True, reference_photons=3e4, **options)
    solver = Solver(estimate_spectra(seen.target, seen.reference))
    automatic, *errors = (
        relative_error(solver.reconstruct(alpha=alpha).image, seen.truth) for alpha in ("auto", *ALPHAS)
    )
    return automatic, errors[best_predictor(solver)], min(errors)


def main(seed=1):
    with ProcessPoolExecutor() as pool:
        errors = np.array(list(pool.map(errors_of, CASES, [seed] * len(CASES))))
    for name, own in zip(("automatic", "by left-out frames", "the best"), errors.T, strict=True):
        print(f"{name:20} mean RE {own.mean():.3f}, at worst {np.max(own / errors[:, 2]):.2f} times the best")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
