"""One patch, or tiles? It is judged on usable frames: by the sky around the object, and by the blur across it."""

from enum import StrEnum

import numpy as np
from scipy import ndimage

from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.isoplanatism import Blur, measure_blur
from napari_bispectrum.frames.registration import Outline
from napari_bispectrum.frames.sample import usable_sample
from napari_bispectrum.frames.saturation import SPOILT
from napari_bispectrum.options import Options

_SAMPLE, _FIRST_FRAMES = 12, 48
# The constants from here to the score are set by tests/frames/test_extent.py.
# Across a frame that is filled, the halves agree on the sign of the detail this much more often than not.
_AGREEMENT = 0.3
# A body that the frame cuts is this many pixels across, and this many times as wide as its edge. A star's is 2.5.
_CUT_WIDTH, _CUT_RATIO = 96, 3.0
# A body is at least so many pixels across, and so many times the blur. Anything less is stars, or as good as stars.
_LEAST_WIDTH, _RESOLVED = 28, 2.0
# A pattern lights this share of its box: bars light a half, and stars far less.
_LIT = 0.25
# On a dark sky it has this many crests in a row, which neither a pair nor a ringed planet has.
_CRESTS = 4
# Local shifts explain more than this share of a scene's change between frames, even in rough air. Of noise that is
# smoothed over 3 pixels, their two unknowns in a window of 16 explain about a tenth.
_MOVING = 0.15
# The share of the change between frames that no single blur explains, above which one patch is warned against.
_UNEVEN = 0.5
# `gain_of_tiles` was fitted up to this body. Cross-validation chose the sprawl and the period at which it levels off.
_LARGEST_FITTED, _MOST_SPRAWL, _FINEST_FITTED = 250, 0.25, 13


class Extent(StrEnum):
    """What the frames show."""

    #: Stars, a body that one patch restores better, or nothing at all.
    COMPACT = "compact"
    #: One blur holds nearly all across it, but is so much smaller that tiles do better.
    LARGE = "a large body"
    #: Its blur differs from part to part, or it has no sky on some side.
    WIDE = "a body wider than one isoplanatic patch"
    #: Detail all over the frame.
    FILLS_FRAME = "a scene that fills the frame"

    @property
    def is_wide(self) -> bool:
        """Whether it is restored in tiles."""
        return self is not Extent.COMPACT


def extent_of(cube: Cube, options: Options | None = None) -> Extent:
    """The `Extent` of the frames and the region that the options choose. A dark or a flat is compact."""
    options = options or Options()
    numbers, region = options.frame_range(cube), options.region(cube)
    if cube.observation.role in ("dark", "flat") or min(span.stop - span.start for span in region) < 48:
        return Extent.COMPACT
    # Later frames are slow to reach in a compressed file, so they are sought only if the first are blank or burnt.
    for span in dict.fromkeys((numbers[:_FIRST_FRAMES], numbers)):
        sample = usable_sample(cube, options, span, _SAMPLE)
        extent = _judge(sample.raw[:, *region], is_burnt := sample.clipped > SPOILT)
        if extent and not is_burnt:
            break
    return extent or Extent.COMPACT


def _judge(sample: np.ndarray, is_burnt: bool) -> Extent | None:
    """The `Extent` of some frames in order of time, or None if they show nothing.

    Speckles and noise differ between the first and the second half of them, and a scene does not.
    """
    side = min(sample.shape[1:])
    binning = max(min(side // 128, max(4, side // 256)), 1)
    frames = np.array([binned(frame, binning) for frame in sample])
    has_sky = _has_sky_all_round(frames.mean(axis=0))
    moved, middle = frames if has_sky else _aligned(frames), len(frames) // 2
    halves = np.array([_median(moved[: max(middle, 1)]), _median(moved[middle:])])
    if not has_sky and middle and _has_detail_everywhere(halves, binning):
        return Extent.FILLS_FRAME
    extent = _extent_of_body(sample, frames, halves, binning, is_burnt)
    if middle and not (extent and extent.is_wide) and _is_pattern(frames, moved.mean(axis=0), has_sky):
        return Extent.LARGE if has_sky else Extent.FILLS_FRAME
    return extent


def _extent_of_body(
    sample: np.ndarray, frames: np.ndarray, halves: np.ndarray, binning: int, is_burnt: bool
) -> Extent | None:
    """By the largest lit area, if there is one."""
    mean = ndimage.gaussian_filter(halves.mean(axis=0), 1)
    low, high = np.percentile(mean, 1), mean.max()
    steps = (abs(np.diff(np.nan_to_num(sample[0, ::2, ::2]).astype(float), axis=axis)) for axis in (0, 1))
    if not high - low > 4 * max(map(np.median, steps)):
        return None
    labels, _ = ndimage.label(mean > low + 0.3 * (high - low))
    body = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    # The blur cannot be measured on a body that is cut or burnt, or from fewer than four frames.
    if body[[0, -1]].any() or body[:, [0, -1]].any() or is_burnt or len(frames) < 4:
        return Extent.WIDE if _has_long_limb(halves, body, low, binning) else Extent.COMPACT
    width = binning * np.sqrt(4 / np.pi * body.sum())
    if width < _LEAST_WIDTH:
        return Extent.COMPACT
    blur = measure_blur(frames, binning)
    if blur.body < max(_RESOLVED * blur.period, _LEAST_WIDTH) or gain_of_tiles(blur) < 0:
        return Extent.COMPACT
    return Extent.WIDE if blur.unevenness > _UNEVEN else Extent.LARGE


def gain_of_tiles(blur: Blur) -> float:
    """About the logarithm of one patch's error over that of tiles, to ±0.25 where the two are close.

    It is a logistic fit to the bodies of benchmarks/branch_choice.py, weighted by what a wrong choice costs.
    """
    # A larger body than any of those is judged as if it were binned to their size.
    binning = max(blur.body / _LARGEST_FITTED, 1)
    body, period = np.log([blur.body / binning / 100, max(blur.period / binning, _FINEST_FITTED) / 20])
    sprawl = min(blur.sprawl, _MOST_SPRAWL)
    under_one_blur = -0.2 + 0.21 * body - 0.31 * period - 0.77 * period**2 - 1.28 * sprawl
    return float(under_one_blur + np.sqrt(blur.unevenness) * (1.18 + 1.27 * period))


def _median(frames: np.ndarray) -> np.ndarray:
    """Several times quicker than ``np.median`` along so short an axis."""
    ranked = np.sort(np.moveaxis(frames, 0, -1))
    return (ranked[..., (len(frames) - 1) // 2] + ranked[..., len(frames) // 2]) / 2


def _aligned(frames: np.ndarray) -> np.ndarray:
    """The frames moved by whole pixels onto the middle one, if they are like it, with their edges drawn out."""
    outlines = list(map(Outline, frames))
    fixed, moved = outlines[len(frames) // 2], frames.copy()
    for frame, outline in zip(moved, outlines, strict=True):
        shift, likeness = fixed.locate(outline)
        if likeness > fixed.chance:
            for axis, step in enumerate(np.rint(shift).astype(int)):
                frame[:] = frame.take(np.arange(frame.shape[axis]) + step, axis, mode="clip")
    return moved


def _has_sky_all_round(mean: np.ndarray) -> bool:
    """Whether the edges are far darker than the middle, as round a star or a body even if its halo overflows."""
    smooth = ndimage.uniform_filter(mean, min(mean.shape) // 8)
    edges = np.concatenate([smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]])
    return np.percentile(edges, 85) - smooth.min() < 0.12 * np.ptp(smooth)


def _has_detail_everywhere(halves: np.ndarray, binning: int) -> bool:
    """Whether the halves share detail over much of the frame, which grows with its scale as a scene's does.

    A sensor's fixed pattern is shared too, but it is white or in stripes.
    """
    finer = np.inf
    for step in (1, 2, 4):
        scale = 0.7 * step
        smooth = ndimage.gaussian_filter(halves, (0, scale, scale))
        # Differences along both axes take out stripes, and the smooth slopes of a star's halo.
        for axis in (1, 2):
            smooth = np.moveaxis(smooth, axis, 0)
            smooth = np.moveaxis(smooth[2 * step :] - 2 * smooth[step:-step] + smooth[: -2 * step], 0, axis)
        product = smooth[0] * smooth[1]
        shared = product.mean()
        # Interpolation reddens a pattern's finest scale.
        grows = shared > finer * (2.5 if scale * binning < 2 else 0.7)
        is_beside_star = product.max() > 3e4 * np.median(abs(product))
        agrees = np.sign(product).mean() > _AGREEMENT + 5 * scale / np.sqrt(product.size)
        if agrees and grows and not is_beside_star:
            return True
        finer = shared
    return False


def _is_pattern(frames: np.ndarray, mean: np.ndarray, has_sky: bool) -> bool:
    """Whether the frames show dark marks between bright ones, as a chart does, and the air moves them.

    Such a scene may have one scale or one direction only, and its lit parts are each too small for a body.
    """
    mean = ndimage.gaussian_filter(mean, 0.7)
    low, high = np.percentile(mean, [1, 99.5])
    is_lit, is_dark = mean > low + 0.55 * (high - low), mean < low + 0.45 * (high - low)
    if not is_lit.any():
        return False
    (box,) = ndimage.find_objects(is_lit.astype(np.uint8))
    lit, dark = is_lit[box], is_dark[box]
    if min(lit.shape) < _LEAST_WIDTH or lit.mean() < _LIT:
        return False
    # Where the light runs from one side of the frame to the other, it is no star's, and one dark mark is enough.
    least = 2 if not has_sky and any(np.equal(lit.shape, mean.shape)) else _CRESTS
    share = max(np.mean(_crests(lit, dark) >= least), np.mean(_crests(lit.T, dark.T) >= least))
    # A few rows may have crests by chance.
    return bool(share > 0.1 and _share_of_shifts(frames[:, *box]) > _MOVING)


def _crests(is_lit: np.ndarray, is_dark: np.ndarray) -> np.ndarray:
    """For each row, the number of lit stretches that dark ones part."""
    columns = np.arange(is_lit.shape[1])
    last_lit, last_dark = (
        np.maximum.accumulate(np.where(each, columns, -1), axis=1) for each in (is_lit, is_dark)
    )
    return np.count_nonzero(np.diff((last_lit > last_dark).astype(int), prepend=0) > 0, axis=1)


def _share_of_shifts(frames: np.ndarray) -> float:
    """The share of the change from frame to frame that a shift within each few pixels explains."""
    # At the border, smoothing leaves some of a Bayer pattern.
    smooth = ndimage.gaussian_filter(frames, 1, axes=(1, 2))[:, 2:-2, 2:-2]
    smooth -= smooth.mean(axis=(1, 2), keepdims=True)
    smooth /= smooth.std(axis=(1, 2), keepdims=True) + 1e-30  # Flicker is no motion.
    change, slopes = np.diff(smooth, axis=0), np.gradient(smooth[1:] + smooth[:-1], axis=(1, 2))
    # A sensor's bands and hum come and go along whole rows or columns, which the air's warps do not.
    for axis in (1, 2):
        change -= change.mean(axis=axis, keepdims=True)

    def local(product: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(product.astype(float), 16, axes=(1, 2))[:, 4::8, 4::8]

    normal = np.stack([np.stack([local(one * other) for one in slopes], -1) for other in slopes], -1)
    pull = np.stack([local(slope * change) for slope in slopes], -1)[..., None]
    explained = np.sum(pull * (np.linalg.pinv(normal, rcond=1e-2, hermitian=True) @ pull))
    return float(explained / (local(change**2).sum() + 1e-30))


def _has_long_limb(halves: np.ndarray, body: np.ndarray, sky: float, binning: int) -> bool:
    """Whether a lit area is wide, in pixels and beside its own edge."""
    width = max(np.ptp(np.flatnonzero(body.any(axis=axis))) + 1 for axis in (0, 1))
    edge = body & ~ndimage.binary_erosion(body, border_value=1)
    if width * binning < _CUT_WIDTH or body.sum() < width**2 / 12 or not edge.any():
        return False
    smooth = ndimage.gaussian_filter(halves, np.hypot(1, width / 80), axes=(1, 2))
    slopes = np.array(np.gradient(smooth, axis=(1, 2)))
    squared_slope = np.sum(slopes[:, 0] * slopes[:, 1], axis=0)[edge]
    rise = np.percentile(halves.mean(axis=0)[body], 90) - sky
    return bool(width * np.sqrt(max(np.median(squared_slope), 0)) > _CUT_RATIO * rise)
