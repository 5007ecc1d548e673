"""Laying images of one scene on each other: the colours of a mosaic, and the mosaics of a series."""

import numpy as np

from napari_bispectrum.frames.registration import LEAST_LIKENESS, Outline
from napari_bispectrum.mosaic.flow import FlowMeter


def shift_between(fixed: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """How much further on the other image has the scene, or None if it does not show the same one."""
    shift, likeness = Outline(fixed).locate(Outline(other))
    if likeness < LEAST_LIKENESS:
        return None
    # With a window as wide as the frame, the flow is one shift.
    flow = FlowMeter(fixed, max(fixed.shape)).measure(other * (fixed.std() / other.std()), shift)
    return np.median(flow, axis=(1, 2))
