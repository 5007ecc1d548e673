"""From the sums of tiles to ring means: the noise of a frame, the power of the scene, and what the mean keeps."""

import numpy as np

from napari_bispectrum.compute.smoothing import binned, enlarged
from napari_bispectrum.mosaic.sampling import Sampling
from napari_bispectrum.mosaic.sums import TileSums
from napari_bispectrum.spectra.coloured_noise import is_coloured, share_by_structure

# The error of the noise at Nyquist, where a little of the speckles may be left.
_RIM_ERROR = 0.04
# Where interpolation keeps less than this share of the most that it keeps at the rim, aliases outweigh the noise.
_LEAST_KEPT = 0.4
# The variance of the scatter's structure by chance, and the margin on that of the noise.
_CHANCE, _UNEVEN = 0.005, 1.6
# In cycles a pixel. These are set by benchmarks/wide_accuracy.py and real_frames.py.
_KNEE = 0.09
_MOST_TILES = 300
# A tile with this share of saturated pixels has about four of them.
_CLIPPED = 1e-3


class TilePower:
    """Power spectra of the whitened tiles, in the units of their sums.

    Attributes
    ----------
    worth
        The weight of each tile in means over the field. Blank tiles have none, and a limb does not rule.
    has_detail
        Which tiles are not blank.
    noise
        What noise adds to a frame's power, in each cell of each tile.
    kept
        The share of the power in each cell that warping has kept.
    signal, coherent
        For each tile and ring, the mean power of the frames less the noise, and the power of their mean.
    """

    def __init__(self, sums: TileSums, sampling: Sampling, saturated: np.ndarray) -> None:
        """``saturated`` is the share of the frames in which each of their own pixels is."""
        tiling = self.tiling = sums.tiling
        #: The side of the tiles' pixels, in the frames' own.
        self.pixel = sums.binning / sampling.drizzle
        self.unit, self.binning = sums.unit, sums.binning
        weight = np.maximum(sums.weight, 1e-9)
        # A tile's scatter is unknown unless both halves have two frames there.
        freedom = 1 - sums.squared_weight / weight**2
        is_known = (freedom > 0.2).all(axis=0) & (sums.weight > 0).all(axis=0)
        weight, freedom = (
            part[..., None, None].astype(np.float32) for part in (weight, np.maximum(freedom, 0.2))
        )
        mean, power = sums.transform / weight, sums.power / weight
        scatter = np.maximum(power - abs(mean) ** 2, 0) / freedom
        self.coherent = tiling.ring_means((mean[0] * mean[1].conj()).real)
        own = tiling.ring_means(np.mean(abs(mean) ** 2, axis=0))
        # Clipping makes detail that the air does not blur, so such tiles count only if no others have any.
        is_sound = is_known.copy()
        if saturated.any():
            is_sound &= tiling.shares(binned(enlarged(saturated, sampling.drizzle), sums.binning)) < _CLIPPED
        self.worth = _worth(self.coherent, own, [is_sound, is_known])
        self.has_detail = _worth(self.coherent, own, [is_known]) > 0
        self.kept = sampling.kept(*tiling.frequencies, sums.binning).clip(1e-4).astype(np.float32)
        self.noise = self._noise(scatter, sampling)
        # The scatter within each half, so that a scene which changes slowly is not taken for worse seeing.
        speckles = tiling.ring_means(scatter.mean(axis=0) - self.noise)
        self.signal = self.coherent + speckles

    def over_field(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of values whose first two axes run over tiles."""
        return np.tensordot(self.worth, values, 2)

    def _noise(self, scatter: np.ndarray, sampling: Sampling) -> np.ndarray:
        """The scatter between frames that does not come from the scene.

        White noise is measured in the outer rings. Otherwise the scatter of each ring is split. Speckles scatter most
        in the cells where the scene is strong, and so make a pattern that both halves share; noise makes none.
        """
        tiling = self.tiling
        white = self.kept * np.maximum(tiling.whitening(*tiling.frequencies), 1e-3) ** 2
        chosen = np.argwhere(self.worth > 0)
        halves = scatter[:, *chosen[:: 1 + len(chosen) // _MOST_TILES].T] / white
        scatter = scatter.mean(axis=0) / white
        frequency = tiling.radii / tiling.size
        if sampling.is_coarse or sampling.is_green:
            # The first has speckles at the rim, and the second is raw.
            is_far = frequency > (0.6 if sampling.is_coarse else 0.44)
            is_far &= self.kept > _LEAST_KEPT * self.kept[is_far].max()
            return scatter[..., is_far].mean(axis=-1)[..., None, None] * white
        is_outer = (frequency > 0.44) & (frequency < 0.62)
        rim, corner = (halves[..., is_outer & side].mean() for side in (frequency < 0.5, frequency > 0.55))
        if not is_coloured(rim / (corner + 1e-30), 1.0, _RIM_ERROR, is_beyond=True):
            return scatter[..., is_outer].mean(axis=-1)[..., None, None] * white
        halves /= tiling.ring_means(halves)[..., tiling.rings] + 1e-30
        # Compression and debayering treat directions differently, but all tiles alike.
        pattern = halves.mean(axis=(0, 1)) + 1e-15
        variance = tiling.ring_means(np.mean(halves[0] * halves[1], axis=0) / pattern**2) - 1
        # Compression gives noise a little pattern too, which is measured where speckles have ended.
        uneven = _UNEVEN * max(np.median(variance[tiling.size * 5 // 16 : tiling.size // 2]), 0) + _CHANCE
        levels = tiling.ring_means(scatter) * share_by_structure(variance - uneven)
        # The inner rings have too few cells to show a pattern. No camera's noise rises there as speckles do.
        knee = round(_KNEE * tiling.size)
        levels[..., :knee] = np.minimum(levels[..., :knee], levels[..., knee, None])
        return levels[..., tiling.rings] * np.where(tiling.rings < knee, 1, pattern) * white


def _worth(coherent: np.ndarray, own: np.ndarray, choices: list[np.ndarray]) -> np.ndarray:
    """Weights for the tiles that have detail, among the first of the ``choices`` that has any."""
    coarse = slice(2, max(coherent.shape[-1] // 6, 4))
    shared, whole = coherent[..., coarse].sum(axis=-1), own[..., coarse].sum(axis=-1)
    for is_chosen in choices:
        if (has_detail := is_chosen & (shared > 0.5 * whole) & (shared > 1e-3 * shared.max())).any():
            worth = has_detail / np.maximum(shared, np.percentile(shared[has_detail], 75))
            return worth / worth.sum()
    return np.full(shared.shape, 1 / shared.size)
