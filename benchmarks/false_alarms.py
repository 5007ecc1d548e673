"""Random sound observations of every kind, which should raise no alarm: python benchmarks/false_alarms.py

Errors are taken at the telescope's resolution, so that stars and bodies can be judged alike.
"""

import argparse
import warnings
from collections import Counter

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter
from yardsticks import relative_error

from napari_bispectrum import BispectrumWarning, estimate_spectra, reconstruct, simulate

STARS = ("star", "binary", "triple", "cluster")
BODIES = ("satellite", "planet", "asteroid", "disc", "ring")


def observe(seed):
    rng = np.random.default_rng(seed)
    kind, scale = str(rng.choice(STARS + BODIES)), rng.choice([4, 7, 10, 15])
    return kind, simulate(
        kind,
        shape=int(rng.choice([64, 96, 96])),
        frames=int(rng.choice([8, 30, 100])),
        pixel_scale=scale * u.mas,
        d_over_r0=min(rng.choice([1.5, 3, 6, 10]), scale),
        photons=rng.choice([1e3, 1e4, 3e5] if kind in STARS else [2e4, 3e5, 5e6]),
        detector=str(rng.choice(["cmos", "emccd"])),
        real_night=bool(rng.random() < 0.5),
        reference=bool(rng.random() < 0.5),
        seed=seed,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--cases", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", BispectrumWarning)
    codes, errors = Counter(), []
    for seed in range(options.first, options.first + options.cases):
        kind, seen = observe(seed)
        cubes = [cube for cube in (seen.target, seen.reference) if cube is not None]
        result = reconstruct(estimate_spectra(*(cubes if seed % 2 else map(np.asarray, cubes))))
        own = result.spread.smoothing / 2.355 if result.spread else 0
        sigma = max(1 / (2.355 * seen.target.instrument.cutoff), own)
        truth = gaussian_filter(seen.truth, sigma)
        errors.append(
            [
                relative_error(each, truth)
                for each in (gaussian_filter(result.image, np.sqrt(sigma**2 - own**2)), result.aligned_mean)
            ]
        )
        found = [note.code for note in result.notes]
        codes.update(found)
        print(
            seed,
            f"{kind:10}{result.content:9}{result.verdict.agreement:.2f}",
            *np.round(errors[-1], 2),
            *found,
            flush=True,
        )
    image, mean = np.array(errors).T
    print(f"Median RE {np.median(image):.2f}, and of the aligned mean {np.median(mean):.2f}.")
    print(f"The image is the better in {np.sum(image < mean)} of {len(image)}. Notes: {dict(codes)}")


if __name__ == "__main__":
    main()
