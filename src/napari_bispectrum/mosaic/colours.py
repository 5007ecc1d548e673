"""Red and blue beside green. Each takes green's detail, and of its own only what stands far above its noise."""

from typing import NamedTuple, Self

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import blur
from napari_bispectrum.mosaic.blend import ring_covariances, usable
from napari_bispectrum.mosaic.joining import shift_between
from napari_bispectrum.mosaic.limits import floor_of, held_back
from napari_bispectrum.mosaic.misfit import Blurred
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.resampling import shifted, warp
from napari_bispectrum.mosaic.rings import FREQUENCIES, along_rings, at_frequencies, cosine_frequencies
from napari_bispectrum.mosaic.stacks import Stacks
from napari_bispectrum.mosaic.tiles import Tiling

# A hue is sharpened by half where its power is this many times its error's. The eye sees mottling well before it sees
# a soft hue, so this asks for three times the amplitude that green needs.
_SURE = 9
# Where an even stack keeps less than this share of the frames' amplitude, how much is not known.
_LEAST_COHERENCE = 0.1


def laid_on_green(
    stacks: Stacks, stack: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Green's ``stack`` and ``mean`` with any red and blue, moved onto them against dispersion by the shifts given."""
    if stacks.colours == 1:
        return stack, mean, []
    green, stacked, averaged, shifts = stacks.image(0), [], [], []
    for colour in (1, 2):
        own = stacks.image(0, colour=colour)
        shifts.append(np.zeros(2) if (shift := shift_between(green, own)) is None else shift)
        stacked.append(warp(own, stacks.straightening + shifts[-1][:, None, None], stacks.cell))
        averaged.append(shifted(stacks.aligned_mean(colour), shifts[-1]))
    return np.dstack([stacked[0], stack, stacked[1]]), np.dstack([averaged[0], mean, averaged[1]]), shifts


class Hues(NamedTuple):
    """A colour is green times its ``contrast``, plus its *hue*."""

    contrasts: np.ndarray
    #: What restoring the hues adds to the stack, as (row, column, colour).
    detail: np.ndarray

    @classmethod
    def of(
        cls,
        stacks: Stacks,
        shifts: list[np.ndarray],
        stacked: np.ndarray,
        tiling: Tiling,
        power: TilePower,
        blurred: Blurred,
    ) -> Self | None:
        """From what `laid_on_green` gave. None for grey."""
        if not shifts:
            return None
        slopes = np.diff(blur(np.moveaxis(stacked, 2, 0), blurred.seeing / 2), axis=1).astype(float)
        contrasts = np.einsum("cyx,yx->c", slopes, slopes[1])
        contrasts, detail = (contrasts / (contrasts[1] or 1)).astype(np.float32), np.zeros_like(stacked)
        place = cosine_frequencies(tiling.shape)[2] / np.float32(FREQUENCIES[1])
        for colour, at, shift in zip((1, 2), (0, 2), shifts, strict=True):
            halves = (
                shifted(stacks.image(0, half, colour), shift) - contrasts[at] * stacks.image(0, half)
                for half in range(2)
            )
            shared, error, _ = ring_covariances(tiling, list(map(tiling.whiten, halves)), power)
            trust = usable(shared[:, 0, 0].clip(0) / (error[:, 0, 0] + 1e-30))
            trust, coherence = (
                at_frequencies(each, tiling.size) for each in (trust, blurred.blend.coherence)
            )
            gain = np.maximum(blurred.gain / np.maximum(coherence, _LEAST_COHERENCE), 1)
            change = np.r_[0, ((gain - 1) * trust / (trust + _SURE) - 1 / (1 + trust))[1:]]
            hue = stacked[..., at] - contrasts[at] * blurred.stack
            restored = hue + scipy.fft.idctn(scipy.fft.dctn(hue) * along_rings(change, place))
            detail[..., at] = held_back(restored, hue, blurred.spoilt, blurred.seeing) - hue
        return cls(contrasts, detail)

    def coloured(
        self, stack: np.ndarray, detail: np.ndarray, floor: np.ndarray, seeing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Green's restored ``detail`` and its ``floor``, for all three colours of a ``stack``."""
        detail, floor = detail[..., None] * self.contrasts + self.detail, np.dstack([floor] * 3)
        for at in (0, 2):
            floor[..., at] = floor_of(stack[..., at], stack[..., at] + detail[..., at], seeing)
            detail[..., at] = np.maximum(detail[..., at], np.minimum(floor[..., at] - stack[..., at], 0))
        return detail, floor
