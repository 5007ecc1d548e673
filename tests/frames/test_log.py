import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.frames import Fate, FrameCode, FrameCounts, FrameLog


def test_the_log_has_each_frames_number_light_and_fate(clean, light, rng):
    clear = rng.uniform(0.5, 1, 100)
    clear[[20, 21, 22, 70]] = 0
    cleaner, fields = clean(light * clear[:, None, None] + rng.normal(500, 5, light.shape), frames=(10, 90))
    log = cleaner.log
    assert log.number.tolist() == list(range(10, 90))
    assert log.number[log.fate != Fate.USED].tolist() == [20, 21, 22, 70]
    np.testing.assert_allclose(log.light[log.fate == Fate.USED], fields.sum(axis=(1, 2)), rtol=0.05)
    (note,) = cleaner.notes()
    assert note.code == FrameCode.BLANK and "frames 20–22 and 70" in note


@pytest.mark.parametrize("count", [0, 3])
def test_logs_add_and_are_stored(tmp_path, count):
    one = FrameLog(np.arange(count), np.ones(count), np.full(count, np.nan), np.full(count, Fate.CORRUPT))
    fits.BinTableHDU((one + FrameLog() + one).to_records()).writeto(tmp_path / "log.fits")
    both = FrameLog.from_records(fits.getdata(tmp_path / "log.fits"))
    for name, values in vars(one).items():
        np.testing.assert_array_equal(getattr(both, name), np.tile(values, 2), strict=True)


def test_a_long_list_of_frames_is_cut_short():
    log = FrameLog(np.arange(20), np.ones(20), np.ones(20), np.arange(20) % 2)
    assert log.named(Fate.BLANK) == "frames 1, 3, 5, 7, 9, 11 and 4 more"


def test_the_counts_of_the_first_release_still_load():
    names = "read used blank saturated saturated_dropped blurred cosmic_rays hot_pixels near_edge"
    assert FrameCounts(**dict.fromkeys(names.split(), 1)).corrupt == 0
