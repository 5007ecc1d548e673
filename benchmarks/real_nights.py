"""Bodies on simulated real nights, with a reference in other seeing and wind: python benchmarks/real_nights.py"""

import argparse
import warnings
from itertools import product

import numpy as np
from yardsticks import relative_error

from napari_bispectrum import BispectrumWarning, estimate_spectra, reconstruct, simulate


def extended(seed):
    """Relative errors of the aligned mean, and of the image with a reference, without one, and without optics."""
    light = {"bright": (2e6, "cmos"), "faint": (3e4, "emccd")}
    errors, alarms = [], 0
    for number, case in enumerate(product(("satellite", "planet", "asteroid"), (3, 7, 14), light)):
        photons, detector = light[case[2]]
        options = {
            "photons": photons,
            "detector": detector,
            "reference_photons": 3e4,
            "seed": 100 * seed + number,
        }
        seen = simulate(case[0], shape=128, d_over_r0=case[1], real_night=True, **options)
        spectra = estimate_spectra(seen.target, seen.reference)
        choices = spectra, spectra.with_reference(None), estimate_spectra(np.asarray(seen.target))
        results = [reconstruct(each) for each in choices]
        alarms += sum(result.verdict.status != "passed" for result in results)
        images = [spectra.aligned_mean] + [result.image for result in results]
        errors.append([relative_error(image, seen.truth) for image in images])
        print(f"{case!s:32}", *(f"{error:.3f}" for error in errors[-1]), flush=True)
    mean, calibrated, alone, blind = np.array(errors).T
    print(
        f"Mean RE: aligned mean {mean.mean():.3f}, with a reference {calibrated.mean():.3f}, without "
        f"{alone.mean():.3f}, without optics too {blind.mean():.3f}; {alarms} alarms"
    )
    ratios = calibrated / alone
    print(f"With a reference over without: {ratios.mean():.2f} on average, {ratios.max():.2f} at worst")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    warnings.simplefilter("ignore", BispectrumWarning)
    extended(parser.parse_args().seed)


if __name__ == "__main__":
    main()
