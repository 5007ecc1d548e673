"""The scales on which a burst's warp is followed: as fine as its light allows, and no finer than its air needs."""

import numpy as np

from napari_bispectrum.compute.smoothing import binned, blur
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.frames.burst import Frame
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.resampling import warp

#: The σ of the flow's window, in binned pixels.
NARROW_WINDOW, WIDE_WINDOW = 2.0, 8.0
# The share of the scatter that the narrow one must leave, at most and at least, for each to be chosen. Set by
# benchmarks/wide_accuracy.py.
_SCATTER_LEFT = (0.7, 0.9)
# The least power that the scene's slopes must have in a frame, over that of their scatter. The worst seeing of that
# benchmark, with light to spare, has more.
_LEAST_SHARED = 0.25
_FRAMES = 8


def richest_part(image: np.ndarray, side: int) -> tuple[slice, ...]:
    """The square of an image, of this side, that is most full of detail."""
    side = min(side, *image.shape[:2])
    binning = max(side // 32, 1)
    coarse = blur(binned(image.mean(axis=2) if image.ndim == 3 else image, binning), 0.7)
    richness = blur(np.pad(np.sqrt(np.hypot(*np.gradient(coarse))), 16), 8)[16:-16, 16:-16]
    middle = binning * np.array(np.unravel_index(richness.argmax(), richness.shape))
    corner = np.clip(middle - side // 2, 0, np.array(image.shape[:2]) - side)
    return tuple(slice(int(start), int(start) + side) for start in corner)


def flow_binning(sample: list[Frame], part: tuple[slice, ...]) -> int:
    """How far frames must be binned for their detail to be more the scene's than noise or the blocks of a codec."""
    cuts = []
    for frame in sample[:: -(-len(sample) // (2 * _FRAMES))]:
        rows, columns = (
            np.arange(span.start, span.stop) + round(step)
            for span, step in zip(part, frame.shift, strict=True)
        )
        cuts.append(frame.pixels.take(rows, 0, mode="clip").take(columns, 1, mode="clip"))
    for binning in (2, 4):
        level = blur(np.array([binned(cut, binning) for cut in cuts]), 0.7)
        slopes = np.array(np.gradient(level - blur(level, 2.5), axis=(1, 2)), float)
        scatter = slopes.var(axis=1, ddof=1).sum()
        shared = np.sum(slopes.mean(axis=1) ** 2) - scatter / len(cuts)
        # A frame must still hold a few windows.
        if shared > _LEAST_SHARED * scatter or min(sample[0].pixels.shape) < 16 * WIDE_WINDOW * binning:
            return binning
    return 8


def flow_window(warped: list[np.ndarray], binning: int) -> float:
    """In pixels, for frames that the wide window has ``warped``.

    It is narrow if that makes them much more alike, as on the ground. Otherwise it would chase speckles.
    """
    template, frames = np.mean(warped, axis=0), warped[:: max(len(warped) // _FRAMES, 1)]
    meter = FlowMeter(template, NARROW_WINDOW * binning, binning)
    refined = in_threads(lambda one: warp(one, meter.measure(one, np.zeros(2)), meter.cell), frames)
    wide, narrow = (
        np.var(blur(each, binning / 2) - blur(each, 1.25 * binning), axis=0, dtype=float).mean()
        for each in (np.array(frames), np.array(refined))
    )
    octaves = np.interp(narrow / (wide + 1e-300), _SCATTER_LEFT, np.log2([NARROW_WINDOW, WIDE_WINDOW]))
    return binning * 2.0 ** (round(2 * octaves) / 2)
