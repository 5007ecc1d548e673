"""Warping frames onto one template, part by part."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import warp


class Aligned(NamedTuple):
    """A frame warped onto the template. Pixels that it does not cover are NaN."""

    frame: Frame
    pixels: np.ndarray
    flow: np.ndarray
    #: Each cell's contrast over the template's.
    contrast: np.ndarray

    @property
    def sharpness(self) -> float:
        return float(self.contrast.mean())


def align(meter: FlowMeter, frame: Frame) -> Aligned:
    """Warp a frame onto the meter's template."""
    flow, contrast = meter.measure(frame.pixels, frame.shift)
    known = frame.pixels if frame.gaps is None else np.where(frame.gaps, np.float32(np.nan), frame.pixels)
    return Aligned(frame, warp(known, flow, marked=True), flow, contrast)
