"""A mosaic has its input's WCS and the times of its own frames, in every form that it is written in."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

from napari_bispectrum import (
    as_cube,
    estimate_spectra,
    make_mosaic,
    mosaic_series,
    read_cube,
    read_image,
    reconstruct,
    simulate,
)
from napari_bispectrum.instrument import Flip
from napari_bispectrum.io import MatchCode, flipped
from napari_bispectrum.io.products.placing import mosaic_wcs
from napari_bispectrum.notes import has_code
from napari_bispectrum.options import Options

pytestmark = pytest.mark.filterwarnings("ignore")

SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 83.8,
    "CRVAL2": 61.4,
    "CRPIX1": -20.5,
    "CRPIX2": 71,
}
CD = {"CD1_1": -3.6e-5, "CD1_2": 2.1e-5, "CD2_1": 2.11e-5, "CD2_2": 3.6e-5}
SIP = {"A_ORDER": 3, "B_ORDER": 3, "A_2_0": 2e-4, "A_1_2": 1e-6, "B_1_1": -3e-4, "B_0_3": 2e-6}
OBSERVER = {"DSUN_OBS": 1.4712e11, "HGLN_OBS": 0.0, "HGLT_OBS": -3.2, "RSUN_REF": 6.957e8}
SUN = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec", "CROTA2": 24.0}
SUN |= {"CDELT1": 0.15, "CDELT2": 0.15, "CRVAL1": -412.0, "CRVAL2": 230.0, "CRPIX1": 10, "CRPIX2": 60}
HEADERS = {
    "off centre": SKY | {"CDELT1": -4e-5, "CDELT2": 4e-5},
    "solved": SKY | CD | {"OBJCTRA": "05 35 20", "OBJCTDEC": "+61 25 00"},
    "of 1950": SKY | CD | {"EQUINOX": 1950.0, "RADESYS": "FK4"},
    "latitude first": SKY | CD | {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": 61.4, "CRVAL2": 83.8},
    "SIP": SKY | CD | SIP | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP"},
    "TPV": SKY | CD | {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 5.0},
    "galactic": SKY | CD | {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"},
    "solar": SUN | OBSERVER | {"DATE-OBS": "2024-01-02T10:00:00"},
}
X, Y = np.array([[0.0, 40, 7, 33], [0, 3, 36, 29]])
START = {"DATE-OBS": "2024-03-05T21:00:00"}


def cube_with(cards, frames=None, **options):
    frames = np.zeros((4, 90, 96), "f4") if frames is None else np.asarray(frames)
    return as_cube(fits.PrimaryHDU(frames, fits.Header(cards)), **options)


def assert_same_sky(wcs, pixels, cards, stored):
    """To a ten-thousandth of a pixel."""
    wcs = wcs if isinstance(wcs, WCS) else WCS(wcs, naxis=2)
    places = []
    for each, at in ((wcs.sub(2), pixels), (WCS(fits.Header(cards)), stored)):
        if each.wcs.lngtyp == "HPLN":  # Without sunpy, astropy has no frame for it.
            places.append(SkyCoord(*each.pixel_to_world_values(*at), unit="deg"))
        else:
            places.append(each.pixel_to_world(*at))
    assert places[0].separation(places[1]).arcsec.max() < 1.5e-5
    assert wcs.wcs.ctype[0][:4] == cards["CTYPE1"][:4]


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("drizzle", [1, 3])
@pytest.mark.parametrize("flip", [Flip.NONE, Flip.ROWS, Flip.HALF_TURN])
def test_the_wcs_follows_a_bayer_cell_a_flip_a_crop_and_drizzle(name, drizzle, flip):
    cube = flipped(cube_with(HEADERS[name] | {"BAYERPAT": "RGGB"}), flip)
    cards = mosaic_wcs(cube, Options(crop=(6, 2, 40, 40)).region(cube), drizzle)
    x, y = (X + 0.5) / drizzle - 0.5 + 6, (Y + 0.5) / drizzle - 0.5 + 2
    x, y = 47 - x if Flip.COLUMNS in flip else x, 44 - y if Flip.ROWS in flip else y
    assert_same_sky(cards, (X, Y), HEADERS[name], (2 * x + 0.5, 2 * y + 0.5))


def test_one_colour_of_a_bayer_cell_lies_at_its_own_site():
    cube = cube_with(HEADERS["solved"] | {"BAYERPAT": "GRBG"}, channel="red")
    assert_same_sky(mosaic_wcs(cube, Options().region(cube)), (X, Y), HEADERS["solved"], (2 * X + 1, 2 * Y))


def test_drizzle_needs_no_wcs_in_the_header():
    cube = cube_with({}, pixel_scale="0.2arcsec")
    wcs = WCS(mosaic_wcs(cube, Options().region(cube), drizzle=2))
    assert np.allclose(wcs.pixel_to_world_values([96.5, 97.5], [90.5, 90.5]), [[0, 0.1], [0, 0]])
    assert not mosaic_wcs(cube_with({}), Options().region(cube), drizzle=2)


@pytest.mark.parametrize("name", ["solved", "of 1950", "SIP", "solar"])
def test_every_form_of_a_mosaic_has_the_wcs(burst, tmp_path, name):
    cards = HEADERS[name]
    cube = cube_with(cards, burst("sun").target[:8])
    grey = make_mosaic(cube, crop=(6, 2, 88, 84))
    planes = {name: np.dstack([getattr(grey, name)] * 3) for name in ("stack", "detail", "aligned_mean")}
    for number, mosaic in enumerate((grey, replace(grey, **planes))):
        image, mean, picture, again = (
            tmp_path / f"{number}{end}" for end in (".fits", "m.fits", ".png", "a.fits")
        )
        mosaic.write(image), mosaic.write_mean(mean), mosaic.write(picture), read_image(image).write(again)
        forms = [mosaic.wcs, mosaic.header(), mosaic.to_ccddata().wcs, fits.getheader(image, "MEAN")]
        forms += [*map(fits.getheader, (image, mean, again)), read_image(image).wcs, read_image(picture).wcs]
        for form in forms:
            assert_same_sky(form, (X, Y), cards, (X + 6, Y + 2))
            if name == "solar":
                wcs = (form if isinstance(form, WCS) else WCS(form)).wcs
                assert (wcs.aux.dsun_obs, wcs.aux.hglt_obs, wcs.dateobs) == (
                    1.4712e11,
                    -3.2,
                    cards["DATE-OBS"],
                )
        assert read_image(image).observation.ra == pytest.approx(cube.observation.ra)

    # A blob shows where a pixel has gone.
    blob = np.exp(-np.sum((np.indices((84, 88)) - [[[20]], [[61]]]) ** 2, axis=0) / 18)
    replace(grey, stack=blob, detail=0 * blob).write(tmp_path / "up.fits", north_up=True)
    turned, header = fits.getdata(tmp_path / "up.fits", header=True)
    wcs = WCS(header)
    assert_same_sky(wcs, ndimage.center_of_mass(turned.astype(float))[::-1], cards, (61 + 6, 20 + 2))
    assert abs(wcs.pixel_scale_matrix[0, 1] / wcs.pixel_scale_matrix[1, 1]) < 0.02
    assert np.sign(np.diag(wcs.pixel_scale_matrix)).tolist() == [1 if name == "solar" else -1, 1]
    assert ("NORTHANG" in header) == (name != "solar")


def test_options_and_profiles_overrule_the_header():
    def opened(cards, **options):
        cube = cube_with(cards, **options)
        wcs = mosaic_wcs(cube, Options().region(cube))
        return cube_with(wcs).instrument, WCS(wcs)

    solved = HEADERS["solved"]
    found, wcs = opened(solved, pixel_scale="0.3arcsec", north_angle="10deg")
    assert (found.pixel_scale, found.north_angle) == pytest.approx((0.3, 10))
    assert wcs.pixel_to_world_values(-21.5, 70) == pytest.approx((83.8, 61.4))
    assert opened(solved, mirrored=True)[0].mirrored
    assert opened(solved, ra="10deg", dec="20deg")[1].pixel_to_world_values(48, 45) == pytest.approx((10, 20))
    found, wcs = opened(HEADERS["solar"], pixel_scale="0.3arcsec")
    assert (found.pixel_scale, wcs.wcs.ctype[0]) == (pytest.approx(0.3), "HPLN-TAN")
    assert opened(HEADERS["solar"], north_angle="10deg")[0].north_angle == pytest.approx(10)
    wide = {"CD1_1": -0.0725 / 3600, "CD2_2": 0.0725 / 3600, "CTYPE1": "RA--TAN"}
    zorro = SKY | wide | {"INSTRUME": "Zorro", "FLDZABER": "Speckle"}
    assert opened(zorro)[0].pixel_scale == pytest.approx(0.0096)


def times_in(header):
    return [header.get(f"DATE-{key}", "")[11:] for key in ("OBS", "BEG", "AVG", "END")], header.get("TELAPSE")


@pytest.mark.parametrize("ending", ["fits", "tif", "png"])
def test_each_window_has_its_own_times_and_the_same_sky(burst, tmp_path, ending):
    frames = np.array(burst("sun").target[:16])
    frames[8] = 0
    cube = cube_with(
        START | HEADERS["solved"] | {"DATE-END": "2024-03-05T21:03:45", "UT": "21:00:00"}, frames
    )
    _, second = mosaic_series(replace(cube, times=np.arange(16.0) ** 2), window=8)
    second.write(tmp_path / f"second.{ending}")
    saved = read_image(tmp_path / f"second.{ending}")
    header = saved.header()
    assert times_in(header) == (["21:01:21", "21:01:21", "21:02:33", "21:03:45"], 144)
    assert (header["MJD-AVG"] - 60374.875) * 86400 == pytest.approx(153, abs=1e-4) and "UT" not in header
    assert_same_sky(saved.wcs, (X, Y), HEADERS["solved"], (X, Y))
    with warnings.catch_warnings(action="error"):
        WCS(header)


@pytest.mark.parametrize(
    "pace",
    [{"KCT": 2.0}, {"CADENCE": 2.0}, {"CUNIT3": "ms", "CDELT3": 2e3}, {"DATE-END": "2024-03-05T21:00:46"}],
)
def test_a_cadence_serves_for_stamps(burst, pace):
    header = make_mosaic(cube_with(START | pace, burst("sun").target), frames=(15, 22)).header()
    assert times_in(header) == (["21:00:30", "21:00:30", "21:00:36", "21:00:42"], 12)


def test_without_a_cadence_later_frames_have_only_their_date(burst, tmp_path):
    cube = cube_with(START | {"JD": 2460375.375, "UTEND": "21:00:46"}, burst("sun").target)
    make_mosaic(cube, frames=(16, 24)).write(tmp_path / "late.fits")
    read_image(tmp_path / "late.fits").write(tmp_path / "again.fits")
    for header in map(fits.getheader, tmp_path.iterdir()):
        assert (header["DATE-OBS"], header["RECSTART"]) == ("2024-03-05", START["DATE-OBS"])
        assert not {"JD", "UTEND", "MJD-OBS", "TELAPSE"} & set(header)


def test_one_patch_has_the_times_of_its_frames_and_of_all_its_cubes():
    frames = np.asarray(simulate("star", frames=40, shape=32, d_over_r0=4, reference=None).target)
    first = cube_with(START | {"KCT": 2.0}, frames[:20])
    spectra = estimate_spectra(first, frames=(10, 20))
    header = reconstruct(spectra, method="recursive").header()
    assert times_in(header) == (["21:00:20", "21:00:20", "21:00:29", "21:00:38"], 18)
    later = estimate_spectra(
        cube_with({"DATE-OBS": "2024-03-05T21:01:00", "KCT": 2.0}, frames[20:]), like=spectra
    )
    for both in (spectra + later, later + spectra):
        assert (both.observation.time, both.observation.duration) == ("2024-03-05T21:00:20", 78)


@pytest.mark.parametrize("pace", [{"KCT": 0.1}, {}])
@pytest.mark.parametrize(("minute", "is_long"), [(10, True), (2, False)])
def test_recordings_minutes_apart_are_warned_of(burst, tmp_path, pace, minute, is_long):
    frames = np.asarray(burst("sun").target)
    for name, part, start in (("a", frames[:8], minute), ("b", frames[8:16], 0)):
        header = fits.Header(pace | {"DATE-OBS": f"2024-03-05T21:{start:02}:00"})
        fits.writeto(tmp_path / f"{name}.fits", part, header)
    paths = sorted(tmp_path.iterdir())
    mosaic = reconstruct(paths)
    assert has_code(mosaic.notes, MatchCode.LONG_SPAN) == is_long
    assert mosaic.header().get("TELAPSE") == (pytest.approx(60 * minute + 0.7) if pace else None)
    if is_long and pace:
        series = list(mosaic_series(read_cube(paths), window=8))
        assert not any(has_code(each.notes, MatchCode.LONG_SPAN) for each in series)
        assert [each.observation.time[11:] for each in series] == ["21:10:00", "21:00:00"]


@pytest.mark.parametrize("north_up", [False, True])
@pytest.mark.parametrize("gain", [0.5, 2])
def test_the_image_and_the_mean_share_a_scale_as_pictures(sun, tmp_path, gain, north_up):
    mosaic = replace(
        sun, aligned_mean=gain * sun.aligned_mean, instrument=replace(sun.instrument, north_angle=30.0)
    )
    mosaic.write(tmp_path / "image.tif", north_up=north_up)
    mosaic.write_mean(tmp_path / "mean.png", north_up=north_up)
    image, mean = read_image(tmp_path / "image.tif"), read_image(tmp_path / "mean.png")
    assert (
        image.cards["WHITE"] == mean.cards["WHITE"] == pytest.approx(max(image.image.max(), mean.image.max()))
    )
    assert mean.image.sum() == pytest.approx(mosaic.aligned_mean.sum(), rel=1e-4)
