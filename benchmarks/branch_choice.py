"""The automatic branch beside the better of the two: python benchmarks/branch_choice.py [SEED...]

Each seed is a grid of 216 bodies, and takes a quarter of an hour. `gain_of_tiles` was fitted to the globes of seeds
0 to 9, the craft of 0 to 5 and the planets of 0 to 3, and then drawn toward all of seed 10 and some of 11.
"""

import sys
import warnings

import numpy as np
from bodies import cases, observe
from yardsticks import relative_error

from napari_bispectrum import as_cube, make_mosaic, reconstruct
from napari_bispectrum.frames import extent_of


def errors_of_branches(frames, truth, bias):
    """The relative errors of one patch, whose field may be smaller than the frame, and of tiles."""
    patch = reconstruct(frames, tiles="off").image
    spare = np.subtract(truth.shape, patch.shape)
    patch = np.pad(patch, np.transpose([spare // 2, spare - spare // 2]))
    return relative_error(patch, truth), relative_error(make_mosaic(frames).image - bias, truth)


def main(seeds):
    warnings.simplefilter("ignore")
    print(f"{'Relative error':41}{'patch':>7}{'tiles':>7}{'chosen':>8}{'ratio':>7}")
    ratios = []
    for case in (case for seed in seeds for case in cases(seed)):
        frames, truth, bias = observe(case)
        errors, is_wide = errors_of_branches(frames, truth, bias), extent_of(as_cube(frames)).is_wide
        ratios.append(errors[is_wide] / min(errors))
        chosen = "tiles" if is_wide else "patch"
        print(f"{case!s:41}{errors[0]:7.3f}{errors[1]:7.3f}{chosen:>8}{ratios[-1]:7.2f}", flush=True)
    near = np.count_nonzero(np.less_equal(ratios, 1.15))
    print(
        f"Within 1.15 times the better error: {near} of {len(ratios)}. The worst is {max(ratios):.2f} times."
    )


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [13])
