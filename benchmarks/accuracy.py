"""The default reconstruction against the paper's at its best α: python benchmarks/accuracy.py [--seed N]

The defaults were tuned on seeds 0 and 2, so judge them on others.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.ndimage import gaussian_filter
from suite import CASES, KINDS, STARS, observe
from yardsticks import relative_error

from napari_bispectrum import BispectrumWarning, Solver, estimate_spectra, reconstruct, simulate

ALPHAS = 0.1 * 2.0 ** np.arange(-6, 7)


def best_over_alpha(error_at, stride):
    """Walk downhill from α = 0.1 along `ALPHAS`, and return the least error."""
    errors = {}

    def at(index):
        if index not in errors:
            errors[index] = error_at(ALPHAS[index]) if 0 <= index < len(ALPHAS) else np.inf
        return errors[index]

    best = len(ALPHAS) // 2
    while (better := min((best, best - stride, best + stride), key=at)) != best:
        best = better
    return at(best)


def judge(case, seed):
    warnings.simplefilter("ignore", BispectrumWarning)
    seen = observe(*case, seed)
    spectra = estimate_spectra(seen.target, seen.reference)

    solver = Solver(spectra)

    def error(solver=solver, **options):
        # Stars are judged in their beam, by every method alike.
        result = solver.reconstruct(**options)
        width = result.spread.smoothing if result.is_stars else 0
        return relative_error(result.restored, gaussian_filter(seen.truth, width / 2.355))

    default = error()
    return (
        default,
        best_over_alpha(
            lambda alpha: error(objective="e2-image", method="pgn", regularizer="tv", alpha=alpha), 2
        ),
        min(default, best_over_alpha(lambda alpha: error(alpha=alpha), 1)),
        error(Solver(spectra.with_reference(None))),
        solver.reconstruct().verdict.status != "passed",
    )


def faint_pair(seed):
    """A Δm 1 companion's flux over the truth, and its ghost's over its own."""
    dx, dy = np.random.default_rng(seed).uniform(5, 25, 2) * (1, -1)
    seen = simulate([(dx, dy, 1)], frames=500, photons=1500, d_over_r0=30, real_night=True, seed=seed)
    image = reconstruct(estimate_spectra(np.asarray(seen.target), np.asarray(seen.reference))).image
    row, column = np.unravel_index(np.argmax(image), image.shape)
    dx, dy = round(dx), round(dy)
    primary, companion, ghost = (
        image[
            row + side * dy - 2 : row + side * dy + 3, column + side * dx - 2 : column + side * dx + 3
        ].sum()
        for side in (0, 1, -1)
    )
    return companion / primary / 10**-0.4, ghost / companion


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    with ProcessPoolExecutor() as pool:
        errors = np.array(list(pool.map(judge, CASES, [seed] * len(CASES))))
        pairs = np.array(list(pool.map(faint_pair, range(100 * seed, 100 * seed + 6))))

    for case, row in zip(CASES, errors, strict=True):
        print(f"{case!s:32}", *(f"{value:.3f}" for value in row))
    print(
        "\n| Object | Default | Paper, best α | Default, best α | No reference |\n| --- | --- | --- | --- | --- |"
    )
    for kind in KINDS:
        means = errors[[case[0] == kind for case in CASES], :4].mean(axis=0)
        print(f"| {kind} |", " | ".join(f"{value:.3f}" for value in means), "|")

    print(f"\n{errors[:, 4].sum():.0f} of the default images did not pass the check.")
    is_stars = np.array([case[0] in STARS for case in CASES])
    for name, chosen in (("All", is_stars | ~is_stars), ("Extended", ~is_stars), ("Stars", is_stars)):
        default, paper, best, alone = errors[chosen, :4].T
        print(f"\n{name}: ratio of the means; mean and worst of the ratios")
        for what, above, below in (
            ("default / paper", default, paper),
            ("automatic / best α", default, best),
            ("without / with a reference", alone, default),
        ):
            ratios = above / below
            print(f"  {what:48} {above.mean() / below.mean():.2f}; {ratios.mean():.2f}, {ratios.max():.2f}")
    print(f"\nFaint pairs: flux {pairs[:, 0].min():.2f} to {pairs[:, 0].max():.2f} of the truth,")
    print(f"ghost at most {pairs[:, 1].max():.3f} of the companion")


if __name__ == "__main__":
    main()
