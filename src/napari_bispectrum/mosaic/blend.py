"""One image from the stacks and the bispectrum's image: at each frequency, the mixture with the least error."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.sums import POWERS, Stacks, TileSums

# The bispectrum's error that both halves share, as a share of the signal's power. Set by benchmarks/wide_accuracy.py.
_TILE_ERROR = 0.004
# The halves share this much, over their error, by chance and through the edges of the tiles.
_SPURIOUS = 0.15
# The rings that hold more of the window than of the scene.
_COARSE = 1


class Blend(NamedTuple):
    """An image whose transfer function is the root of the frames' mean squared one."""

    #: Its discrete cosine transform.
    spectrum: np.ndarray
    #: For each ring of a tile, the power of the scene over that of the error.
    signal_to_noise: np.ndarray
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


def cosine_frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cycles a pixel of the rows and the columns of a discrete cosine transform, and of each of its cells."""
    rows, columns = (np.arange(size, dtype=np.float32) / (2 * size) for size in shape)
    return rows, columns, np.hypot(rows[:, None], columns)


def blend(stacks: Stacks, sums: TileSums, power: TilePower, halves: list[np.ndarray]) -> Blend:
    """Mix the stacks with the mean of the bispectrum's two ``halves``, if there are any."""
    tiling = sums.tiling
    whitened = in_threads(lambda at: tiling.whiten(stacks.image(*divmod(at, 2))), range(2 * len(POWERS)))
    shared, error, by_tile = _ring_covariances(
        [*whitened, *map(tiling.with_margin, halves)], power, sums.unit
    )
    del whitened
    signal = np.maximum(shared[:, 0, 0] + np.maximum(power.over_field(power.signal - power.coherent), 0), 0)
    weights = np.zeros(shared.shape[:2])
    for ring in range(len(shared)):
        # The lowest rings are the window's more than the scene's.
        count = len(POWERS) if ring < 3 else shared.shape[1]
        own = _mixture(shared[ring, :count, :count], error[ring, :count, :count], signal[ring])
        weights[ring, :count] = own
    weights[:2] = np.eye(len(weights.T))[0]
    weights[2:] = gaussian_filter1d(weights[2:], 0.8, axis=0, mode="nearest")
    kept, lost = (np.einsum("ri,rij,rj->r", weights, matrix, weights) for matrix in (shared, error))
    signal_to_noise = _usable(np.maximum(kept, 0) / np.maximum(lost, 1e-30))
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
        if estimate < len(POWERS):
            return factor * scipy.fft.dctn(stacks.image(estimate))
        # Where the tiles are faded, a stack stands in.
        detail = (halves[0] + halves[1]) / 2 + (1 - tiling.fade) * tiling.detail(stacks.image(1))
        return factor * scipy.fft.dctn(detail) / np.maximum(tiling.whitening(rows, columns), 1e-3)

    parts = in_threads(part, range(len(weights.T)))
    spectrum = sum(parts)
    return Blend(np.asarray(spectrum, np.float32), signal_to_noise, tiling.size, trust, power.worth)


def _usable(signal_to_noise: np.ndarray) -> np.ndarray:
    """The signal-to-noise of each ring that can be relied on: none beyond the first ring where it has run out."""
    smooth = np.exp(
        np.convolve(np.pad(np.log(signal_to_noise + _SPURIOUS), 1, "edge"), [0.25, 0.5, 0.25], "valid")
    )
    left = np.maximum(smooth - 2 * _SPURIOUS, 0)
    left[: _COARSE + 1] = np.maximum(left[: _COARSE + 1], 1e3)
    return np.minimum(left, np.minimum.accumulate(np.where(left < 1, left, np.inf)))


def along_rings(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Values for whole rings, interpolated to each ``place``: ``np.interp`` in single precision, and faster."""
    fine = np.interp(np.arange(32 * len(values)) / 32, np.arange(len(values)), values).astype(np.float32)
    return fine.take((32 * place + 0.5).astype(np.int32), mode="clip")


def _ring_covariances(images: list[np.ndarray], power: TilePower, unit: float) -> list[np.ndarray]:
    """What pairs of half images share, and their errors, each as (ring, estimate, estimate) over the field.

    The third array has the same for each estimate alone, as (shared or error, tile row, tile column, estimate, ring).
    """
    tiling = power.tiling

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
    if len(error) > len(POWERS):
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
