"""The check of a wide field: an image against the frames' mean, their power, and the phases of their stack."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.io import Verdict
from napari_bispectrum.io.products.verdict import agreement_of
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.misfit import Blurred
from napari_bispectrum.mosaic.rings import FREQUENCIES, at_frequencies, cosine_frequencies
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.mosaic.tiles import Tiling

# The most that passes: the miss at the scale of the seeing, over the mean's contrast; the factor by which a ring's
# amplitude exceeds what the frames allow; and one less the rings' correlation with the stack. On the real sets and on
# simulated bursts, our own results reached 0.12, 1.5 and 0.22.
_MOST_COARSE_MISS, _MOST_EXCESS, _MOST_MISMATCH = 0.3, 2, 0.7
# Clipping at black and a regularizer both add overtones. Those under this share of the strongest ring's power pass.
_UNSEEN = 1e-3
# The inner rings hold more of a tile's window than of the scene.
_FIRST_RING = 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the frames say of each ring of a tile.

    Attributes
    ----------
    blurred
        What the image was restored from.
    most_power
        The most that the scene can have.
    is_shared
        Whether two halves of the frames share detail.
    """

    blurred: Blurred
    most_power: np.ndarray
    is_shared: np.ndarray

    @classmethod
    def of(cls, blurred: Blurred, most_gain: np.ndarray) -> Self:
        """``most_gain`` undoes the most blur that is credible."""
        blend = blurred.blend
        frequency = np.arange(len(blend.power)) / blend.tile
        most = blend.power * np.interp(frequency, FREQUENCIES, np.maximum.accumulate(most_gain)) ** 2
        # Where the halves share nothing, nothing is known, but no scene gains power. Whitening is level by then.
        is_shared = frequency <= 1 / blend.period
        most = np.where(is_shared, most, most[is_shared][-_FIRST_RING - 1 :].max())
        return cls(blurred, most + _UNSEEN * most[_FIRST_RING:].max(), is_shared)

    def in_counts(self, image: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """An image with the scale and the offset that best match it to the ``mean``."""
        own, wanted = self._blurred_back(image, mean)
        return (image - image.mean()) * abs(own[1:] @ wanted[1:]) / (own[1:] @ own[1:] + 1e-300) + mean.mean()

    def judge(self, name: str, image: np.ndarray, mean: np.ndarray) -> Verdict:
        """The verdict on an image that lies as the stack does, in its counts."""
        blend = self.blurred.blend
        products = Tiling(image.shape, blend.tile).ring_products(blend.worth, [image, self.blurred.stack])
        excess = np.sqrt(products[0, 0] / (self.most_power + 1e-300))[_FIRST_RING : blend.tile // 2 + 1]
        match = products[0, 1] / np.sqrt(products[0, 0] * products[1, 1] + 1e-300)
        coarse, wanted = self._blurred_back(image, mean)
        # Nothing is fitted, so an error of shape, place or flux counts.
        miss = np.linalg.norm(coarse - wanted) / (mean.std(dtype=float) * wanted.size**0.5 + 1e-300)
        mismatch = 1 - match[self.is_shared][_FIRST_RING:].mean()
        misses = {
            "blurred back to the seeing, it is not the aligned mean": float(miss) / _MOST_COARSE_MISS,
            "it has more detail than the frames": float(excess.max()) / _MOST_EXCESS,
            "its detail is not that of the frames": float(mismatch) / _MOST_MISMATCH,
        }
        fault, worst = max(misses.items(), key=lambda miss: np.nan_to_num(miss[1], nan=np.inf))
        if not worst <= 1:
            remedy = "If the scene changes during the burst, choose fewer frames with --frames or --window."
            note = MosaicCode.DISAGREES.note(f"the restored image failed its check: {fault}.", remedy)
            return Verdict("failed", agreement_of(worst), note.about(name))
        confirmed = np.flatnonzero(self.is_shared & blend.is_scene & (match > 1 - _MOST_MISMATCH))
        if confirmed.max(initial=0) < _FIRST_RING:
            note = MosaicCode.UNTESTED.note(
                "the detail does not move with the scene, so it cannot be told from marks on the sensor.",
                "Give a flat, or let the scene drift a little.",
            )
            return Verdict("unknown", math.nan, note.about(name))
        return Verdict("passed", agreement_of(worst), period=blend.tile / int(confirmed.max()))

    def _blurred_back(self, image: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cosine transforms of the blurred image and of the mean, without scales finer than the seeing disc."""
        seeing, blend = self.blurred.seeing, self.blurred.blend
        binning = int(np.clip(seeing / 2, 1, min(image.shape) // 16))
        own, other = (
            scipy.fft.dctn(binned(each, binning).astype(float), norm="ortho") for each in (image, mean)
        )
        frequency = cosine_frequencies(own.shape)[2] / binning
        coarse = np.exp(-((2 * max(seeing, 4) * frequency) ** 2))
        transfer = at_frequencies(blend.coherence, blend.tile) / np.maximum(self.blurred.gain, 1)
        own *= np.interp(frequency, FREQUENCIES, transfer)
        return (coarse * own).ravel(), (coarse * other).ravel()


def too_few(name: str, frames: int) -> Verdict:
    note = MosaicCode.TOO_FEW_FRAMES.note(
        f"{frames} usable frame{'s' * (frames != 1)} cannot tell detail from noise, so the image is a plain stack.",
        f"Give at least {FEWEST_FRAMES}, and better 50 or more.",
    )
    return Verdict("fallback", math.nan, note.about(name))


def no_detail(name: str) -> Verdict:
    note = MosaicCode.NO_DETAIL.note(
        "two halves of the frames share no detail, so the image is a plain stack, with nothing restored.",
        "Check the focus and the exposure, and that the target is in the field.",
    )
    return Verdict("fallback", math.nan, note.about(name))


def given_up(failed: Verdict) -> Verdict:
    """The verdict on the stack that stands in for a restoration."""
    assert failed.note is not None
    note = MosaicCode.DISAGREES.note(f"{failed.note.message} The image is a plain stack.", failed.note.remedy)
    return Verdict("fallback", failed.agreement, note)
