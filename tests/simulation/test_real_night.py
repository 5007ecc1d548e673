import astropy.units as u
import numpy as np
import pytest

from napari_bispectrum import Instrument
from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation import (
    Conditions,
    Detector,
    Ellipse,
    PointSpread,
    Recording,
    Tracking,
    make_scene,
    simulate,
)

INSTRUMENT = Instrument(diameter=8.1, wavelength=832.0, pixel_scale=0.01)


def transfer(frames, **options):
    spread = PointSpread(INSTRUMENT, frames=frames, shape=32, **options)
    return np.array([one for block in range(-(-frames // 8)) for one in spread.transfer_functions(block)])


@pytest.mark.parametrize(
    ("scene", "options", "released"),
    [
        ("binary", {}, [-8.476, -2.9229]),
        ("satellite", {"detector": "ccd", "bandwidth": 60 * u.nm}, [1.8041, 2.951]),
        (
            "triple",
            {
                "detector": "cmos",
                "wind": 0.3,
                "dispersion": (1, 2),
                "tracking": Tracking(jitter=1, drift=(3, 1)),
                "reference_d_over_r0": 9,
            },
            [0.0713, 1.7486],
        ),
    ],
)
def test_a_seed_gives_the_frames_of_the_first_release(scene, options, released):
    # A random projection, not a checksum: another processor may round a few pixels the other way.
    made = simulate(scene, frames=10, shape=48, d_over_r0=6, seed=3, **options)
    probe = np.random.default_rng(0).standard_normal(made.target.shape)
    found = [np.mean(np.asarray(cube) * probe) for cube in (made.target, made.reference)]
    assert found == pytest.approx(released, abs=0.01)


def test_wind_blurs_speckles_but_not_the_long_exposure():
    still = transfer(160, d_over_r0=10)
    windy = transfer(160, d_over_r0=10, conditions=Conditions(wind_blur=2, wind_direction=0))
    side = still.shape[2]
    band = slice(side // 4, side // 2)
    along, across = (
        np.mean(abs(windy[cut]) ** 2) / np.mean(abs(still[cut]) ** 2)
        for cut in (np.s_[:, 0, band], np.s_[:, band, 0])
    )
    assert 0.5 < along < 0.8
    assert 0.5 < across < 0.8
    assert np.mean(abs(windy[:, 0, 2])) == pytest.approx(np.mean(abs(still[:, 0, 2])), rel=0.06)


def test_aberrations_cost_the_strehl_ratio_of_their_size():
    perfect, aberrated = (
        transfer(1, d_over_r0=0, conditions=Conditions(aberrations=size))[0] for size in (0, 0.5)
    )
    peak = [2 * one.real.sum() - one[:, 0].real.sum() for one in (perfect, aberrated)]
    assert peak[1] / peak[0] == pytest.approx(np.exp(-0.25), rel=0.02)


def test_a_spider_takes_its_area_from_the_transfer_function():
    clear, crossed = (
        transfer(1, d_over_r0=0, conditions=Conditions(spider=vanes, spider_width=0.05))[0]
        for vanes in (0, 4)
    )
    assert abs(crossed).sum() / abs(clear).sum() == pytest.approx(1 - 4 * 0.05 * 0.5 / (np.pi / 4), rel=0.02)


def test_target_and_reference_share_the_telescope_and_seeds_do_not():
    camera = Detector(photon_noise=False)
    options = {
        "frames": 1,
        "shape": 32,
        "d_over_r0": 0,
        "detector": camera,
        "conditions": Conditions(aberrations=1),
    }
    one, other = (simulate("star", seed=seed, **options) for seed in (1, 2))
    assert np.array_equal(one.target[0], one.reference[0])
    assert abs(one.target[0].astype(int) - other.target[0]).max() > 200


def test_weather_has_the_stated_size():
    assert np.std(np.log(Conditions(seeing_scatter=0.2).seeing_factors(20000, 1))) == pytest.approx(
        0.2, rel=0.06
    )
    assert np.std(np.log(Conditions(scintillation=0.3).transparency(5000, 1))) == pytest.approx(0.3, rel=0.04)
    assert np.mean(-2.5 * np.log10(Conditions(cloud=1).transparency(50000, 1))) == pytest.approx(1, rel=0.1)


def test_weather_reaches_the_frames():
    conditions = Conditions(cloud=1, seeing_scatter=0.5)
    ideal, real = transfer(40, d_over_r0=5), transfer(40, d_over_r0=5, conditions=conditions)
    light = conditions.transparency(40, 0)
    assert real[:, 0, 0].real / ideal[:, 0, 0].real == pytest.approx(light, rel=1e-4)
    sharpening = np.sum(abs(real) ** 2, axis=(1, 2)) / light**2 / np.sum(abs(ideal) ** 2, axis=(1, 2))
    assert np.corrcoef(np.log(sharpening), np.log(conditions.seeing_factors(40, 0)))[0, 1] < -0.9


def test_a_real_night_has_a_filter_and_a_reference_in_other_seeing():
    options = {"frames": 48, "shape": 32, "d_over_r0": 4, "conditions": Conditions(), "photons": 1e6}
    made = simulate("star", real_night=True, detector=Detector(bias=0), seed=1, **options)
    assert made.target.instrument.bandwidth == 40
    sharpness = [np.mean(np.asarray(cube, float) ** 2) for cube in (made.target, made.reference)]
    assert abs(np.log(sharpness[0] / sharpness[1])) > 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"detector": "iccd"},
        {"recording": Recording(debayer=True)},
        {"recording": Recording(resample=True)},
        {"recording": Recording(jpeg=30)},
    ],
)
def test_coloured_noise_empties_the_corner(options):
    def corner_over_middle(**options):
        made = simulate(
            "star", frames=16, shape=32, d_over_r0=10, pixel_scale=2 * u.mas, reference=False, **options
        )
        power = np.mean(abs(np.fft.fft2(np.asarray(made.target))) ** 2, axis=0)
        return power[14:19, 14:19].mean() / power[5:8, 5:8].mean()

    with pytest.warns(match="misses"):
        assert corner_over_middle(photons=3e4, **options) < 0.5 * corner_over_middle(photons=3e4)


def test_overexposure_clips_most_frames():
    made = simulate(
        "star", frames=20, shape=32, d_over_r0=5, recording=Recording(overexposure=2), reference=False
    )
    peaks = np.asarray(made.target).max(axis=(1, 2))
    assert np.mean(peaks == peaks.max()) > 0.8


@pytest.mark.parametrize("darkening", [0, 0.6, 1])
def test_an_ellipse_has_the_transform_of_its_picture(darkening):
    scene = make_scene(Ellipse(21, 12, angle=30, limb_darkening=darkening, companions=[(14, -9, 2)]), 48)
    low = np.arange(-8, 9)
    drawn = np.fft.fft2(scene.truth)[np.ix_(low, low)]
    assert abs(scene.spectrum(low, low, 48) - drawn).max() < 0.007  # the pixels blur the picture a little
    assert scene.truth[24 + 4, 24 + 7] > 0 == scene.truth[24 - 4, 24 + 7]


@pytest.mark.parametrize(("mirrored", "west"), [(False, 1), (True, -1)])
def test_with_the_drive_off_a_star_goes_west(mirrored, west):
    instrument = Instrument(pixel_scale=0.5, exposure=0.1, north_angle=0, mirrored=mirrored)
    tracking = Tracking.drive_off(instrument, declination=-60 * u.deg, frames=11)
    assert tracking.drift == pytest.approx((west * 15.041, 0), abs=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Conditions(cloud=-1),
        lambda: Conditions(wind_blur=1e3),
        lambda: Recording(jpeg=101),
        lambda: Ellipse(3, 5),
        lambda: Ellipse(3, companions=[(1, 2, 0)]),
        lambda: simulate(conditions="typical"),
        lambda: simulate(Ellipse(40), shape=32),
    ],
)
def test_bad_options_are_refused(make):
    with pytest.raises(SettingError):
        make()
