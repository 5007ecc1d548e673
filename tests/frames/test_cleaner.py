import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.frames import FrameCleaner, FrameCounts
from napari_bispectrum.options import Options
from napari_bispectrum.simulation import simulate


def assert_only_levelled(raw, fields):
    """Every frame differs from its raw self by a constant: no pixel has been touched."""
    assert np.ptp(raw - fields.astype(float), axis=(1, 2)).max() < 0.02


def test_single_photons_are_left_alone(clean, faint_emccd):
    cleaner, fields = clean(faint_emccd)
    assert cleaner.counts == FrameCounts(read=200, used=200)
    assert_only_levelled(faint_emccd, fields)
    assert fields.dtype == np.float32 and fields.flags.c_contiguous
    assert cleaner.flux == pytest.approx(1500 * 40, rel=0.1)
    assert cleaner.notes() == ()


@pytest.mark.parametrize(
    "options",
    [
        {"scene": "star", "d_over_r0": 1.5, "pixel_scale": 25 * u.mas, "shape": 64},
        {"scene": "star", "d_over_r0": 8, "pixel_scale": 25 * u.mas, "shape": 64},
        {"scene": "binary", "d_over_r0": 10, "shape": (101, 77)},
        {"scene": "star", "d_over_r0": 25, "shape": 96, "wind": 1},
        {"scene": "star", "d_over_r0": 40, "shape": 64},
        {"scene": "planet", "d_over_r0": 5, "shape": 128},
    ],
    ids=["sharp", "undersampled", "odd", "filling", "overflowing", "planet"],
)
def test_bright_speckles_are_left_alone(clean, options):
    raw = np.asarray(simulate(photons=1e6, detector="ccd", reference=None, frames=80, **options).target)
    cleaner, fields = clean(raw)
    assert (cleaner.counts.used, cleaner.counts.cosmic_rays, cleaner.counts.hot_pixels) == (80, 0, 0)
    assert_only_levelled(raw, fields)


@pytest.mark.parametrize("dtype", ["u2", ">u2", ">i2", "i4", "u8", ">f4", "f8"])
def test_any_type_gives_the_same_fields(clean, frames, dtype):
    counts = frames[:12].round()
    np.testing.assert_array_equal(clean(counts.astype(dtype))[1], clean(counts)[1])


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(clean, frames, scale):
    np.testing.assert_allclose(clean(frames * scale)[1] / scale, clean(frames)[1], atol=0.02)


def test_block_size_does_not_matter_and_the_input_is_not_changed(clean, frames):
    before = frames.copy()
    np.testing.assert_allclose(clean(frames, block=7)[1], clean(frames)[1], atol=1e-3)
    np.testing.assert_array_equal(frames, before)


def test_a_cleaner_can_be_fed_as_frames_arrive(clean, frames):
    cleaner = FrameCleaner(frames[:64], Cube(frames[:64]), Options())
    fields = [cleaner.clean(frames[start:stop]) for start, stop in [(0, 70), (70, 70), (70, 71), (71, 100)]]
    np.testing.assert_allclose(np.concatenate(fields), clean(frames)[1], atol=1e-3)


@given(
    frames=st.integers(2, 9),
    shape=st.tuples(st.integers(8, 40), st.integers(8, 40)),
    fault=st.sampled_from([0, np.nan, np.inf, -np.inf, 1e9]),
    share=st.sampled_from([0, 0.01, 0.5, 1]),
    noise=st.sampled_from([0, 1, 1000]),
    keep=st.sampled_from([0.5, 1]),
)
@pytest.mark.filterwarnings("error")
def test_any_frames_give_finite_fields_or_our_error(clean, frames, shape, fault, share, noise, keep):
    rng = np.random.default_rng(frames)
    rows, columns = np.indices(shape)
    raw = 1000 * np.exp(-((rows - 5) ** 2 + (columns - 4) ** 2) / 8) + noise * rng.normal(
        size=(frames, *shape)
    )
    raw[rng.random(raw.shape) < share] = fault
    try:
        cleaner, fields = clean(raw, keep=keep)
    except DataError as error:
        assert "star.fits" in str(error)
    else:
        counts = cleaner.counts
        assert np.isfinite(fields).all() and cleaner.flux > 0
        assert (
            counts.used + counts.blank + counts.corrupt + counts.saturated_dropped + counts.blurred
            == counts.read
            == frames
        )


@pytest.mark.parametrize(
    "options",
    [
        {"keep": 0},
        {"keep": 1.5},
        {"keep": np.nan},
        {"frames": (200, 300)},
        {"frames": (1.5, 9)},
        {"frames": slice(None, None, -1)},
        {"crop": (100, 100, 64, 64)},
        {"crop": (-1, 0, 64, 64)},
        {"crop": (0, 0, 64)},
        {"crop": np.s_[:4, :]},
    ],
    ids=str,
)
def test_bad_options_are_named(clean, frames, options):
    with pytest.raises(SettingError, match=next(iter(options))):
        clean(frames, **options)


def test_counts_add():
    assert FrameCounts(read=3, blank=1) + FrameCounts(read=2, used=2) == FrameCounts(read=5, used=2, blank=1)


@pytest.mark.parametrize(
    ("name", "counts", "flux"),
    [
        ("eps_lyr.fits", FrameCounts(read=40, used=40, saturated=8), None),
        ("ads15182.fits", FrameCounts(read=5, used=5), None),
        ("satellite/object.fits.fz", FrameCounts(read=100, used=100), 3e6),
        ("satellite/reference.fits.fz", FrameCounts(read=100, used=100), 5000),
    ],
)
def test_real_frames(clean, real_data, name, counts, flux):
    raw = fits.getdata(real_data / name)
    cleaner, fields = clean(raw, crop=np.s_[:, :])
    assert cleaner.counts == counts
    assert fields.shape == raw.shape
    assert cleaner.flux == pytest.approx(flux or fields.sum(axis=(1, 2)).mean(), rel=0.02)
