"""The shipped profiles, and calibrations kept as profiles."""

from dataclasses import replace

import pytest
from astropy.io import fits

from napari_bispectrum.instrument import Observation, Rank
from napari_bispectrum.io import describe, interpret_header, read_profile, with_values, write_profile

GEMINI_BANDS = {"Blue-466": (466, None), "Blue-562": (562, 54), "Red-716": (716, None), "Red-832": (832, 40)}
NESSI_BANDS = {
    "Blue-467": (467.1, 44.0),
    "Blue-562": (562.3, 43.6),
    "Red-716": (716, 51.5),
    "Red-832": (832, 40.4),
}
# The aperture and obstruction in metres, the scales of the blue and red channels in mas, and the filters.
PUBLISHED = {
    ("Alopeke", "speckle"): (8.1, 1.024, 9.6, 9.6, GEMINI_BANDS),
    ("Alopeke", "wide"): (8.1, 1.024, 72.5, 72.5, GEMINI_BANDS),
    ("Zorro", "speckle"): (8.1, 1.024, 9.91, 10.93, GEMINI_BANDS),
    ("Zorro", "wide"): (8.1, 1.024, 72.5, 72.5, GEMINI_BANDS),
    ("NESSI", "speckle"): (3.5, None, 18.2, 18.2, NESSI_BANDS),
}


def read(cards, profile=None, **options):
    instrument, _, notes = interpret_header(fits.Header(cards), profile=profile, **options)
    return instrument, [note.code for note in notes]


@pytest.fixture
def calibrated(tmp_path):
    def calibrated(cards, observation=None, **values):
        found = with_values(
            read(cards)[0], {"pixel_scale": 0.1} | values, Rank.CALIBRATION.source("calibrated")
        )
        write_profile(found, tmp_path / "p.toml", overwrite=True, observation=observation)
        return read_profile(tmp_path / "p.toml")

    return calibrated


@pytest.mark.parametrize(("name", "mode"), PUBLISHED)
def test_every_number_of_the_shipped_profiles(name, mode):
    diameter, obstruction, blue, red, bands = PUBLISHED[name, mode]
    for band, passed in bands.items():
        cards = {"INSTRUME": name, "FLDZABER": mode, "FILTER": band}
        found, codes = read(cards)
        assert (found.diameter, found.obstruction, codes) == (diameter, obstruction, [])
        assert (found.wavelength, found.bandwidth, found.rank("wavelength")) == (*passed, Rank.PROFILE)
        assert 1000 * found.pixel_scale == pytest.approx(blue if band.startswith("Blue") else red)
        if name != "NESSI" and mode == "speckle":
            assert read_profile(name).values(fits.Header(cards))["wrong_pixel_scale"] == 0.0725
            assert read({"INSTRUME": name, "FILTER": "clear"})[0].pixel_scale == 0.0096
            assert read(cards | {"PIXSCALE": 0.0725}) == (found, ["header-overruled"])


@pytest.mark.parametrize("text", ["14 inch", "14 in", "14in", "14 inches", "14-inch", '14\\"', "14″"])
def test_a_diameter_in_inches(tmp_path, text):
    (tmp_path / "p.toml").write_text(f'diameter = "{text}"', encoding="utf-8")
    assert read({}, read_profile(tmp_path / "p.toml"))[0].diameter == 0.3556


def test_a_calibration_is_apart_from_its_filter(calibrated, tmp_path):
    (tmp_path / "old.toml").write_text(
        'calibrated = true\npixel_scale = "0.1 arcsec"\nwavelength = "562 nm"\nbandwidth = "40 nm"'
    )
    old = read_profile(tmp_path / "old.toml")
    for profile in (calibrated({"FILTER": "562/40"}), old):
        for cards, options, band in (
            ({"FILTER": "832/30"}, {}, (832, 30)),
            ({"FILTER": "Red-832", "INSTRUME": "Zorro"}, {}, (832, 40)),
            ({"WAVELEN": 832}, {}, (832, None)),
            ({}, {"wavelength": "832nm"}, (832, None)),
            ({"FILTER": "562/40"}, {}, (562, 40)),
        ):
            found, codes = read(cards, profile, **options)
            assert (found.pixel_scale, found.wavelength, found.bandwidth, codes) == (0.1, *band, [])
    assert read({"FILTER": "I"}, old)[1] == ["profile-disagrees"]
    named = calibrated({"FILTER": "R[2]*"}, wavelength=640.0)
    assert [read({"FILTER": name}, named)[0].wavelength for name in ("R[2]*", "R2", "")] == [640, None, None]
    assert read({}, calibrated({}, wavelength=640.0))[0].wavelength == 640


@pytest.mark.parametrize("cards", [{"ROWORDER": "TOP-DOWN"}, {}])
def test_parity_stays_unknown_until_something_settles_it(calibrated, cards):
    profile, guess = calibrated(cards, north_angle=30.0), bool(cards)
    found, codes = read(cards, profile)
    assert (found.north_angle, found.mirrored, found.parity_known, codes) == (
        30,
        guess,
        False,
        ["parity-unknown"],
    )
    found, codes = read(cards, profile, mirrored=guess)
    assert (found.north_angle, found.parity_known, codes) == (30, True, [])
    found, codes = read(cards, profile, mirrored=not guess)
    assert (found.north_angle, codes) == (None, ["profile-disagrees"])
    found, codes = read(cards, calibrated(cards, north_angle=30.0, mirrored=False))
    assert (found.mirrored, found.parity_known, codes) == (False, True, [])


def test_a_calibrated_north_follows_the_pier_and_the_rows(calibrated):
    east = {"PIERSIDE": "EAST", "ROWORDER": "TOP-DOWN"}
    profile = calibrated(east, north_angle=30.0, mirrored=True)
    for cards, options, expected in (
        (east, {}, (30, True, [])),
        (east | {"PIERSIDE": "WEST"}, {}, (210, True, [])),
        (east | {"ROWORDER": "BOTTOM-UP"}, {}, (150, False, [])),
        ({"ROWORDER": "TOP-DOWN"}, {}, (30, True, ["orientations-differ"])),
        ({"ROWORDER": "TOP-DOWN"}, {"pier_side": "west"}, (210, True, [])),
    ):
        found, codes = read(cards, profile, **options)
        assert (found.north_angle, found.mirrored, codes) == expected


def test_a_calibrations_errors_go_with_its_values(calibrated):
    profile = calibrated({}, pixel_scale_err=0.001, north_angle=30.0, north_angle_err=0.2, mirrored=False)
    found, _ = read({"XBINNING": 2}, profile)
    assert (found.pixel_scale, found.pixel_scale_err, found.north_angle_err) == (0.2, 0.002, 0.2)
    assert interpret_header(describe(found, Observation(), shape=(8, 8)))[0] == found
    found, _ = read({}, profile, pixel_scale="90mas")
    assert (found.pixel_scale_err, found.north_angle_err) == (None, 0.2)


@pytest.mark.parametrize("mirrored", [False, True])
def test_north_follows_the_parallactic_angle_on_an_alt_azimuth_mount(calibrated, mirrored):
    site = Observation(latitude=48, longitude=11)
    profile = calibrated({}, site, vertical_angle=10.0, north_angle_err=0.2, mirrored=mirrored)
    cards = {"DATE-OBS": "2020-03-05T21:14:07", "RA": 100.0, "DEC": 20.0}
    found, codes = read(cards, profile)
    up = found.sky_axes @ replace(found, north_angle=10.0).sky_axes[1]  # The vertical, as (east, north).
    zenith = replace(
        found, north_angle=replace(site, time=cards["DATE-OBS"], ra=100, dec=20).parallactic_angle
    )
    assert up == pytest.approx(zenith.sky_axes[1] * (-1, 1))
    assert (found.north_angle_err, codes) == (0.2, [])
    assert read({}, profile)[1] == ["north-unknown"]
    assert read(cards | {"BSPCARDS": 2, "TELAPSE": 3600}, profile)[1] == ["field-rotation"]
