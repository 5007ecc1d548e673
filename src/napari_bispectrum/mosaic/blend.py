"""One image from the stacks and the bispectrum's image: at each frequency, the mixture with the least error."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from napari_bispectrum.compute.threads import in_threads, thread_count
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.resampling import warp, warp_response
from napari_bispectrum.mosaic.rings import FREQUENCIES, along_rings, cosine_frequencies
from napari_bispectrum.mosaic.stacks import Stacks
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.weights import GREED

# Two errors that the halves share, and so cannot show. The bispectrum's is a share of the signal's power, set by
# benchmarks/wide_accuracy.py. A stack's is a share of the amplitude that it lacks beside the sharpest, since that blur
# differs with place and direction. It was set on that benchmark and on the real charts.
_TILE_ERROR, _BLUR_ERROR = 0.004, 0.6
# The halves share this much, over their error, by chance and through the edges of the tiles.
_SPURIOUS = 0.15
# A ring whose power in the unaligned frames is this many times that in the aligned ones is the sensor's. A scene's is
# never more. The margin is the error of a ratio of two means over about a hundred independent cells.
_SENSOR = 1.15
# In cycles a pixel of the frames. Beyond it the squares of drizzled pixels keep under a fifth of the scene, and the
# halves share more of its aliases than of itself.
_FINEST_DRIZZLED = 0.66
# The rings that hold more of the window than of the scene.
_COARSE = 1


class Blend(NamedTuple):
    """An image whose transfer function is the root of the frames' mean squared one."""

    image: np.ndarray
    #: For each ring of a tile, the power of the scene over that of the error.
    signal_to_noise: np.ndarray
    #: For each ring, the even stack's amplitude over this image's.
    coherence: np.ndarray
    #: For each ring, this image's `Tiling.ring_products`.
    power: np.ndarray
    #: For each ring, whether aligning the frames brought more of it out. That can only smear what is on the sensor.
    is_scene: np.ndarray
    #: The side of a tile.
    tile: int
    #: For each tile, the share of its fine detail that is signal.
    trust: np.ndarray
    #: For each tile, its weight in the signal-to-noise.
    worth: np.ndarray

    @property
    def finest_period(self) -> float | None:
        """The shortest period, in pixels, at which signal exceeds error. None if even the coarsest detail fails."""
        reach = int(np.argmin(np.r_[self.signal_to_noise, 0] > 1)) - 1
        return max(self.tile / reach, 2) if reach > _COARSE else None

    @property
    def period(self) -> float:
        """The `finest_period`, or the side of a tile if there is none."""
        return self.finest_period or self.tile

    def within(self, gain: np.ndarray) -> "Blend":
        """Without the signal that a gain, held at `FREQUENCIES`, does not restore."""
        is_restored = np.interp(np.arange(len(self.power)) / self.tile, FREQUENCIES, gain) > 0
        return self._replace(signal_to_noise=self.signal_to_noise * is_restored)


def blend(tiling: Tiling, stacks: Stacks, power: TilePower, halves: list[np.ndarray]) -> Blend:
    """Mix the stacks with the mean of the bispectrum's two ``halves``, if there are any."""
    halves = [_unbinned(half, power.binning, tiling.shape) for half in halves]
    whitened = in_threads(lambda at: tiling.whiten(stacks.image(*divmod(at, 2))), range(2 * len(GREED)))
    shared, error, by_tile = ring_covariances(tiling, [*whitened, *map(tiling.with_margin, halves)], power)
    del whitened
    signal, measured = _mean_power(shared[:, 0, 0], power, tiling)
    weights = np.zeros(shared.shape[:2])
    for ring in range(len(shared)):
        # The lowest rings are the window's more than the scene's.
        count = shared.shape[1] if 3 <= ring < measured else len(GREED)
        weights[ring, :count] = _mixture(
            shared[ring, :count, :count], error[ring, :count, :count], signal[ring]
        )
    # Only the even stack keeps the light of each part of the scene.
    weights[: _COARSE + 1] = np.eye(len(weights.T))[0]
    weights[2:] = gaussian_filter1d(weights[2:], 0.8, axis=0, mode="nearest")
    kept, lost = (np.einsum("ri,rij,rj->r", weights, matrix, weights) for matrix in (shared, error))
    ratio = np.maximum(kept, 0) / np.maximum(lost, 1e-30)
    signal_to_noise = usable(ratio)
    # Each ring counts by its area and by how much of it is restored, and each estimate by its weight there.
    counts = (
        weights.T
        * np.arange(len(kept))
        * signal_to_noise
        / (1 + signal_to_noise)
        / (abs(kept) + lost + 1e-30)
    )
    own_shared, own_error = np.tensordot(by_tile, counts, 2)
    trust = np.clip(own_shared / (abs(own_shared) + own_error + 1e-30), 0, 1)
    # Where little is shared, the ratio of two small numbers means nothing.
    gain = np.sqrt((signal + lost) / np.maximum(np.maximum(kept, 0) + lost, 1e-30))
    gain = np.sqrt(np.where(kept > lost, signal / np.maximum(kept, 1e-30), gain**2))
    gain[0] = 1
    weights *= gain[:, None]

    rows, columns, frequency = cosine_frequencies(tiling.shape)
    place = frequency * np.float32(tiling.size)

    def part(estimate: int) -> np.ndarray:
        factor = along_rings(weights[:, estimate], place)
        if estimate < len(GREED):
            return factor * scipy.fft.dctn(stacks.image(estimate))
        # Where the tiles are faded, a stack stands in.
        whitening = np.maximum(tiling.whitening(rows, columns), 1e-3)
        detail = scipy.fft.idctn(scipy.fft.dctn(stacks.image(1)) * whitening)
        return factor * scipy.fft.dctn((halves[0] + halves[1]) / 2 + (1 - tiling.fade) * detail) / whitening

    image = scipy.fft.idctn(sum(in_threads(part, range(len(weights.T))[::-1])), workers=thread_count())
    coherence = np.r_[1, np.sqrt(np.clip(shared[1:, 0, 0] / (signal[1:] + 1e-30), 0, 1))]
    image = warp(image, stacks.straightening, stacks.cell)
    products = tiling.ring_products(power.worth, [stacks.image(0), *stacks.unmoved, image])
    moving = products[0, 0] / warp_response(np.minimum(np.arange(len(kept)) / tiling.size, 0.5))
    fixed = products[1, 2] / (moving + 1e-300)
    is_alias = np.arange(len(kept)) / power.tiling.size / power.pixel > _FINEST_DRIZZLED
    signal_to_noise = usable(np.where((fixed > _SENSOR) | is_alias, 0, ratio))
    return Blend(
        image, signal_to_noise, coherence, products[3, 3], fixed < 1, tiling.size, trust, power.worth
    )


def _unbinned(image: np.ndarray, binning: int, shape: tuple[int, ...]) -> np.ndarray:
    """A binned image on all the pixels, with no frequency added."""
    if binning == 1:
        return image
    whole = scipy.fft.idctn(scipy.fft.dctn(image) * binning**2, s=np.multiply(image.shape, binning))
    return np.pad(whole, [(0, side % binning) for side in shape])


def _mean_power(coherent: np.ndarray, power: TilePower, tiling: Tiling) -> tuple[np.ndarray, int]:
    """The frames' mean power in each ring, from that of their even stack; and how many rings the tiles measure."""
    speckles = np.maximum(power.over_field(power.signal - power.coherent), 0)
    if power.binning == 1:
        return np.maximum(coherent + speckles, 0), len(coherent)
    # Nearer their own Nyquist frequency, binned frames hold aliases. From there on the stack keeps the same share.
    measured = int(0.4 * power.tiling.size)
    frequency = np.arange(measured) / tiling.size
    speckles = speckles[:measured] * (np.sinc(frequency) / np.sinc(frequency * power.binning)) ** 2
    signal = np.maximum(coherent[:measured] + speckles, 0)
    last = np.clip(coherent[measured - 3 : measured].sum() / (signal[-3:].sum() + 1e-30), 0.01, 1)
    return np.r_[signal, np.maximum(coherent[measured:], 0) / last], measured


def usable(signal_to_noise: np.ndarray) -> np.ndarray:
    """The signal-to-noise of each ring that can be relied on: none beyond the first ring where it has run out."""
    smooth = np.exp(
        np.convolve(np.pad(np.log(signal_to_noise + _SPURIOUS), 1, "edge"), [0.25, 0.5, 0.25], "valid")
    )
    left = np.maximum(smooth - 2 * _SPURIOUS, 0)
    left[: _COARSE + 1] = np.maximum(left[: _COARSE + 1], 1e3)
    return np.minimum(left, np.minimum.accumulate(np.where(left < 1, left, np.inf)))


def ring_covariances(tiling: Tiling, images: list[np.ndarray], power: TilePower) -> list[np.ndarray]:
    """What pairs of half images share, and their errors, each as (ring, estimate, estimate) over the field.

    The third array has the same for each estimate alone, as (shared or error, tile row, tile column, estimate, ring).
    """
    unit = power.unit * power.binning**2

    def of_row(row: int) -> tuple[np.ndarray, np.ndarray]:
        transforms = np.array([tiling.transform(image, row) for image in images]) / np.float32(unit)
        first, second = transforms[0::2], transforms[1::2]
        pairs = ((first, second), ((first - second) / 2,) * 2)
        own = np.array([tiling.ring_means((one * other.conj()).real) for one, other in pairs])
        worth = power.worth[row].astype(np.float32)[:, None, None]
        both = [np.einsum("itab,jtab->ijab", one * worth, other.conj()).real for one, other in pairs]
        return tiling.ring_means(np.array(both)), own.swapaxes(1, 2)

    matrices, by_tile = zip(*in_threads(of_row, range(tiling.grid[0])), strict=True)
    shared, error = np.moveaxis(np.sum(matrices, axis=0, dtype=float), -1, 1)
    return [(shared + shared.swapaxes(1, 2)) / 2, error, np.stack(by_tile, axis=1)]


def _mixture(shared: np.ndarray, error: np.ndarray, signal: float) -> np.ndarray:
    """Weights, none negative and of unit sum, that give the most signal for the error."""
    error = error + np.diag(0.05 * error.diagonal() + 1e-30)
    amplitudes = np.sqrt(np.maximum(shared.diagonal() - error.diagonal(), 0))[: len(GREED)]
    lacking = _BLUR_ERROR * (amplitudes.max() - amplitudes)
    error[: len(GREED), : len(GREED)] += np.outer(lacking, lacking)
    if len(error) > len(GREED):
        error[-1, -1] += _TILE_ERROR * signal
    best = np.argmax(shared.diagonal() / error.diagonal())
    weights, used = np.eye(len(error))[best], np.flatnonzero(shared[best] > 0)
    while shared[best, best] > 0 and len(used):
        solved = np.linalg.solve(error[np.ix_(used, used)], shared[best, used])
        if solved.min() >= 0:
            weights[:] = 0
            weights[used] = solved / solved.sum()
            break
        used = np.delete(used, solved.argmin())
    return weights
