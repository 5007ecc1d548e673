import astropy.units as u
import numpy as np
import pytest

from napari_bispectrum import measure, simulate
from napari_bispectrum.errors import SettingError
from napari_bispectrum.measurement import Forecast

# At 10 px the limit is 5 mag and all noise; at 20 px it is 5 mag too, of which 0.6 in flux stays.
SIMPLE = Forecast(100, 0.01, *np.array([(10, 0.01, 0.01, 0), (20, 0.01, 0.008, 0.006)]).T)


def test_noise_falls_as_the_root_of_the_frames():
    assert SIMPLE.limit(400, "0.1arcsec") == pytest.approx(5 + 2.5 * np.log10(2))
    assert SIMPLE.frames_needed(5 + 2.5 * np.log10(2), 10 * u.pix) == pytest.approx(300, abs=10)
    assert SIMPLE.describe() == "5.0 mag at 0.1″; twice the frames would give 5.4"
    assert SIMPLE.describe(6, "10px") == "5.0 mag at 0.1″; about 540 more frames would reach 6"
    assert SIMPLE.frames_needed(4) == 0 and "is reached" in SIMPLE.describe(4)


@pytest.mark.parametrize("separation", ["200mas", "3px", "1arcmin"])
def test_what_more_frames_cannot_reach(separation):
    assert SIMPLE.frames_needed(5.6, separation) is None
    assert "will not" in SIMPLE.describe(5.6, separation)


@pytest.mark.parametrize(("delta_mag", "separation"), [(5, 0.2), (5, "3m"), (np.nan, None), (-1, None)])
def test_bad_questions_are_refused(delta_mag, separation):
    with pytest.raises(SettingError):
        SIMPLE.frames_needed(delta_mag, separation)


def test_four_times_the_frames_give_what_was_forecast():
    cube = simulate("star", frames=400, shape=64, d_over_r0=8, reference=False).target
    early, late = (measure(cube, frames=(0, count)) for count in (100, 400))
    places, reached = late.contrast["separation_px"][3:-2], late.contrast["delta_mag"].value[3:-2]
    misses = [early.forecast.limit(400, at) for at in places] - reached
    assert abs(misses.mean()) < 0.15 and np.abs(misses).max() < 0.4
    assert [late.forecast.limit(400, at) for at in places] == pytest.approx(reached)
