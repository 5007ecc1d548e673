"""A mosaic's check of itself."""

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.io import Verdict
from napari_bispectrum.mosaic.blend import cosine_frequencies
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.mosaic.transfer import BlurModel

# The results of benchmarks/wide_accuracy.py and real_frames.py agree to 0.8 or better.
_LEAST_AGREEMENT = 0.6


def agreement(image: np.ndarray, mean: np.ndarray, transfer: BlurModel) -> float:
    """One less the difference between the image, blurred back, and the aligned mean, over the mean's own contrast.

    Nothing is fitted, so an error of shape, place or flux counts. Scales finer than the seeing disc do not.
    """
    binning = int(np.clip(transfer.seeing / 3, 1, min(image.shape) // 16))
    own, other = (scipy.fft.dctn(binned(each, binning).astype(float), norm="ortho") for each in (image, mean))
    frequency = cosine_frequencies(own.shape)[2] / binning
    coarse = np.exp(-((2 * max(transfer.seeing, 4) * frequency) ** 2))
    difference = np.linalg.norm(coarse * (own * transfer.modulus(frequency) - other))
    return float(max(1 - difference / (np.linalg.norm((coarse * other).ravel()[1:]) + 1e-300), 0))


def too_few(name: str, frames: int) -> Verdict:
    note = MosaicCode.TOO_FEW_FRAMES.note(
        f"{frames} usable frame{'s' * (frames != 1)} cannot tell detail from noise, so the image is a plain stack.",
        f"Give at least {FEWEST_FRAMES}, and better 50 or more.",
    )
    return Verdict("fallback", 1.0, note.about(name))


def no_detail(name: str) -> Verdict:
    note = MosaicCode.NO_DETAIL.note(
        "two halves of the frames share no detail, so the image is a plain stack, with nothing restored.",
        "Check the focus and the exposure, and that the target is in the field.",
    )
    return Verdict("fallback", 1.0, note.about(name))


def judge(name: str, agreed: float) -> Verdict:
    """The verdict on a restoration with this `agreement`."""
    if agreed >= _LEAST_AGREEMENT:
        return Verdict("passed", agreed)
    note = MosaicCode.DISAGREES.note(
        f"blurred back to the seeing, the restored image differs from the aligned mean by {1 - agreed:.0%}, "
        "so the image is a plain stack.",
        "If the scene changes during the burst, choose fewer frames with --frames or --window.",
    )
    return Verdict("fallback", agreed, note.about(name))
