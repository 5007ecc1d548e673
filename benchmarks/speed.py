"""Speed, in FFT units measured in the same run: python benchmarks/speed.py"""

import copy

import numpy as np
from astropy.io import fits
from yardsticks import fft_unit, in_units, relative_error, validation_data

from napari_bispectrum import estimate_spectra, reconstruct, simulate


def report(what, work):
    print(f"{what:58} {in_units(work, 7):6.1f} units", flush=True)


def main():
    print(f"One FFT unit is {1000 * fft_unit():.1f} ms.")
    cube = simulate("binary", frames=1000, reference=False).target
    report(
        "Spectra of 1,000 frames of 256²",
        lambda: estimate_spectra(cube, radius=96, inner_radius=5),
    )

    if (data := validation_data()) is None:
        return
    target, reference, truth = (
        np.asarray(fits.getdata(data / "satellite" / name), np.float32)
        for name in ("object.fits.fz", "reference.fits.fz", "truth.fits")
    )
    spectra = estimate_spectra(target, reference, radius=96, inner_radius=5)
    for what, options in (
        ("E2(φ), GN", {"objective": "e2-phase", "method": "gn"}),
        ("E2(o), PGN, TV", {"objective": "e2-image", "method": "pgn", "regularizer": "tv", "alpha": 0.1}),
    ):
        # A copy remembers nothing, so each run calibrates the modulus and finds its start anew.
        report(
            f"Satellite spectra to image: {what}",
            lambda o=options: reconstruct(copy.copy(spectra), radius=96, **o),
        )
    for what, alpha in (("α given", 0.1), ("automatic α", "auto")):

        def job(alpha=alpha):
            return reconstruct(estimate_spectra(target, reference), alpha=alpha)

        report(f"Satellite cubes to image: {what} (RE {relative_error(job().image, truth):.3f})", job)


if __name__ == "__main__":
    main()
