import numpy as np
import pytest

from napari_bispectrum.compute.fourier import irfft2, rfft2, rfft2_tapered, sum_waves


@pytest.mark.parametrize("size", [8, 16, 32, 48, 64, 70, 128, 256, 512])
def test_the_transforms_agree_with_numpy(size):
    images = np.random.default_rng(size).normal(size=(3, size, size)).astype(np.float32)
    expected = np.fft.rfft2(images.astype(float))
    room = np.full((5, *expected.shape[1:]), 7, np.complex64)
    np.testing.assert_allclose(rfft2(images), expected, atol=2e-6 * size)
    rfft2_tapered(images, np.ones((size, size), np.float32), room[1:4])
    np.testing.assert_allclose(room[1:4], expected, atol=2e-6 * size)
    assert (room[[0, 4]] == 7).all()
    np.testing.assert_allclose(irfft2(room[1:4]), images, atol=3e-6)
    waves = np.fft.ifft2(expected[..., :-1], norm="forward")
    np.testing.assert_allclose(sum_waves(room[1:4]), waves, atol=2e-6 * size**2)


@pytest.mark.parametrize(("shape", "size"), [((64, 64), 64), ((37, 64), 64), ((64, 5), 64), ((41, 47), 48)])
def test_tapered_frames_lie_in_the_middle_of_zeros(shape, size):
    frames, window = np.split(np.random.default_rng(1).random((4, *shape), np.float32), [3])
    before = [size // 2 - side // 2 for side in shape]
    fields = np.pad(frames * window, [(0, 0), *zip(before, size - np.add(before, shape), strict=True)])
    found = rfft2_tapered(frames, window[0], np.empty((3, size, size // 2 + 1), np.complex64))
    np.testing.assert_allclose(found, np.fft.rfft2(fields), atol=1e-3)


def test_any_array_is_transformed_and_left_as_it_was():
    image = np.random.default_rng(0).random((64, 64), np.float32)
    image.flags.writeable = False
    for each in (image, image.T, image[::2, ::2], image[:32], image.astype(float)):
        transform = rfft2(each)
        np.testing.assert_allclose(irfft2(transform), each, atol=2e-6)
        np.testing.assert_allclose(transform, np.fft.rfft2(each), atol=1e-3)
        assert transform.real.dtype == each.dtype
