"""From raw frames to clean ones: calibration, repair, background, field and selection."""

from napari_bispectrum.frames.calibration import master_frame
from napari_bispectrum.frames.cleaner import FrameCleaner
from napari_bispectrum.frames.codes import FrameCode
from napari_bispectrum.frames.correction import Correction
from napari_bispectrum.frames.counts import FrameCounts
from napari_bispectrum.frames.log import Fate, FrameLog
from napari_bispectrum.frames.preparation import Preparation
from napari_bispectrum.frames.stream import clean_blocks
from napari_bispectrum.frames.survey import NoTargetError

__all__ = [
    "Correction",
    "Fate",
    "FrameCleaner",
    "FrameCode",
    "FrameCounts",
    "FrameLog",
    "NoTargetError",
    "Preparation",
    "clean_blocks",
    "master_frame",
]
