"""Whether frames show something wider than one isoplanatic patch, which must be restored in tiles.

Speckles and noise differ between the first and the second half of a sample of frames, and a scene does not.
So everything here is judged by what the two halves share. The constants are set by tests/frames/test_extent.py.
"""

from enum import StrEnum

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_bispectrum.compute.fourier import irfft2, rfft2
from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.cube import Cube
from napari_bispectrum.frames.preparation import Preparation

_SAMPLE, _SAMPLE_SPAN = 12, 48
# A wide body is this many pixels across, and this many times as wide as its edge: a globe, and any other shape.
# A star's ratio is under 2.5.
_GLOBE, _OTHER_BODY = (96, 3.0), (128, 4.5)
# Across a frame that is filled, the halves agree on the sign of the detail this much more often than not.
_AGREEMENT = 0.3


class Extent(StrEnum):
    """What the frames show."""

    #: Stars, a small body, or nothing at all.
    COMPACT = "compact"
    #: A lit area many times as wide as the seeing: a large planet, or a limb.
    BODY = "a body much wider than the seeing"
    #: Detail all over the frame.
    FILLS_FRAME = "a scene that fills the frame"

    @property
    def is_wide(self) -> bool:
        return self is not Extent.COMPACT


def extent_of(cube: Cube, preparation: Preparation | None = None) -> Extent:
    """The `Extent` of a cube, from a dozen of the first frames that ``preparation`` chooses."""
    return judge_extent(extent_sample(cube, preparation or Preparation()))


def extent_sample(cube: Cube, preparation: Preparation) -> np.ndarray:
    """Those frames. A dark or a flat has none."""
    if cube.observation.role in ("dark", "flat"):
        return np.empty(0)
    numbers, region = preparation.frame_range(cube)[:_SAMPLE_SPAN], preparation.region(cube)
    chosen = numbers[:: max(len(numbers) // _SAMPLE, 1)][: 2 * _SAMPLE]
    sample = [block[0][region] for number in chosen for block in cube.blocks(1, number, number + 1)]
    return np.array(sample)


def judge_extent(sample: np.ndarray) -> Extent:
    """The `Extent` of some raw frames, in order of time. A dozen are enough."""
    if len(sample) == 0 or min(sample.shape[1:]) < 48:
        return Extent.COMPACT
    side = min(sample.shape[1:])
    binning = max(min(side // 128, max(4, side // 256)), 1)
    frames = _aligned(np.array([binned(frame, binning) for frame in sample]))
    middle = len(frames) // 2
    first, second = (np.median(half, axis=0) for half in (frames[: max(middle, 1)], frames[middle:]))
    if (
        len(frames) > 1
        and not _has_sky_all_round(first + second)
        and _has_detail_everywhere(first, second, binning)
    ):
        return Extent.FILLS_FRAME
    noise = max(
        np.median(abs(np.diff(np.nan_to_num(sample[0, ::2, ::2], nan=0.0).astype(float), axis=axis)))
        for axis in (0, 1)
    )
    return Extent.BODY if _has_wide_body(first, second, binning, noise) else Extent.COMPACT


def _aligned(frames: np.ndarray) -> np.ndarray:
    """The frames moved by whole pixels onto the middle one, with their edges drawn out."""
    rows, columns = frames.shape[1:]
    window = np.outer(np.hanning(rows) ** 0.5, np.hanning(columns) ** 0.5).astype(np.float32)
    spectra = rfft2((frames - np.median(frames[:, ::4, ::4], axis=(1, 2), keepdims=True)) * window)
    frequency = np.hypot(scipy.fft.fftfreq(rows)[:, None], scipy.fft.rfftfreq(columns))
    template = (spectra[len(frames) // 2].conj() * frequency * np.exp(-((frequency / 0.1) ** 2))).astype("F")
    moved = np.empty_like(frames)
    for number, match in enumerate(irfft2(spectra * template, (rows, columns))):
        down, across = (
            np.clip(np.arange(size) + (at + size // 2) % size - size // 2, 0, size - 1)
            for at, size in zip(np.unravel_index(match.argmax(), match.shape), match.shape, strict=True)
        )
        moved[number] = frames[number][down][:, across]
    return moved


def _has_sky_all_round(mean: np.ndarray) -> bool:
    """Whether the edges are far darker than the middle, as round a star or a body even if its halo overflows."""
    smooth = ndimage.uniform_filter(mean, min(mean.shape) // 8)
    edges = np.concatenate([smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]])
    return np.percentile(edges, 85) - smooth.min() < 0.12 * np.ptp(smooth)


def _has_detail_everywhere(first: np.ndarray, second: np.ndarray, binning: int) -> bool:
    """Whether the halves share detail over much of the frame, which grows with its scale as a scene's does.

    A sensor's fixed pattern is shared too, but it is white or in stripes.
    """
    halves, finer = np.array([first, second]), np.inf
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


def _has_wide_body(first: np.ndarray, second: np.ndarray, binning: int, noise: float) -> bool:
    """Whether the largest lit area is wide, in pixels and beside its own edge. ``noise`` is between pixels."""
    halves = ndimage.gaussian_filter(np.array([first, second]), (0, 1, 1))
    mean = halves.mean(axis=0)
    low, high = np.percentile(mean, 1), mean.max()
    if not high - low > 4 * noise:
        return False
    labels, _ = ndimage.label(mean > low + 0.3 * (high - low))
    body = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    width = max(np.ptp(np.flatnonzero(body.any(axis=axis))) + 1 for axis in (0, 1))
    if width * binning < _GLOBE[0]:
        return False
    # A saturated star has a flat top and a steep edge too.
    is_clipped = np.mean(first[body] >= first.max()) > 0.2
    # A filled ellipse has the largest area that its second moments allow.
    is_globe = body.sum() > max(
        0.97 * 4 * np.pi * np.sqrt(abs(np.linalg.det(np.cov(np.nonzero(body))))), 0.4 * width**2
    )
    least_width, least_ratio = _GLOBE if is_globe else _OTHER_BODY
    if width * binning < least_width or body.sum() < width**2 / 12 or is_clipped:
        return False
    slopes = np.array(np.gradient(ndimage.gaussian_filter(halves, (0, width / 80, width / 80)), axis=(1, 2)))
    edge = body & ~ndimage.binary_erosion(body, border_value=1)
    squared_slope = np.sum(slopes[:, 0] * slopes[:, 1], axis=0)[edge]
    rise = np.percentile(mean[body], 90) - low
    return edge.any() and width * np.sqrt(max(np.median(squared_slope), 0)) > least_ratio * rise
