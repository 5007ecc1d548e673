"""The check of a wide field: an image against the frames' mean, their power, and the phases of their stack."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.io import Verdict
from napari_bispectrum.io.products.verdict import agreement_of
from napari_bispectrum.mosaic.blend import cosine_frequencies
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.transfer import BlurModel

# The most that passes: the miss at the scale of the seeing, the factor by which a ring's amplitude exceeds what the
# frames allow, and one less the rings' correlation with the stack. On the real sets and on simulated bursts, our own
# results reached 0.22, 1.5 and 0.2, and true scenes 0.3, 1.1 and 0.6.
_MOST_COARSE_MISS, _MOST_EXCESS, _MOST_MISMATCH = 0.4, 2, 0.7
# The inner rings hold more of a tile's window than of the scene.
_FIRST_RING = 2
# So many rows of tiles stand for the field.
_ROWS = 6


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the frames say of each ring of a tile.

    Attributes
    ----------
    worth
        The weight of each tile, in the few rows that are used.
    most_power
        The most that the scene can have.
    is_shared, is_scene
        Whether two halves of the frames share detail, and whether aligning the frames brought more of it out.
        Halves also share whatever is fixed on the sensor, but aligning can only smear that.
    """

    tile: int
    worth: np.ndarray
    transfer: BlurModel
    most_power: np.ndarray
    is_shared: np.ndarray
    is_scene: np.ndarray

    @classmethod
    def of(
        cls, power: TilePower, unit: float, unmoved: np.ndarray, transfer: BlurModel, finest: float
    ) -> Self:
        """``unmoved`` holds the means of two halves of the frames as they lay on the sensor."""
        tiling, worth = power.tiling, power.worth.copy()
        lit = np.flatnonzero(worth.any(axis=1))
        worth[np.setdiff1d(lit, lit[:: -(-len(lit) // _ROWS)])] = 0
        worth /= worth.sum()
        kept = tiling.ring_means(power.kept)
        signal, coherent, noise = (
            np.tensordot(worth, part, 2) * unit**2 / kept
            for part in (power.signal, power.coherent, tiling.ring_means(power.noise))
        )
        frequency = np.arange(len(kept)) / tiling.size
        # Beyond the cut-off nothing is known, but no scene gains power there. Whitening has levelled off by then.
        most = (signal.clip(0) + 0.1 * noise) / (transfer.modulus(frequency) ** 2 + 1e-12)
        is_shared = frequency <= 1 / finest
        most = np.minimum(most, np.where(is_shared, np.inf, most[is_shared][is_shared.sum() // 2 :].max()))
        fixed = _ring_products(tiling, worth, unmoved)[0, 1]
        return cls(tiling.size, worth, transfer, most, is_shared, coherent > fixed)

    def in_counts(self, image: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """An image with the scale and the offset that best match it to the ``mean``."""
        own, wanted = _blurred_back(image, mean, self.transfer)
        return (image - image.mean()) * abs(own[1:] @ wanted[1:]) / (own[1:] @ own[1:] + 1e-300) + mean.mean()

    def judge(self, name: str, image: np.ndarray, stack: np.ndarray, mean: np.ndarray) -> Verdict:
        """The verdict on an image that lies as the ``stack`` does, in its counts."""
        products = _ring_products(Tiling(image.shape, self.tile), self.worth, np.stack([image, stack]))
        excess = np.sqrt(products[0, 0] / (self.most_power + 1e-300))[_FIRST_RING : self.tile // 2 + 1]
        match = products[0, 1] / np.sqrt(products[0, 0] * products[1, 1] + 1e-300)
        coarse, wanted = _blurred_back(image, mean, self.transfer)
        # Nothing is fitted, so an error of shape, place or flux counts.
        miss = np.linalg.norm(coarse - wanted) / (np.linalg.norm(wanted[1:]) + 1e-300)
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
        confirmed = np.flatnonzero(self.is_shared & self.is_scene & (match > 1 - _MOST_MISMATCH))
        if confirmed.max(initial=0) < _FIRST_RING:
            note = MosaicCode.UNTESTED.note(
                "the detail does not move with the scene, so it cannot be told from marks on the sensor.",
                "Give a flat, or let the scene drift a little.",
            )
            return Verdict("unknown", math.nan, note.about(name))
        return Verdict("passed", agreement_of(worst), period=self.tile / int(confirmed.max()))


def _ring_products(tiling: Tiling, worth: np.ndarray, images: np.ndarray) -> np.ndarray:
    """(image, image, ring): the weighted means of the products of their tiles' transforms."""
    whitened = in_threads(tiling.whiten, images)

    def of_row(row: int) -> np.ndarray:
        tiles = np.array([tiling.transform(each, row) for each in whitened], complex)
        return tiling.ring_means(
            np.einsum("itab,jtab->ijab", tiles * worth[row, :, None, None], tiles.conj()).real
        )

    return np.sum(in_threads(of_row, np.flatnonzero(worth.any(axis=1)).tolist()), axis=0)


def _blurred_back(image: np.ndarray, mean: np.ndarray, transfer: BlurModel) -> tuple[np.ndarray, np.ndarray]:
    """The cosine transforms of the blurred image and of the mean, without scales finer than the seeing disc."""
    binning = int(np.clip(transfer.seeing / 3, 1, min(image.shape) // 16))
    own, other = (scipy.fft.dctn(binned(each, binning).astype(float), norm="ortho") for each in (image, mean))
    frequency = cosine_frequencies(own.shape)[2] / binning
    coarse = np.exp(-((2 * max(transfer.seeing, 4) * frequency) ** 2))
    return (coarse * own * transfer.modulus(frequency)).ravel(), (coarse * other).ravel()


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
