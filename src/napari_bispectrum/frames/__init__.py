"""From raw frames to clean, judged ones: fields around a target for one patch, or whole frames for tiles."""

from napari_bispectrum.frames.burst import Burst
from napari_bispectrum.frames.cleaner import FrameCleaner
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.correction import Correction
from napari_bispectrum.frames.counts import FrameCounts
from napari_bispectrum.frames.extent import Extent, extent_of
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.stream import clean_blocks
from napari_bispectrum.frames.survey import NoTargetError

__all__ = [
    "Burst",
    "Correction",
    "Extent",
    "Fate",
    "FrameCleaner",
    "FrameCode",
    "FrameCounts",
    "FrameLog",
    "NoTargetError",
    "clean_blocks",
    "extent_of",
]
