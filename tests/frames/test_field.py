import numpy as np
import pytest

from napari_bispectrum import estimate_spectra, simulate


def test_small_frames_are_whole_and_narrowly_tapered(clean, large):
    cleaner, _ = clean(large((256, 201), ([(64, 40)] * 8, 1)))
    assert (cleaner.shape, cleaner.origin) == ((256, 201), (0, 0))
    assert cleaner.window.dtype == np.float32
    assert (cleaner.window[26:-26, 21:-21] == 1).all()
    assert max(cleaner.window[[0, -1]].max(), cleaner.window[:, [0, -1]].max()) < 0.01


def test_the_taper_gives_way_to_a_star_near_the_edge(clean, frames, light):
    cleaner, _ = clean(frames[:, :, 54:])
    assert np.sum(cleaner.window * light[:, :, 54:]) > 0.85 * np.sum(light[:, :, 54:])
    assert np.argmax(cleaner.window[64] == 1) < np.argmax(cleaner.window[64, ::-1] == 1)


def test_a_star_on_the_edge_is_reported(clean, frames):
    assert "near the edge" in clean(frames[:, :, 58:])[0].notes()[0]


def test_a_drifting_and_jumping_star_is_followed_by_whole_pixels(clean, large, light):
    corners = [(20 + 3 * k, 30 + 2 * k + 150 * (k > 80)) for k in range(100)]
    raw = large((460, 520), (corners, 1))
    raw[:, 400, 30] = raw[::9, 200, 500] = 65000
    cleaner, fields = clean(raw)
    assert cleaner.shape == (128, 128) and cleaner.counts.used == 100
    np.testing.assert_allclose(cleaner.origin, corners[0], atol=16)
    np.testing.assert_allclose(fields.max(axis=(1, 2)), light.max(axis=(1, 2)), atol=25)
    assert np.min(np.sum(fields * cleaner.window, axis=(1, 2))) > 0.93 * 2e5


@pytest.mark.parametrize("peak", [200, 20000])
def test_a_small_star_that_never_rests_is_followed(clean, rng, peak):
    profiles = np.exp(-((np.arange(320) - rng.uniform(100, 220, (2, 30, 1))) ** 2) / 4.5)
    raw = peak * np.einsum("fy,fx->fyx", *profiles) + rng.normal(100, 3, (30, 320, 320))
    cleaner, fields = clean(raw)
    assert cleaner.shape == (128, 128) and cleaner.counts.used == 30
    assert fields[:, 32:-32, 32:-32].max(axis=(1, 2)).min() > 0.8 * peak


def test_a_wide_faint_companion_is_kept_within_half_the_field(clean, large):
    cleaner, fields = clean(large((700, 900), ([(300, 300)] * 16, 1), ([(330, 450)] * 16, 0.02)))
    assert cleaner.shape == (384, 384) and cleaner.notes() == ()
    mean = fields.mean(axis=0) * cleaner.window
    row, column = np.add(np.unravel_index(mean.argmax(), mean.shape), (30, 150))
    assert mean[row - 40 : row + 40, column - 40 : column + 40].sum() == pytest.approx(0.02 * 2e5, rel=0.15)


def test_a_far_star_is_left_out_with_a_note(clean, large):
    cleaner, _ = clean(large((300, 900), ([(80, 20)] * 8, 1), ([(100, 700)] * 8, 0.3)))
    assert cleaner.shape == (128, 128)
    assert "leaves out 1 other source" in cleaner.notes()[0]


def test_the_least_side_and_a_crop_are_obeyed(clean, large):
    raw = large((400, 500), ([(200, 40)] * 8, 1))
    assert clean(raw, min_side=200)[0].shape == (256, 256)
    assert clean(raw, min_side=384)[0].shape == (400, 500)
    for crop in (10, 20, 450, 370), np.s_[20:-10, 10:460]:
        cleaner, fields = clean(raw, crop=crop)
        assert (cleaner.shape, cleaner.origin) == ((370, 450), (20, 10))
        np.testing.assert_allclose(fields, raw[:, 20:390, 10:460] - 500, atol=0.3)


def test_a_forced_shape_pads_and_cuts(clean, frames):
    cleaner, fields = clean(frames, shape=(160, 96))
    top, left = cleaner.origin
    assert top == -16 and abs(left - 16) <= 8
    for padding in np.s_[:16], np.s_[-16:]:
        assert not fields[:, padding].any() and not cleaner.window[padding].any()
    assert cleaner.window[16].max() < 0.01
    np.testing.assert_allclose(fields[0, 16:-16], frames[0, :, left : left + 96] - 500, atol=1)


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_empty_sky_is_left_out_only_where_its_noise_drowns_a_drifting_target():
    def spectra(photons, **options):
        seen = simulate(
            [(6, 3, 1)], shape=160, frames=48, d_over_r0=4, photons=photons, detector="ccd", reference=False
        )
        frames = [np.roll(frame, number // 2, axis=1) for number, frame in enumerate(np.asarray(seen.target))]
        return estimate_spectra(np.array(frames), radius=20, inner_radius=1, **options)

    faint, whole, bright = spectra(1500), spectra(1500, crop=(0, 0, 160, 160)), spectra(1e5)
    assert [[note.code for note in each.notes] for each in (faint, whole, bright)] == [
        ["sky-left-out"],
        [],
        [],
    ]
    assert faint.shape == (160, 160)
    assert faint.target_sums.floor < whole.target_sums.floor / 4
    assert faint.target_sums.flux == pytest.approx(bright.target_sums.flux * 0.015, rel=0.2)
