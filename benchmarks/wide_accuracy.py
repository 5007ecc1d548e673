"""Mosaics beside a lucky stack with the best radial filter: python benchmarks/wide_accuracy.py [SEED]

The filter is fitted to the truth, so the baseline is better than any that a user could make. A ratio below 1 beats it.
"""

import sys
import warnings

import astropy.units as u
import numpy as np
from astropy.io import fits
from scipy import ndimage
from wide_yardsticks import contrast_error, error_with_best_filter, lucky_stack
from yardsticks import validation_data

from napari_bispectrum import make_mosaic, read_cube
from napari_bispectrum.frames import extent_of
from napari_bispectrum.simulation import WIDE_SCENES, Conditions, Recording, Tracking, simulate_wide_field

STRENGTHS = (2, 4, 7, 12)
TROUBLES = {
    "wind, aberrations": ("moon", 4, {"conditions": Conditions.typical(wind_blur=2, aberrations=0.6)}),
    "JPEG 60": ("moon", 3, {"recording": Recording(debayer=True, jpeg=60)}),
    "JPEG 90": ("sun", 7, {"recording": Recording(debayer=True, jpeg=90)}),
    "fine warping": ("ground", 2, {"isoplanatic_angle": 4}),
    "10 frames": ("ground", 3, {"frames": 10}),
}


def simulated(scene, d_over_r0, rng, **options):
    """A burst whose sampling, light and isoplanatic angle are drawn at random."""
    usual = {
        "frames": 60,
        "shape": 192,
        "pixel_scale": rng.uniform(0.11, 0.18) * u.arcsec,
        "photons": 10 ** rng.uniform(3, 4.3),
        "isoplanatic_angle": rng.uniform(12, 27),
        "conditions": Conditions(seeing_scatter=0.15),
        "tracking": Tracking(jitter=1),
        "seed": int(rng.integers(2**31)),
    }
    return simulate_wide_field(scene, d_over_r0=d_over_r0, **usual | options)


def compare(name, cube, truth):
    """Print a row, and return the default's error over the baseline's, with the optics and without."""
    baseline = error_with_best_filter(lucky_stack(cube), truth)
    results = [make_mosaic(frames) for frames in (cube, np.asarray(cube))]
    errors = np.array([contrast_error(result.image, truth) for result in results])
    verdicts = ", ".join(f"{each.verdict.status} {each.verdict.agreement:.2f}" for each in results)
    verdicts += "" if extent_of(cube).is_wide else "; by default it would be one patch"
    mean = contrast_error(results[0].aligned_mean, truth)
    print(
        f"{name:32}{mean:7.3f}{baseline:9.3f}{errors[0]:8.3f}{errors[1]:8.3f}"
        f"{errors[0] / baseline:7.2f}{errors[1] / baseline:6.2f}  {verdicts}",
        flush=True,
    )
    return errors / baseline


def spoilt(rng):
    """Print the error of bursts with marks on the sensor, over the clean burst's."""
    made, side = simulated("sun", 5, rng, shape=256), 208
    starts = np.linspace(0, 256 - side, len(made.target)).round().astype(int)
    frames = np.array(
        [one[at // 2 :, at:][:side, :side] for one, at in zip(made.target, starts, strict=True)]
    )
    frames, truth = frames - float(made.detector.bias), made.truth[12:, 24:][:side, :side]
    rows, columns = np.indices((side, side))
    motes = ndimage.binary_dilation(rng.random((side, side)) < 2e-4, iterations=5)
    gains = {
        "dust": 1 - 0.25 * ndimage.gaussian_filter(1.0 * motes, 1.5),
        "fringes": 1 + 0.06 * np.sin(rng.uniform(0.2, 0.8) * rows + rng.uniform(-0.8, 0.8) * columns),
        "an uneven response": rng.normal(1, 0.02, (side, side)),
    }
    clean = contrast_error(make_mosaic(frames).image, truth)
    for name, gain in gains.items():
        print(
            f"With {name}: {contrast_error(make_mosaic(frames * gain).image, truth) / clean:.2f} times the error"
        )


def raw_colour(rng):
    """Print the error of green from a Bayer mosaic, over that of a grey camera with the same pixels."""
    ratios = []
    for scene in WIDE_SCENES:
        made = simulated(scene, rng.uniform(2, 6), rng)
        bias, instrument = made.detector.bias, made.target.instrument
        raw = bias + (np.asarray(made.target, "f") - bias) * np.tile([[0.8, 1], [1, 0.55]], (96, 96))
        cards = {"BAYERPAT": "RGGB", "ROWORDER": "TOP-DOWN", "PIXSCALE": instrument.pixel_scale}
        stored = fits.PrimaryHDU(raw.astype("f"), fits.Header(cards | {"WAVELEN": 550, "TELDIAM": 0.3}))
        green = make_mosaic(stored, colour=True, drizzle=2).image[..., 1]
        ratios.append(
            contrast_error(green, made.truth) / contrast_error(make_mosaic(made.target).image, made.truth)
        )
    print("Green of raw colour over grey:", ", ".join(f"{ratio:.2f}" for ratio in ratios))


def main(seed=0):
    warnings.simplefilter("ignore")
    print(f"{'Contrast error':32}{'mean':>7}{'baseline':>9}{'optics':>8}{'none':>8}{'ratios':>13}")
    if folder := validation_data():
        truth = fits.getdata(folder / "granulation/truth.fits").astype(float)
        compare("granulation", read_cube(folder / "granulation/frames.fits.fz"), truth)
    rng, ratios = np.random.default_rng(seed), []
    cases = [
        (f"{scene}, D/r₀ {strength}", scene, strength, {}) for scene in WIDE_SCENES for strength in STRENGTHS
    ]
    cases += [
        (f"{scene}, D/r₀ {own}, {name}", scene, own, more) for name, (scene, own, more) in TROUBLES.items()
    ]
    for name, scene, strength, options in cases:
        made = simulated(scene, strength, rng, **options)
        ratios.append(compare(name, made.target, made.truth))
    for title, own in zip(("With the optics", "Without"), np.transpose(ratios), strict=True):
        print(
            f"{title}: better in {np.sum(own < 1)} of {len(own)}; median {np.median(own):.2f}, worst {own.max():.2f}"
        )
    spoilt(rng)
    raw_colour(rng)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
