import numpy as np
import pytest
from scipy.signal.windows import tukey

from napari_bispectrum import NoiseModel
from napari_bispectrum.spectra.accumulation import Accumulator
from napari_bispectrum.spectra.alignment import Aligner
from napari_bispectrum.spectra.debiasing import debias
from napari_bispectrum.spectra.plane import field_size, padded
from napari_bispectrum.spectra.triplets import Triplets
from napari_bispectrum.spectra.worth import Weights

NO_NOISE = NoiseModel(gain=0, read_noise=0)


def window_for(shape):
    return np.outer(tukey(shape[0], 0.2), tukey(shape[1], 0.2)).astype(np.float32)


def accumulate(frames, flux, triplets, cutoff, noise=None, block=64):
    accumulator = Accumulator(window_for(frames.shape[1:]), flux, len(frames), triplets)
    for first in range(0, len(frames), block):
        accumulator.add(np.ascontiguousarray(frames[first : first + block], np.float32))
    return debias(accumulator, cutoff, noise)


def triple_products(transforms, triplets):
    u, v, w = (transforms[:, *triplets.frequencies(cells)] for cells in triplets.members())
    return u * v * w.conj()


@pytest.mark.parametrize(
    ("shape", "count", "block"), [((32, 32), 37, 64), ((27, 31), 21, 5), ((20, 32), 3, 2)]
)
def test_the_kernels_agree_with_plain_numpy(shape, count, block):
    frames = np.random.default_rng(0).exponential(size=(count, *shape)) ** 3
    size, flux = field_size(shape), 3000.0
    triplets = Triplets(size, 16, 3)
    # A cut-off far beyond the corner leaves the stated noise, here none, as it is.
    frames *= np.hanning(shape[0])[:, None] ** 2
    power, bispectrum = accumulate(frames, flux, triplets, 2.0, NO_NOISE, block)

    transforms = np.fft.fft2([padded(frame * window_for(shape) / flux, size) for frame in frames])
    powers = np.abs(transforms[:, :, : size // 2 + 1]) ** 2
    products = triple_products(transforms, triplets)
    mean = products.mean(axis=0)
    across = (products * np.exp(-1j * np.angle(mean))).imag
    np.testing.assert_allclose(power.mean, powers.mean(axis=0), rtol=1e-3)
    np.testing.assert_allclose(power.variance, powers.var(axis=0, ddof=1) / count, rtol=0.02)
    np.testing.assert_allclose(bispectrum.mean[0] + 1j * bispectrum.mean[1], mean, rtol=1e-3)
    # Sums of squares in single precision cannot show a smaller phase error than that.
    np.testing.assert_allclose(
        1 / bispectrum.snr, across.std(axis=0, ddof=1) / np.abs(mean) / count**0.5, rtol=0.02, atol=1e-4
    )
    np.testing.assert_allclose(power.image, frames.sum(axis=0) / flux, rtol=1e-5)


@pytest.mark.parametrize("shape", [(64, 64), (37, 42)])
def test_unequal_weights_and_shifts_agree_with_plain_numpy(shape, monkeypatch):
    monkeypatch.setattr("napari_bispectrum.spectra.accumulation._BATCH_PIXELS", 11 * 64**2)
    monkeypatch.setattr("napari_bispectrum.spectra.accumulation._LOT_FRAMES", 7)
    rng, size, count = np.random.default_rng(2), field_size(shape), 29
    frames = rng.exponential(size=(count, *shape)).astype(np.float32) ** 3
    weights, window = Weights(*rng.uniform(0.5, 2, (3, count))), window_for(shape)
    plain = np.fft.fft2([padded(frame * window / 500.0, size) for frame in frames])
    scaled = plain * weights.scale[:, None, None]

    class ByPhase:
        def shifts(self, transforms):
            return 3 * np.angle(transforms[:, 2, 1:3])

    triplets = Triplets(size, 20, 3)

    def appraise(transforms):
        first = np.abs(plain[:, 1, 1] - transforms[0, 1, 1]).argmin()
        return weights[first : first + len(transforms)]

    raw = Accumulator(window, 500.0, count, triplets, ByPhase(), appraise, groups=1)
    raw.add(frames)
    totals, moments = raw.bispectrum.sums()

    def check(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * np.median(np.abs(expected)))

    (group,), half = raw.groups, np.s_[..., : size // 2 + 1]
    power, products = np.abs(scaled[half]) ** 2, triple_products(scaled, triplets)
    check(group.power, power.sum(axis=0))
    check(raw.power_moments, [np.sum(power**2, axis=0), np.tensordot(weights.share, power, 1)])
    check([group.image, raw.image_squared], [np.sum((frames / 500.0) ** order, axis=0) for order in (1, 2)])
    check(totals[0, 0] + 1j * totals[0, 1], products.sum(axis=0))
    x, y = products.real, products.imag
    check(moments, np.sum([x * x, y * y, x * y], axis=1))

    rows, columns = np.fft.fftfreq(size)[:, None], np.arange(size // 2 + 1) / size
    down, across = ByPhase().shifts(plain).T[:, :, None, None]
    moved = plain[half] * np.exp(2j * np.pi * (down * rows + across * columns))
    check(group.aligned, np.tensordot(weights.in_mean / weights.light, moved, 1))

    low = np.arange(-(size // 8), size // 8 + 1)[:, None], np.arange(size // 8 + 1)
    slopes = (
        np.angle(plain[:, 1, 0])[:, None, None] * low[0] + np.angle(plain[:, 0, 1])[:, None, None] * low[1]
    )
    check(
        np.fft.fftshift(group.centred, axes=0),
        np.tensordot(np.sqrt(weights.share), scaled[:, *low] * np.exp(-1j * slopes), 1),
    )


def test_groups_that_are_joined_keep_every_frame():
    """Frames that grow ever better than the first ones overflow the groups."""
    frames, triplets = np.random.default_rng(4).random((40, 32, 32), np.float32), Triplets(32, 10, 2)
    scales = iter(1.1 ** np.arange(40))

    def appraise(transforms):
        return Weights(*np.ones((2, len(transforms))), np.fromiter(scales, float, len(transforms)))

    raw = Accumulator(np.ones((32, 32)), 500.0, 40, triplets, appraise=appraise, groups=4)
    for block in np.split(frames, 8):
        raw.add(block)
    products = triple_products(np.fft.fft2(frames / 500.0) * 1.1 ** np.arange(40)[:, None, None], triplets)
    ends = np.cumsum([len(group.weights) for group in raw.groups])
    assert ends[0] > 20 and ends[-1] == 40
    for total, part in zip(raw.bispectrum.sums()[0], np.split(products, ends[:-1]), strict=False):
        np.testing.assert_allclose(total[0] + 1j * total[1], part.sum(axis=0), atol=1e-4 * np.abs(part).max())


def test_the_aligner_finds_shifts_to_a_hundredth_of_a_pixel():
    rng, rows, columns = np.random.default_rng(3), np.fft.fftfreq(64)[:, None], np.fft.rfftfreq(64)
    scene = np.fft.rfft2(rng.random((64, 64))) * np.exp(-60 * (rows**2 + columns**2))
    shifts = rng.uniform(-6, 6, (12, 2))
    down, across = shifts.T[:, :, None, None]
    transforms = (scene * np.exp(-2j * np.pi * (down * rows + across * columns))).astype(np.complex64)
    assert np.ptp((Aligner(transforms).shifts(transforms) - shifts + 32) % 64, axis=0).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("detector", "read_noise", "stated"), [("ccd", 0.5, False), ("emccd", 0.1, False), ("emccd", 0.1, True)]
)
def test_the_noise_bias_is_removed(detector, read_noise, stated):
    """Noisy frames of a fixed scene must give the spectra of the scene itself."""
    rng, photons, gain, count = np.random.default_rng(1), 60, 7.0, 12000
    rows, columns = np.mgrid[-16:16, -16:16]
    scene = np.exp(-(rows**2 + columns**2) / 18) + 0.5 * np.exp(-((rows - 7) ** 2 + (columns + 9) ** 2) / 8)
    scene *= photons / scene.sum()
    electrons = rng.poisson(scene, (count, 32, 32))
    charge = rng.gamma(electrons) if detector == "emccd" else electrons
    frames = gain * (charge + rng.normal(0, read_noise, charge.shape))
    triplets = Triplets(32, 14, 4)
    noise = NoiseModel(detector=detector, gain=gain) if stated else None
    power, bispectrum = accumulate(frames, gain * photons, triplets, 0.45, noise, block=500)

    truth = np.fft.fft2(scene * window_for((32, 32)) / photons)
    assert (power.noise.detector, power.noise.gain) == (detector, pytest.approx(gain, rel=0.03))
    assert np.abs(power.mean - np.abs(truth[:, :17]) ** 2)[4:-4].mean() < 0.01 * power.floor
    expected = triple_products(truth[None], triplets)[0]
    raw = triple_products(np.fft.fft2(frames[:1500] * window_for((32, 32)) / (gain * photons)), triplets)
    left, before = (np.mean(found.real - expected.real) for found in (bispectrum.mean[0], raw.mean(axis=0)))
    assert abs(left) < 0.02 * before
    assert np.median(np.abs(bispectrum.mean[1] - expected.imag) / np.sqrt(bispectrum.variance)) < 1


def test_the_bias_of_the_bispectrum_follows_the_weights_of_sharp_and_blurred_frames():
    """Photons alone give the triplets of two long sides the bias P(v). It must be that of the frames as weighted."""
    rng, photons, count = np.random.default_rng(3), 400, 6000
    rows, columns = np.mgrid[-24:24, -24:24]
    is_sharp = np.arange(count) % 2 == 0
    scenes = np.exp(-(rows**2 + columns**2) / np.where(is_sharp, 14, 60)[:, None, None])
    frames = rng.poisson(scenes * photons / scenes.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
    scale, triplets, taken = np.where(is_sharp, 1.4, 0.9), Triplets(48, 20, 3), iter(range(0, count, 500))

    def appraise(transforms):
        first = next(taken)
        return Weights(np.ones(500), np.ones(500), scale[first : first + 500])

    accumulator = Accumulator(window_for((48, 48)), photons, count, triplets, appraise=appraise)
    for first in range(0, count, 500):
        accumulator.add(frames[first : first + 500])
    power, bispectrum = debias(accumulator, 0.3, NoiseModel(gain=1, read_noise=0))
    u, v, _ = (np.hypot(*triplets.frequencies(side)) for side in triplets.members())
    bias = power.mean[2, 0] / photons
    assert abs(bispectrum.mean[0, (u > 14) & (v == 2)].mean()) < 0.015 * bias
