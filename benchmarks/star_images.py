"""What the image of a star holds, on real nights: python benchmarks/star_images.py [FIRST NIGHT] [NIGHTS]"""

import cmath
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pointings import TELESCOPES, Pointing, show
from scipy.ndimage import gaussian_filter, maximum_filter

from napari_bispectrum import BispectrumWarning, Solver

SHAPES = ("ring", "disc", "jet")


def around_primary(image):
    """Each pixel's offset from the brightest, as dx + i dy."""
    row, column = np.unravel_index(image.argmax(), image.shape)
    rows, columns = np.indices(image.shape)
    return columns - column + 1j * (rows - row)


def limit_at(measurement, separation):
    curve = measurement.contrast
    return 10 ** (-0.4 * np.interp(separation, curve["separation_px"].value, curve["delta_mag"].value))


def star_among(shape, share, telescope, rng):
    """A star with some of its light in a ring, a disc or a jet that reaches 4 to 8 λ/D."""
    rows, columns = np.indices((telescope.side,) * 2) - telescope.side // 2
    at = (columns + 1j * rows) / telescope.beam * np.exp(2j * np.pi * rng.random())
    reach = rng.uniform(4, 8 if telescope.diameter > 1 else 6)
    light = {
        "ring": np.exp(-((abs(at) - reach) ** 2)),
        "disc": np.hypot(at.real, 2 * at.imag) < reach,
        "jet": np.exp(-2 * at.imag**2) * (at.real > 1) * (at.real < reach + 2),
    }[shape]
    return share * light / light.sum() + (1 - share) * (at == 0)


def smooth_light(result, truth, beam):
    """Beyond 2.4 λ/D: the correlation with the truth, both smoothed by 0.7 λ/D, and the light over the true light."""
    if result.content == "mean":
        print(result.verdict.note)
        return 0.0, 0.0
    image = result.image / result.image.sum()
    truth = gaussian_filter(truth, result.beam / 2.355)
    image = np.roll(image, len(image) // 2 - np.array(np.unravel_index(image.argmax(), image.shape)), (0, 1))
    where = (abs(around_primary(truth)) / beam - 8.7) ** 2 < 6.3**2
    seen, wanted = (gaussian_filter(each * where, 0.7 * beam)[where] for each in (image, truth))
    return np.corrcoef(seen, wanted)[0, 1], image[where].sum() / truth[where].sum()


def night_of(telescope, night):
    warnings.simplefilter("ignore", BispectrumWarning)
    here, star = Pointing(telescope, night, 0), Pointing(telescope, night, 1).spectra("star")
    rng, found = here.rng(7), {}
    lone = here.spectra("star")
    scenes = {shape: star_among(shape, rng.uniform(0.2, 0.5), telescope, rng) for shape in SHAPES}
    scenes = {shape: (here.spectra(shape, scene), scene) for shape, scene in scenes.items()}
    for key, reference in (("with", star), ("without", None)):
        solver = Solver(lone.with_reference(reference))
        result, measured = solver.reconstruct(), solver.measure()
        image, distance = result.image / result.image.max(), abs(around_primary(result.image))
        is_speck = (image == maximum_filter(image, 3)) & (distance > result.beam)
        found["speck", key] = np.max(image[is_speck] / limit_at(measured, distance[is_speck]))
        found["flux", key] = result.image[distance <= 1.5 * result.beam].sum() / result.image.sum()

        places = [
            cmath.rect(rng.uniform(3, 10) * telescope.beam, turn + 2.1 * step)
            for turn in rng.random(1) * 7
            for step in range(3)
        ]
        fluxes = limit_at(measured, np.abs(places)) * 10**-0.28
        faint = [(at.real, at.imag, -2.5 * np.log10(flux)) for at, flux in zip(places, fluxes, strict=True)]
        image = Solver(here.spectra(f"faint {key}", faint).with_reference(reference)).reconstruct().image
        primary, *others = (
            image[abs(around_primary(image) - at) <= result.beam].sum() for at in (0, *places)
        )
        found["faint", key] = np.array(others) / primary / fluxes

        for shape, (spectra, scene) in scenes.items():
            solver = Solver(spectra.with_reference(reference))
            found[shape, key] = smooth_light(solver.reconstruct(), scene, telescope.beam)
            measured = solver.measure()
            codes = {note.code for note in measured.notes}
            found[shape, "measured", key] = (
                len(measured.companions),
                bool(codes & {"light-left-over", "extended"}),
            )
    return found


def main(first=201, nights=8):
    with ProcessPoolExecutor() as pool:
        for telescope in TELESCOPES:
            rows = list(pool.map(night_of, [telescope] * nights, range(first, first + nights)))
            found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
            for key in ("with", "without"):
                print(f"{telescope.name}, {key} a reference")
                flux, faint = found["flux", key], found["faint", key]
                show(
                    "A single star's share of the light, within 1.5 beams",
                    f"{flux.min():.2f} to {flux.max():.2f}",
                )
                show("Its worst speck, over the 5σ limit", f"{found['speck', key].max():.2f}", "≤ 2")
                kept = f"{faint.mean():.2f} ± {faint.std() / np.sqrt(faint.size):.2f}"
                show("Light kept by companions 0.7 mag under the limit", kept, "0.6 to 1.5")
                for shape in SHAPES:
                    (match, light), (cut, told) = found[shape, key].T, found[shape, "measured", key].T
                    show(
                        f"{shape}: correlation, median and least; light kept",
                        f"{np.median(match):.2f}, {match.min():.2f}; {light.min():.2f} to {light.max():.2f}",
                        f"measure: {told.sum()} of {nights} told, {np.count_nonzero(cut)} cut into companions",
                    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
