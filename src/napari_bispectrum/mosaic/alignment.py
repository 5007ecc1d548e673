"""Warping frames onto one template, part by part."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.compute.smoothing import binned, enlarged
from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import warp


class Aligned(NamedTuple):
    """A frame warped onto the template, whose own pixels stand in where it has none."""

    frame: Frame
    planes: tuple[np.ndarray, ...]
    flow: np.ndarray
    #: The share of each cell of the flow that the frame covers.
    covered: np.ndarray

    @property
    def pixels(self) -> np.ndarray:
        return self.planes[0]


def drizzled(frame: Frame, times: int) -> Frame:
    """A frame on a finer grid. Its pixels stay squares: only the motion of many frames can fill the grid."""
    if times == 1:
        return frame
    return frame._replace(
        planes=tuple(enlarged(plane, times) for plane in frame.planes),
        gaps=None if frame.gaps is None else enlarged(frame.gaps, times),
        shift=times * frame.shift,
    )


def align(meter: FlowMeter, templates: list[np.ndarray], frame: Frame) -> Aligned:
    """Warp a frame onto the meter's template: as many of its colours as there are ``templates``."""
    flow, cell = meter.measure(frame.pixels, frame.shift), meter.cell
    planes = (
        plane if frame.gaps is None else np.where(frame.gaps, np.float32(np.nan), plane)
        for plane in frame.planes
    )
    warped = tuple(warp(plane, flow, cell, fill) for plane, fill in zip(planes, templates, strict=False))
    covered = np.ones(flow.shape[1:], np.float32)
    for axis, (moves, side) in enumerate(zip(flow, frame.pixels.shape, strict=True)):
        starts = np.expand_dims(np.arange(0, side, cell, dtype=np.float32), 1 - axis)
        widths = np.minimum(side - starts, cell)
        covered *= np.clip(1 - np.maximum(-starts - moves, starts + widths + moves - side) / widths, 0, 1)
    if frame.gaps is not None:
        gaps = np.pad(warp(frame.gaps, flow, cell), [(0, -side % cell) for side in frame.gaps.shape], "edge")
        covered *= np.clip(1 - binned(gaps, cell), 0, 1)
    return Aligned(frame, warped, flow, covered)
