"""What each program means by its cards."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.utils import iers

from napari_bispectrum.instrument import Observation, Rank
from napari_bispectrum.io import as_cube, describe, interpret_header


def read(options=None, **cards):
    header = fits.Header()
    header.update({key.replace("_OBS", "-OBS").replace("_LOC", "-LOC"): card for key, card in cards.items()})
    instrument, observation, notes = interpret_header(header, **options or {})
    return instrument, observation, [note.code for note in notes]


@pytest.mark.parametrize(
    "cards",
    [
        {"FOCALLEN": 8000},
        {"FOCALLEN": (8.0, "[m]")},
        {"FOCALLEN": (800, "Focal length (cm)")},
        {"FOCALLEN": (8000, "Focal length of telescope in mm")},
        {"FOCALLEN": "8 m"},
        {"FOCALLEN": 8000, "XPIXSZ": (0.0029, "[mm]")},
        {"FOCALLEN": 8000, "XPIXSZ": (2.9, "[??m] Pixel size")},
    ],
)
def test_the_focal_length_and_pixel_take_their_units(cards):
    instrument, _, codes = read(**{"XPIXSZ": 2.9, "APTDIA": (14, "[in]")} | cards)
    assert (instrument.pixel_scale, instrument.diameter) == pytest.approx((0.074771, 0.3556), rel=1e-4)
    assert not codes


@pytest.mark.parametrize(
    ("cards", "scale", "diameter"),
    [
        ({"FOCALLEN": 10, "APTDIA": 10}, None, None),
        ({"FOCALLEN": 10, "APTDIA": 10, "SCALE": (59.82, "arcsecs per pixel"), "SECPIX1": 59.82}, None, None),
        ({"FOCALLEN": 8.0, "APTDIA": 356}, None, 0.356),
        ({"FOCALLEN": 8000, "APTDIA": 0.356}, pytest.approx(0.074771, rel=1e-4), None),
    ],
)
def test_a_telescope_that_cannot_exist_is_unknown(cards, scale, diameter):
    instrument, _, codes = read(XPIXSZ=2.9, **cards)
    assert (instrument.pixel_scale, instrument.diameter, codes) == (scale, diameter, ["card-implausible"])
    assert not read({"pixel_scale": "75mas", "diameter": "14in"}, XPIXSZ=2.9, **cards)[2]


@pytest.mark.parametrize(
    ("cards", "time", "is_doubted"),
    [
        ({"DATE_OBS": "2024/03/05 21:14:07"}, "2024-03-05T21:14:07", False),
        ({"DATE_OBS": "2024.03.05 21:14:07,5 UT"}, "2024-03-05T21:14:07.500000", False),
        ({"DATE_OBS": "25/03/2024"}, "2024-03-25", False),
        ({"DATE_OBS": "3/25/2024 9:14:07 PM"}, "2024-03-25T21:14:07", False),
        ({"DATE_OBS": "25/03/2024", "TIME_OBS": "21:59:60.000"}, "2024-03-25T22:00:00", False),
        ({"DATE_OBS": "2024-03-05T23:59:60.000"}, "2024-03-06T00:00:00", False),
        ({"DATE_OBS": "05/03/2024", "UT": "21:14:07"}, "2024-03-05T21:14:07", True),
        ({"DATE_OBS": "2024-03-05", "UT": "late"}, "2024-03-05", True),
        ({"DATE_OBS": "21:59:60.000"}, None, True),
        ({"DATE_OBS": "last Tuesday"}, None, True),
        ({"DATE_OBS": "last Tuesday", "JD": 2460375.0}, "2024-03-05T12:00:00.000", False),
        ({"DATE_LOC": "2024-03-05T22:14:07"}, "2024-03-05T22:14:07", True),
        ({"FRAME": "2018-04-02T07:04:57.000"}, "2018-04-02T07:04:57.000", False),
    ],
)
def test_a_time_is_read_or_warned_of(cards, time, is_doubted):
    _, observation, codes = read(**cards)
    assert (observation.time, codes) == (time, ["time-unclear"] * is_doubted)


def test_a_guess_stays_a_guess_when_it_is_saved():
    instrument, observation, _ = read(
        {"north_angle": "5deg"}, ROWORDER="TOP-DOWN", DATE_LOC="2024-03-05T22:14:07", PIXSCALE=0.1
    )
    instrument, observation, notes = interpret_header(describe(instrument, observation, shape=(8, 8)))
    assert (instrument.mirrored, instrument.parity_known, instrument.top_down) == (True, False, True)
    assert observation.rank("time") is Rank.GUESS
    assert [note.code for note in notes] == ["parity-unknown"]


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"EQUINOX": 2024.18}, FK5(equinox="J2024.18")),
        ({"EPOCH": "J2024.18", "RADECSYS": "FK5"}, FK5(equinox="J2024.18")),
        ({"EQUINOX": "JNow", "DATE_OBS": "2024-03-05"}, FK5(equinox="J2024.18")),
        ({"EQUINOX": 1950.0}, FK4()),
        ({"EQUINOX": 2024.18, "RADESYS": "ICRS"}, "icrs"),
        ({"EQUINOX": 2024.18, "RA": (281.0, "Object J2000 RA in Degrees")}, "icrs"),
    ],
)
def test_coordinates_of_another_equinox_are_precessed(cards, frame):
    _, observation, _ = read(**{"RA": 281.0, "DEC": 39.6} | cards)
    found = SkyCoord(observation.ra, observation.dec, unit="deg")
    assert found.separation(SkyCoord(281.0, 39.6, unit="deg", frame=frame).icrs).arcsec < 1.5


@pytest.mark.parametrize(
    ("ra", "dec", "latitude"), [(100, 20, 48), (170, 60, 48), (60, -50, -30), (125, 47, 48)]
)
def test_the_parallactic_angle_is_astropys(ra, dec, latitude):
    seen = Observation(
        time="2020-03-05T21:14:07", ra=ra, dec=dec, latitude=latitude, longitude=11, duration=120
    )
    site = EarthLocation.from_geodetic(11, latitude)
    with iers.conf.set_temp("auto_download", False):
        zenith = SkyCoord(AltAz(0 * u.deg, 90 * u.deg, obstime="2020-03-05T21:15:07", location=site)).icrs
    expected = SkyCoord(ra, dec, unit="deg").position_angle(zenith).wrap_at("180d").deg
    assert seen.parallactic_angle == pytest.approx(expected, abs=0.1)


def test_the_site_is_read_in_any_notation():
    assert read(SITELAT="-30 14 24", SITELONG="70:44:12 W")[1].longitude == pytest.approx(-70.7367, abs=1e-4)
    seen = read({"ra": "18:44:24", "dec": "-39d40m", "latitude": "48.2deg"}, SITELAT=0, SITELONG=0)[1]
    assert (seen.ra, seen.dec, seen.latitude) == pytest.approx((281.1, -39.6667, 48.2), abs=1e-4)
    assert seen.longitude is None


@pytest.mark.parametrize(
    ("site", "name", "scale"), [("South", "Zorro", 0.01093), ("North", "'Alopeke", 0.0096)]
)
def test_gemini_is_recognised_without_instrume(site, name, scale):
    instrument, _, _ = read(
        TELESCOP=f"Gemini-{site}", FLDZABER="speckle", FILTER="Red-832", EXPOSURE=60, NUMKIN=1000
    )
    assert (instrument.name, instrument.pixel_scale, instrument.diameter) == (name, scale, 8.1)
    assert instrument.exposure == pytest.approx(0.06)
    assert read(TELESCOP=f"Gemini-{site}", FILTER="r_G0326")[0].pixel_scale is None


def test_firecapture_packs_its_settings_into_names():
    instrument, _, _ = read(INSTRUME="ASI=ZWO ASI174MMtemp=46.5", TELESCOP="fps=92.17gain=160exp=1.50")
    assert (instrument.name, instrument.gain, instrument.exposure) == ("ZWO ASI174MM", 160, 0.0015)


@pytest.mark.parametrize("cards", [{"CTYPE3": "rgb"}, {"COLORTYP": "RGB"}, {"CTYPE3": "RGB "}])
def test_planes_that_are_called_colours_are_channels(frames, cards):
    cube = as_cube(fits.PrimaryHDU(frames[:3].copy(), fits.Header(cards)))
    np.testing.assert_array_equal(cube, frames[1:2])


def test_a_mosaic_that_we_binned_is_not_binned_again(frames):
    header = describe(*read()[:2])
    header["COLORTYP"] = "RGGB"
    np.testing.assert_array_equal(as_cube(fits.PrimaryHDU(frames.copy(), header)), frames)


def test_frame_times_come_from_the_cycle_time_or_from_each_file(frames):
    cube = as_cube(fits.PrimaryHDU(frames.copy(), fits.Header({"KCT": 0.5})))
    assert (cube.times.tolist(), cube.observation.duration) == ([at / 2 for at in range(12)], 5.5)
    singles = [
        fits.PrimaryHDU(frames[at].copy(), fits.Header({"DATE-OBS": f"2024-03-05T21:00:0{at * at}"}))
        for at in range(3)
    ]
    assert as_cube(singles).times.tolist() == [0, 1, 4]
    assert as_cube(frames).times is None
