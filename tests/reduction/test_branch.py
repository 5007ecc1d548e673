"""The choice between one patch and tiles. benchmarks/branch_choice.py measures it on a whole grid."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from napari_bispectrum import (
    BispectrumError,
    Mosaic,
    Reconstruction,
    as_cube,
    reconstruct,
    simulate,
    simulate_wide_field,
)
from napari_bispectrum.frames import extent_of
from napari_bispectrum.options import Options
from napari_bispectrum.reduction import reduce
from napari_bispectrum.spectra import Spectra

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


def belted(side, radius):
    y, x = np.indices((side, side)) - side // 2
    return (np.hypot(x, 1.1 * y) < radius) * (1 + 0.3 * np.cos(y / 2.5))


def is_tiled(frames):
    return extent_of(as_cube(frames)).is_wide


@pytest.fixture(scope="module")
def planet():
    seen = simulate_wide_field(
        belted(160, 50), frames=36, shape=160, d_over_r0=5, isoplanatic_angle=20, seed=1
    )
    return np.array(seen.target, np.float32) - seen.detector.bias


@pytest.mark.parametrize("d_over_r0", [16, 24])
def test_a_large_body_under_one_poor_blur_is_one_patch(d_over_r0):
    seen = simulate(belted(256, 58), frames=12, d_over_r0=d_over_r0, photons=5e6, reference=False, seed=3)
    assert not is_tiled(seen.target)


@pytest.mark.parametrize(("isoplanatic_angle", "d_over_r0"), [(None, 4), (16, 7)])
def test_a_sprawling_body_needs_uneven_blur_to_be_tiled(isoplanatic_angle, d_over_r0):
    y, x = np.indices((256, 256)) - 128
    ringed = np.maximum(belted(256, 45), 0.8 * (abs(np.hypot(x, 2.5 * y) - 84) < 18))
    options = {"frames": 12, "d_over_r0": d_over_r0, "shape": 256, "seed": 2}
    if isoplanatic_angle:
        seen = simulate_wide_field(np.pad(ringed, 256), isoplanatic_angle=isoplanatic_angle, **options)
    else:
        seen = simulate(ringed, photons=2e7, detector="cmos", reference=False, **options)
    assert is_tiled(seen.target) == bool(isoplanatic_angle)


@pytest.mark.parametrize("scene", ["disc", "satellite", "asteroid"])
def test_a_small_body_in_nearly_still_air_is_one_patch(scene):
    seen = simulate(scene, frames=12, d_over_r0=1.5, photons=1e7, detector="cmos", reference=False, seed=1)
    assert not is_tiled(seen.target)


@pytest.mark.parametrize("fault", ["none", "mostly blank", "blank at first", "burnt at first"])
def test_the_choice_is_made_on_usable_frames(planet, fault):
    number, sky = np.arange(36)[:, None, None], np.random.default_rng(0).normal(0, 3, planet.shape)
    frames = {
        "none": planet,
        "mostly blank": np.where(number % 4 == 1, planet, sky),
        "blank at first": np.where(number > 23, planet, sky),
        "burnt at first": np.minimum(np.where(number < 14, 3, 1) * planet, 1.1 * planet.max()),
    }[fault]
    assert is_tiled(frames)


@pytest.mark.parametrize("count", [2, 3])
def test_a_planet_in_too_few_frames_is_only_stacked(planet, count):
    assert reconstruct(planet[:count]).verdict.status == "fallback"


def test_flames_beside_a_burnt_out_disc_are_restored():
    y, x = np.indices((128, 128))
    above = np.hypot(x - 60, y + 280) - 330
    wisps = gaussian_filter(np.random.default_rng(2).normal(size=x.shape), 2).clip(0)
    scene = np.where(above < 0, 1, 0.003 + 0.6 * wisps * np.exp(-above / 20))
    seen = simulate_wide_field(
        scene,
        frames=24,
        shape=128,
        d_over_r0=4,
        photons=3e4,
    )
    frames = np.array(seen.target, float) - seen.detector.bias
    mosaic = reconstruct(np.rint(255 * np.clip(4 * frames / np.percentile(frames, 90), 0, 1)).astype("u1"))
    assert isinstance(mosaic, Mosaic) and mosaic.verdict.status == "passed"
    flames = np.s_[64:110, 16:-16]
    restored, mean = (
        np.corrcoef(image[flames].ravel(), seen.truth[flames].ravel())[0, 1]
        for image in (mosaic.image, mosaic.aligned_mean)
    )
    assert 1 - restored < 0.6 * (1 - mean)


def test_options_overrule_the_frames(moon, pair):
    assert isinstance(reconstruct(moon.target, tiles="off", max_iterations=1), Reconstruction)
    assert reconstruct(pair.target, tiles=32).tile == 32
    with pytest.raises(BispectrumError, match=r"--strength cannot go with .*--inner-radius"):
        reconstruct(moon.target, strength=0.5, inner_radius=3)


def test_the_one_way_yields_as_it_improves_and_only_the_last_has_a_verdict(moon, pair):
    spectra, *iterates = reduce(pair.target, pair.reference, Options())
    stacks = list(reduce(moon.target, None, Options()))
    assert isinstance(spectra, Spectra)
    for *before, last in (iterates, stacks):
        assert len(before) > 1 and all(each.verdict is None for each in before) and last.verdict is not None


def test_closing_it_stops_the_reading(moon):
    read = []
    steps = reduce(moon.target, None, Options(), progress=lambda done, _: read.append(done))
    next(steps), next(steps)
    steps.close()
    assert max(read) < len(moon.target) / 2
