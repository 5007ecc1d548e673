"""The check on good images and on spoilt ones: python benchmarks/image_check.py [FIRST NIGHT] [NIGHTS]

Its constants were set on nights up to 212, so judge it on later ones.
"""

import cmath
import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import scipy.fft
from pointings import TELESCOPES, Pointing, share, show
from scipy.ndimage import fourier_gaussian, gaussian_filter
from star_images import around_primary, limit_at, star_among

from napari_bispectrum import BispectrumWarning, Solver
from napari_bispectrum.simulation import make_scene

BODIES = ("satellite", "planet", "asteroid")


def point(shape, place, beam=0.0):
    """A star of unit flux, ``place`` (dx + i dy) from the middle, in a beam."""
    rows, columns = np.meshgrid(*map(scipy.fft.fftfreq, shape), indexing="ij")
    wave = np.exp(-2j * np.pi * (columns * place.real + rows * place.imag))
    return scipy.fft.fftshift(scipy.fft.ifft2(fourier_gaussian(wave, beam / 2.355)).real)


def spoilt(image, spectra, beam, rng):
    """The faults that any image can have."""
    rows, columns = np.meshgrid(*map(scipy.fft.fftfreq, image.shape), indexing="ij")
    is_fine = np.hypot(rows, columns) > rng.uniform(1, 2) / spectra.seeing_in_pixels
    random = np.exp(1j * np.angle(scipy.fft.fft2(rng.normal(size=image.shape))))
    yield "fine phases scrambled", scipy.fft.ifft2(scipy.fft.fft2(image) * np.where(is_fine, random, 1)).real
    yield "blurred by 1.5 to 3 beams", gaussian_filter(image, rng.uniform(1.5, 3) * beam / 2.355)
    soft = gaussian_filter(image, rng.uniform(0.7, 1.5) * beam)
    yield "unsharp mask of 2 to 4", image + rng.uniform(2, 4) * (image - soft)
    yield (
        "noise of 5 to 20 % of the peak",
        image + rng.normal(size=image.shape) * rng.uniform(0.05, 0.2) * image.max(),
    )
    y, x = np.indices(image.shape) * 2 * np.pi / rng.uniform(2, 12)
    yield (
        "grid of 3 to 10 % of the peak",
        image + (np.cos(x) + np.cos(y)) * rng.uniform(0.015, 0.05) * image.max(),
    )


def trials(telescope, night):
    """(kind, whether it is good, its solver, the image)."""
    here, other = Pointing(telescope, night, 0), Pointing(telescope, night, 2)
    rng, shape = here.rng(8), (telescope.side,) * 2
    star = Pointing(telescope, night, 1).spectra("star") if night % 2 else None

    def observe(label, scene, **options):
        solver = Solver(here.spectra(label, scene, **options).with_reference(star))
        again = Solver(other.spectra(label, scene, **options).with_reference(star))
        # With a limit of their own, images that fail are not replaced.
        return solver, *(each.reconstruct(max_iterations=1000) for each in (solver, again))

    lone = observe("star", "star")
    place = cmath.rect(rng.uniform(2.5, 10) * telescope.beam, rng.uniform(0, 7))
    flux = min(limit_at(lone[0].measure(), abs(place)) * rng.uniform(2, 5), 0.6)
    pair = observe("pair", [(place.real, place.imag, -2.5 * np.log10(flux))])
    wide, bright = cmath.rect(rng.uniform(1.5, 8) * telescope.beam, rng.uniform(0, 7)), rng.uniform(0.3, 1)
    among = star_among(("ring", "disc", "jet")[night % 3], rng.uniform(0.2, 0.5), telescope, rng)
    body = make_scene(BODIES[night % 3], shape, seed=night).truth
    cases = [
        (lone, point(shape, 0j)),
        (pair, point(shape, 0j) + flux * point(shape, place)),
        (
            observe("twins", [(wide.real, wide.imag, -2.5 * np.log10(bright))]),
            point(shape, 0j) + bright * point(shape, wide),
        ),
        (observe("among", among), among),
        (observe("body", body, photons=30 * telescope.photons), body),
    ]
    for (solver, own, again), truth in cases:
        yield "our own image", True, solver, own.image
        yield "the true object", True, solver, truth
        yield "our image of other frames", True, solver, again.image
        for kind, image in spoilt(own.image, solver.spectra, own.beam, rng):
            yield kind, False, solver, image

    def companion(result, at):
        offset = -around_primary(result.image)[shape[0] // 2, shape[1] // 2]
        return (
            flux
            * result.image.max()
            / point(shape, 0j, result.beam).max()
            * point(shape, offset + at, result.beam)
        )

    if max(pair[0].measure().companions["significance"], default=0) >= 10:
        (solver, own, _), primary = pair, point(shape, 0j)
        for kind, side in (("deleted", 0), ("flipped", 1)):
            image = own.image - companion(own, place) + side * companion(own, -place)
            yield f"companion {kind}", False, solver, image
            yield f"companion {kind}", False, solver, primary + side * flux * point(shape, -place)
        yield "companion invented", False, lone[0], lone[1].image + companion(lone[1], place)
        yield "companion invented", False, solver, own.image + companion(own, 1j * place)


def verdicts(case):
    warnings.simplefilter("ignore", BispectrumWarning)
    return [(kind, is_good, solver.check(image).status) for kind, is_good, solver, image in trials(*case)]


def main(first=901, nights=12):
    found = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(verdicts, product(TELESCOPES, range(first, first + nights))):
            for kind, is_good, status in rows:
                found[is_good, kind].append(status)
    for is_good, name, target in ((True, "Good", "≤ 2 %"), (False, "Spoilt", "≥ 95 %")):
        own = {kind: np.array(statuses) for (good, kind), statuses in found.items() if good == is_good}
        own["all"] = np.concatenate(list(own.values()))
        print(f"{name} images that fail ({target})")
        for kind, statuses in own.items():
            show(kind, share(statuses == "failed"), f"{np.sum(statuses == 'unknown')} unknown")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
