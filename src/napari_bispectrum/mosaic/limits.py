"""Where restoration must hold back: in the sky beside a limb, at the edges, and round saturated or missing pixels."""

import numpy as np
from scipy.ndimage import minimum_filter

from napari_bispectrum.compute.smoothing import binned, blur, enlarged
from napari_bispectrum.mosaic.tiles import edge_fade

_BINNING = 4
# Sky lies within this share of the scene's range from its darkest, along at least this share of the frame's edge.
_SKY_RANGE, _SKY_EDGE = 0.02, 0.03
# It is also darker than this share of the brightest part, which the shadows of a blurred scene are not.
_SKY_LEVEL = 0.2
# The halo of a limb reaches about this many seeing widths.
_HALO = 3


def black_of(image: np.ndarray) -> float:
    """The level of no light: zero, or as far below it as noise goes. An offset that goes further leaves it unknown."""
    lowest, span = float(image.min()), float(np.ptp(image))
    return min(lowest, 0) if lowest > -_SKY_LEVEL * span else lowest - span


def floor_of(stack: np.ndarray, restored: np.ndarray, seeing: float) -> np.ndarray:
    """The least that each pixel may be: the level of the sky where there is sky nearby, and otherwise zero.

    The stack shows the sky with no ring, but under the halo of the scene. An image ``restored`` by a plain filter
    shows how far it lies lower.
    """
    smooth = blur(binned(stack, _BINNING), 1)
    lowest, highest = np.percentile(smooth, [0.1, 99.9])
    floor = np.full(smooth.shape, black_of(stack), np.float32)
    brightest_sky = lowest + _SKY_RANGE * (highest - lowest)
    edge = np.concatenate([smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]])
    if lowest < _SKY_LEVEL * highest and np.mean(edge < brightest_sky) > _SKY_EDGE:
        nearby = minimum_filter(smooth, 2 * round(_HALO * seeing / _BINNING) + 3)
        # Blurred, so that the squares of the filter leave no mark on the sky.
        sky = blur(np.minimum(nearby, brightest_sky), seeing / _BINNING + 1)
        is_far = smooth <= np.median(smooth[smooth < brightest_sky])
        halo = np.median((sky - binned(restored, _BINNING))[is_far])
        floor = np.where(nearby < brightest_sky, np.maximum(sky - max(halo, 0), floor), floor)
    return np.pad(enlarged(floor, _BINNING), [(0, side % _BINNING) for side in stack.shape], "edge")


def held_back(image: np.ndarray, stack: np.ndarray, spoilt: np.ndarray | None, seeing: float) -> np.ndarray:
    """The image, giving way to the stack at its edges and near pixels that are ``spoilt`` in some share of frames.

    At an edge or a gap, light has come in from a scene that is not known. Saturated counts are not proportional to the
    light, and restoring them would dig a dark moat round them.
    """
    share = edge_fade(image.shape, seeing / 2)
    if spoilt is not None:
        share *= 1 - np.minimum(4 * blur(spoilt, max(seeing / 3, 1.5)), 1)
    return stack + share * (image - stack)
