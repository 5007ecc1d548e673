"""A mosaic's check of itself."""

import numpy as np

from napari_bispectrum.frames.extent import binned
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.resampling import blur
from napari_bispectrum.mosaic.verdict import Verdict

# Good results of benchmarks/wide_accuracy.py and real_frames.py agree to 0.98 or better.
_LEAST_AGREEMENT = 0.9
_FLUX_TOLERANCE = 0.03


def agreement(image: np.ndarray, mean: np.ndarray, seeing: float) -> float:
    """The correlation of an image with the aligned mean on scales wider than the seeing; 0 if their light differs."""
    binning = int(np.clip(seeing / 2, 2, min(image.shape) // 16))
    one, other = (blur(binned(each, binning), 2).astype(float) for each in (image, mean))
    if abs(one.mean() - other.mean()) > _FLUX_TOLERANCE * (abs(other).mean() + other.std()):
        return 0.0
    one, other = one - one.mean(), other - other.mean()
    return float(np.nan_to_num(np.sum(one * other) / (np.sqrt(np.sum(one**2) * np.sum(other**2)) + 1e-300)))


def judge(name: str, agreed: float, finest: float | None, frames: int, fewest: int) -> Verdict:
    """The verdict on a restoration. ``finest`` is the shortest period, in pixels, that two halves of the frames share."""
    if frames < fewest:
        note = MosaicCode.TOO_FEW_FRAMES.note(
            f"{frames} usable frame{'s' * (frames != 1)} cannot tell detail from noise, so the image is not restored.",
            f"Give at least {fewest}, and better 50 or more.",
        )
        return Verdict(
            "fallback", "too few frames to restore; this is the plain stack", note.about(name), agreed
        )
    if finest is None:
        note = MosaicCode.NO_DETAIL.note(
            "two halves of the frames share no detail, so the image is their aligned mean, with nothing restored.",
            "Check the focus and the exposure, and that the target is in the field.",
        )
        return Verdict(
            "failed", "the frames share no detail; this is their aligned mean", note.about(name), agreed
        )
    if not agreed >= _LEAST_AGREEMENT:
        note = MosaicCode.DISAGREES.note(
            f"the restored image disagrees with the aligned mean (correlation {agreed:.2f}), so the plain stack is given.",
            "If the scene changes during the burst, choose fewer frames with --frames or --window.",
        )
        return Verdict(
            "fallback", "the restoration failed its check; this is the plain stack", note.about(name), agreed
        )
    summary = f"agrees with the aligned mean ({agreed:.3f}); halves of the frames share periods down to {finest:.1f} px"
    return Verdict("passed", summary, None, agreed)
