"""Images on simulated real nights, with a reference in other seeing and wind: python benchmarks/real_nights.py"""

import argparse
import warnings
from itertools import product

import astropy.units as u
import numpy as np
from yardsticks import relative_error

from napari_bispectrum import BispectrumWarning, Conditions, estimate_spectra, measure, reconstruct, simulate

SMALL_TELESCOPE = {
    "diameter": 0.6 * u.m,
    "wavelength": 550 * u.nm,
    "pixel_scale": 60 * u.mas,
    "d_over_r0": 5,
    "detector": "cmos",
    "shape": 128,
    "conditions": Conditions.typical(aberrations=0.7),
}
LARGE_TELESCOPE = {"d_over_r0": 20, "shape": 256}


def fluxes_of_stars(image, places):
    """The flux near each place, and that of the brightest three pixels square elsewhere, over the primary's."""
    rows, columns = np.indices(image.shape)
    row, column = np.unravel_index(np.argmax(image), image.shape)
    near = [np.hypot(columns - column - dx, rows - row - dy) <= 2 for dx, dy in [(0, 0), *places]]
    rest = np.where(np.any(near, axis=0), 0, image)
    false = np.lib.stride_tricks.sliding_window_view(rest, (3, 3)).sum(axis=(2, 3)).max()
    return np.array([*(image[each].sum() for each in near[1:]), false]) / image[near[0]].sum()


def stars(name, telescope, delta_mag, seeds, frames):
    """Single stars and faint pairs: what is false in the image, and whether it holds what was measured."""
    rows = {"with": [], "without": []}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        offset = rng.uniform(12, 30) * np.exp(2j * np.pi * rng.random())
        places = [(offset.real, offset.imag)] * (seed % 2)
        scene = [(*place, delta_mag) for place in places] or "star"
        seen = simulate(scene, real_night=True, frames=frames, photons=2e5, seed=seed, **telescope)
        spectra = estimate_spectra(seen.target, seen.reference)
        for key, each in (("with", spectra), ("without", spectra.with_reference(None))):
            result = reconstruct(each)
            *found, false = fluxes_of_stars(result.image, places)
            measured = 10 ** (-0.4 * measure(each).companions["delta_mag"].value)
            ratio = found[0] / measured[0] if found and len(measured) else np.nan
            rows[key].append((false, ratio, result.verdict.status != "passed"))
    for key, values in rows.items():
        false, ratios, alarms = np.array(values).T
        ratios = ratios[np.isfinite(ratios)]
        held = f"{ratios.min():.2f} to {ratios.max():.2f}" if len(ratios) else "none"
        print(
            f"{name}, {key} a reference: worst false flux {false.max():.2%}; {len(ratios)} of {len(seeds) // 2} "
            f"companions of {delta_mag} mag measured, in the image at {held} of that flux; {alarms.sum():.0f} alarms",
            flush=True,
        )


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
    parser.add_argument("parts", nargs="*", default=["large", "small", "extended"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=int, default=6)
    options = parser.parse_args()
    warnings.simplefilter("ignore", BispectrumWarning)
    seeds = range(100 * options.seed, 100 * options.seed + options.cases)
    if "large" in options.parts:
        stars("8 m", LARGE_TELESCOPE, 5.5, seeds, 300)
    if "small" in options.parts:
        stars("0.6 m with 0.7 rad of aberration", SMALL_TELESCOPE, 3, seeds, 300)
    if "extended" in options.parts:
        extended(options.seed)


if __name__ == "__main__":
    main()
