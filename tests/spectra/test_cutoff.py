import astropy.units as u
import numpy as np
import pytest

from napari_bispectrum import Ellipse, as_cube, estimate_spectra, simulate
from napari_bispectrum.notes import has_code

OPTICS = {"wavelength": 832 * u.nm, "diameter": 8.1 * u.m}


def spectra_of(scene, stated, true=8):
    seen = simulate(
        scene,
        shape=96,
        frames=60,
        d_over_r0=6,
        photons=2e5,
        detector="cmos",
        pixel_scale=true * u.mas,
        reference=False,
    )
    cube = as_cube(np.asarray(seen.target), pixel_scale=stated * u.mas, **OPTICS)
    return estimate_spectra(cube, inner_radius=2), 96 * seen.target.instrument.cutoff


@pytest.mark.parametrize("stated", [3, 4.5, 16, 24])
def test_the_frames_overrule_wrong_optics_in_both_directions(stated):
    spectra, cutoff = spectra_of([(9, -5, 2)], stated)
    assert has_code(spectra.notes, "optics-contradicted")
    assert spectra.transfer.cutoff == pytest.approx(cutoff, rel=0.1)


@pytest.mark.parametrize(("scene", "scale"), [("star", 8), ("star", 14), ("planet", 8)])
def test_right_optics_pass(scene, scale):
    spectra, cutoff = spectra_of(scene, scale, scale)
    assert not has_code(spectra.notes, "optics-contradicted")
    assert spectra.transfer.cutoff == pytest.approx(cutoff)


@pytest.mark.parametrize("diameter", [4, 6, 9])
def test_a_resolved_star_does_not_overrule_right_optics(diameter):
    spectra, cutoff = spectra_of(Ellipse(diameter), 8)
    assert spectra.transfer.cutoff == pytest.approx(cutoff)
