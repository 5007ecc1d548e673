import numpy as np
import pytest
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter

from napari_bispectrum import BispectrumError, check_image, make_mosaic, read_image, simulate_wide_field
from napari_bispectrum.mosaic import result as finishing

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


@pytest.fixture(scope="module")
def seen():
    return simulate_wide_field("sun", frames=24, shape=128, seed=5)


@pytest.fixture(scope="module")
def mosaic(seen):
    return make_mosaic(seen.target)


def with_fine_noise(image, times):
    noise = np.random.default_rng(0).normal(size=image.shape)
    return image + times * image.std() * (noise - gaussian_filter(noise, 1))


def test_the_mosaic_and_the_truth_pass_in_any_unit(seen, mosaic):
    assert mosaic.verdict.status == "passed"
    assert mosaic.finest_period <= mosaic.verdict.period < 8
    for image in (mosaic, 3 + 1e-4 * mosaic.image, seen.truth):
        assert check_image(image, mosaic).status == "passed"
    with pytest.raises(BispectrumError, match="shape"):
        check_image(mosaic.image[1:], mosaic)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: with_fine_noise(image, 10),
        lambda image: with_fine_noise(image, 2),
        lambda image: 5 * image - 4 * gaussian_filter(image, 2),
        np.flipud,
        lambda image: image * np.nan,
    ],
    ids=["much noise", "noise", "sharpened", "mirrored", "NaN"],
)
def test_a_spoilt_image_fails(mosaic, spoil):
    assert check_image(spoil(mosaic.image), mosaic).status == "failed"


def test_false_shading_fails_by_the_mean(mosaic):
    shading = 2 * mosaic.image.std() * np.linspace(-1, 1, mosaic.image.shape[1])
    verdict = check_image(mosaic.image + shading, mosaic)
    assert verdict.status == "failed"
    assert "aligned mean" in verdict.note


def test_scrambled_fine_phases_keep_the_power_and_fail_by_the_stack(mosaic):
    terms = dctn(mosaic.image)
    signs = np.random.default_rng(0).choice([-1, 1], terms.shape)
    is_fine = np.hypot(*np.indices(terms.shape)) > 16  # periods under 16 pixels
    verdict = check_image(idctn(terms * np.where(is_fine, signs, 1)), mosaic)
    assert verdict.status == "failed"
    assert "not that of the frames" in verdict.note


def test_a_noisy_restoration_gives_way_to_the_stack(seen, monkeypatch):
    restore = finishing.restore

    def noisy(*given):
        image, *rest = restore(*given)
        return with_fine_noise(image, 10).astype("f"), *rest

    monkeypatch.setattr(finishing, "restore", noisy)
    result = make_mosaic(seen.target)
    assert result.verdict.status == "fallback"
    assert "plain stack" in result.verdict.note
    np.testing.assert_array_equal(result.image, result.stack)
    asked_for = result.with_settings(alpha=0.2)
    assert asked_for.verdict.status == "failed" and asked_for.detail.any()
    assert [note.code for note in asked_for.notes].count("mosaic-disagrees") == 1


def test_detail_that_is_fixed_on_the_sensor_is_neither_restored_nor_confirmed(seen):
    frames = gaussian_filter(np.asarray(seen.target, float), (0, 2, 2))
    marks = np.random.default_rng(1).normal(0, 0.4 * frames.std(), frames.shape[1:])
    # Without repair the marks stay in the frames, and both halves share them.
    result = make_mosaic(frames + marks, repair=False)
    assert result.finest_period > 5 and result.verdict.period > 5
    assert np.std(np.diff(result.image, 2)) < 0.3 * np.std(np.diff(marks, 2))


def test_too_few_frames_claim_no_agreement(seen, tmp_path):
    result = make_mosaic(seen.target, frames=(0, 3))
    result.write(tmp_path / "few.fits")
    for verdict in (result.verdict, read_image(tmp_path / "few.fits").verdict):
        assert (verdict.status, verdict.period) == ("fallback", None)
        assert np.isnan(verdict.agreement)
    assert check_image(seen.truth, result).status == "unknown"
