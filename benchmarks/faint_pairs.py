"""Pairs and single stars that are starved of light. Usage: python benchmarks/faint_pairs.py [FIRST NIGHT]"""

import cmath
import sys
import warnings
from dataclasses import replace

import numpy as np
from pointings import Pointing, Telescope, share, show

from napari_bispectrum import BispectrumWarning, Instrument, measure

NIGHTS, FRAMES = 20, 48
# Weak turbulence, strong aberrations and few photons: where the mean holds more than the power spectrum.
TELESCOPES = (
    Telescope("0.3 m, starved", 0.3, 3.0, 64, 3, "emccd", 60, aberrations=0.5),
    Telescope("0.3 m, faint", 0.3, 3.0, 66, 2, "emccd", 400, aberrations=0.7),
    Telescope("0.3 m, bright", 0.3, 3.0, 68, 2, "cmos", 3e4, aberrations=0.7),
)


def trials(pointing):
    """The true companion or None, and what was measured with and without the optics."""
    rng = pointing.rng(4)
    place = cmath.rect(pointing.telescope.beam * rng.uniform(1.3, 3), rng.uniform(0, 2 * np.pi))
    for truth in ((place.real, place.imag, rng.uniform(0.2, 1)), None):
        cube = pointing.cube("pair", [truth]) if truth else pointing.cube("star")
        for optics in (cube.instrument, Instrument()):
            yield truth, measure(replace(cube, instrument=optics)).to_dict()


def main(first):
    warnings.simplefilter("ignore", BispectrumWarning)
    print(f"{FRAMES} frames without a reference. Pairs have Δm from 0.2 to 1, at 1.3 to 3 λ/D.")
    for telescope in TELESCOPES:
        found, from_mean, false, warned = [], [], [], []
        for night in range(first, first + NIGHTS):
            for truth, result in trials(Pointing(telescope, night, 0, FRAMES)):
                rows, codes = result["companions"], {note["code"] for note in result["note_records"]}
                false.append(len(rows) > bool(truth) or bool(result["shape"]))
                warned.append(bool(codes & {"found-in-mean", "may-be-aberration"}))
                if truth:
                    miss = rows and min(
                        abs(side * complex(rows[0]["dx"], rows[0]["dy"]) - complex(*truth[:2]))
                        for side in (1, -1)
                    )
                    found.append(bool(rows) and miss < telescope.beam / 3)
                    from_mean.append(found[-1] and "found-in-mean" in codes)
        show(f"{telescope.name}: found to λ/3D", share(found), f"{sum(from_mean)} by the mean")
        show(
            f"{telescope.name}: false companion or diameter",
            share(false),
            f"{np.sum(np.greater(false, warned))} without a warning",
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 101)
