from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_bispectrum import (
    BispectrumWarning,
    Instrument,
    calibrate_instrument,
    measure,
    read_cube,
    write_profile,
)
from napari_bispectrum.errors import DataError, SettingError

KNOWN = {"separation": "217mas", "position_angle": "40deg"}


@given(angle=st.floats(-360, 360), mirrored=st.booleans())
def test_the_calibrated_instrument_puts_the_pair_where_it_is(pair, angle, mirrored):
    instrument = calibrate_instrument(
        pair, separation=2 * u.arcsec, position_angle=angle * u.deg, mirrored=mirrored
    )
    row = pair.companions[0]
    on_sky = instrument.sky_axes @ (row["dx"].value, row["dy"].value) * instrument.pixel_scale
    assert on_sky == pytest.approx([2 * np.sin(np.radians(angle)), 2 * np.cos(np.radians(angle))], abs=1e-9)
    assert (instrument.mirrored, instrument.diameter) == (mirrored, 8.1)


def test_a_profile_carries_the_calibration(pair, tmp_path):
    instrument = calibrate_instrument(pair, **KNOWN)
    write_profile(instrument, tmp_path / "camera.toml")
    np.save(tmp_path / "frames.npy", np.ones((2, 32, 32)))
    read = read_cube(tmp_path / "frames.npy", profile=tmp_path / "camera.toml").instrument
    assert read.pixel_scale == pytest.approx(0.02, rel=0.005)
    assert read.north_angle == pytest.approx(instrument.north_angle)


def test_unknown_parity_is_a_warning(pair):
    with pytest.warns(BispectrumWarning, match="mirrored"):
        assert not calibrate_instrument(replace(pair, instrument=Instrument()), **KNOWN).parity_known


@pytest.mark.parametrize("angle", ["240deg", "60deg"])
def test_an_open_quadrant_is_settled_by_the_earlier_orientation(pair, angle):
    companions = pair.companions.copy()
    companions["quadrant_probability"] = 0.6
    with pytest.warns(BispectrumWarning, match="180°"):
        found = calibrate_instrument(
            replace(pair, companions=companions), separation="1arcsec", position_angle=angle
        )
    assert found.north_angle == pytest.approx(358.95, abs=0.3)


@pytest.mark.parametrize(
    "option", [{"separation": 0.2}, {"separation": "-1mas"}, {"position_angle": "3m"}, {"companion": 1}]
)
def test_bad_options_are_refused_by_name(pair, option):
    with pytest.raises(SettingError, match=next(iter(option))):
        calibrate_instrument(pair, **KNOWN | option)


def test_a_single_star_calibrates_nothing(pair):
    with pytest.raises(DataError, match="No companion"):
        calibrate_instrument(replace(pair, companions=pair.companions[:0]), **KNOWN)


def turned(pair, degrees, probability=1.0):
    """The measurement of the same pair, lying at another angle in frames of unknown orientation."""
    companions = pair.companions.copy()
    place = complex(companions["dx"][0].value, companions["dy"][0].value) * np.exp(1j * np.radians(degrees))
    companions["dx"][0], companions["dy"][0] = place.real * u.pix, place.imag * u.pix
    companions["quadrant_probability"] = probability
    return replace(pair, companions=companions, instrument=Instrument())


@pytest.mark.parametrize("mirrored", [False, True])
def test_pairs_at_different_angles_settle_the_parity(pair, mirrored):
    # The second is on the wrong side, and says that it may be.
    pairs = [turned(pair, 0), turned(pair, 50 + 180, 0.6), turned(pair, 110)]
    known = {"separation": [216, 217, 218] * u.mas}
    known["position_angle"] = (40 + (-1 if mirrored else 1) * np.array([0, 50.2, 109.8])) * u.deg
    found = calibrate_instrument(pairs, **known)
    assert found.parity_known and found.mirrored == mirrored
    assert found.north_angle == pytest.approx(238.95 + (40 if mirrored else -40), abs=0.3)
    assert found.north_angle_err == pytest.approx(0.2 / np.sqrt(3), rel=0.05)
    assert found.pixel_scale_err / found.pixel_scale == pytest.approx(1 / 217 / np.sqrt(3), rel=0.05)
    with pytest.raises(DataError, match="opposite was stated"):
        calibrate_instrument(pairs, **known, mirrored=not mirrored)


def test_pairs_along_one_line_leave_the_parity_unknown(pair):
    with pytest.warns(BispectrumWarning, match="mirrored"):
        found = calibrate_instrument(
            [turned(pair, 0), turned(pair, 181)],
            separation=["1arcsec"] * 2,
            position_angle=["10deg", "191deg"],
        )
    assert not found.parity_known


def test_pairs_that_disagree_are_a_warning(pair):
    with pytest.warns(BispectrumWarning, match="disagree, by 9.5%"):
        calibrate_instrument([pair, pair], separation=["1arcsec", "1.1arcsec"], position_angle=["9deg"] * 2)


def test_the_errors_of_a_calibration_are_reported_beside_the_others(pair, pair_spectra):
    instrument = calibrate_instrument(pair, **KNOWN, separation_err="10mas", position_angle_err="2deg")
    (row,) = measure(replace(pair_spectra, instrument=replace(instrument, diameter=None))).to_dict()[
        "companions"
    ]
    assert (row["separation_cal_err"], row["position_angle_cal_err"]) == pytest.approx((0.01, 2), rel=0.01)
    assert row["separation_err"] < 0.001
