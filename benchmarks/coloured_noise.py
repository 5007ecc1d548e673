"""The measured noise spectrum over the true one: python benchmarks/coloured_noise.py

The ratio is taken over the frequencies at which noise is over half of the power, where it matters.
"""

import io
import warnings
from itertools import product

import astropy.units as u
import numpy as np
import scipy.fft
from PIL import Image
from scipy import ndimage

from napari_bispectrum import BispectrumWarning, as_cube, estimate_spectra, simulate
from napari_bispectrum.spectra.plane import ring_means

READ_NOISE = 1.5
PAIR = [(7, -4, 1.5)]
SCENES = {
    "faint pair": (PAIR, 8, 10, 3e3),
    "bright pair": (PAIR, 5, 6, 1e5),
    "pair in weak seeing": (PAIR, 2.5, 7, 3e3),
    "planet": ("planet", 4, 7, 1e5),
    "satellite": ("satellite", 8, 10, 1e6),
}


def white(photons, read, _):
    return photons + read


def intensified(photons, read, _):
    return 20 * ndimage.gaussian_filter(photons, (0, 0.9, 0.9)) + read


def resampled(photons, read, _):
    return ndimage.shift(photons + read, (0, 0.4, 0.35), order=1, mode="wrap")


def compressed(photons, read, peak):
    if not np.any(read):
        return photons
    frames = []
    for frame in np.rint((photons + read) * 140 / peak + 12).clip(0, 255).astype(np.uint8):
        Image.fromarray(frame).save(file := io.BytesIO(), "JPEG", quality=85)
        frames.append(np.asarray(Image.open(file)))
    return (np.array(frames) - 12.0) * peak / 140


def main():
    warnings.simplefilter("ignore", BispectrumWarning)
    rng = np.random.default_rng(0)
    for name, (scene, d_over_r0, scale, photons) in SCENES.items():
        options = {"d_over_r0": d_over_r0, "pixel_scale": scale * u.mas, "reference": False}
        seen = simulate(scene, shape=128, photons=1e9, detector="ccd", **options).target
        light = np.asarray(seen) - np.median(seen[:, :6, :6])
        light = (light * photons / light.sum(axis=(1, 2)).mean()).clip(0)
        peak, cells = np.median(light.max(axis=(1, 2))), []
        for camera, has_optics in product((white, intensified, resampled, compressed), (True, False)):
            frames = camera(rng.poisson(light).astype(float), rng.normal(0, READ_NOISE, light.shape), peak)
            optics = {"pixel_scale": scale * u.mas, "wavelength": 832 * u.nm, "diameter": 8.1 * u.m}
            cube = as_cube(np.float32(frames + 50), **optics if has_optics else {})
            sums = estimate_spectra(cube, radius=10, inner_radius=1).target_sums
            noise = (frames - camera(light, 0, peak)) * sums.window / sums.flux
            true = ring_means(np.mean(np.abs(scipy.fft.rfft2(noise)) ** 2, axis=0))[:80]
            matters = true > 0.5 * ring_means(sums.mean + sums.noise_power)[:80]
            ratios = (ring_means(sums.noise_power)[:80] / true)[matters]
            cells.append(f"{camera.__name__} {np.percentile(ratios, 10):.2f}–{np.percentile(ratios, 90):.2f}")
        print(
            f"{name}\n  with optics: {', '.join(cells[::2])}\n  without: {', '.join(cells[1::2])}", flush=True
        )


if __name__ == "__main__":
    main()
