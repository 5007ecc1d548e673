"""A first look at a sample of frames, which improves the template and chooses how to treat them all."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_bispectrum.compute.smoothing import blur
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.frames.burst import Burst, Frame
from napari_bispectrum.mosaic.alignment import align
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.sums import Stacks, TileSums
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.transfer import Optics, fit_transfer
from napari_bispectrum.spectra.triplets import Triplets, approximate_count, triplets_for

#: Each half needs two frames for its scatter to be known.
FEWEST_FRAMES = 4
# The rest are set by benchmarks/wide_accuracy.py.
_FIRST_TILE = 64
# The windows of the flow, in pixels; and the share of the scatter that the narrow one must leave, at most and at
# least, for each to be chosen.
_NARROW_WINDOW, _WIDE_WINDOW = 4.0, 16.0
_SCATTER_LEFT = (0.7, 0.9)
_TILE_OVER_SEEING = 3.5
# Below this D/r₀ the stacks are as good as the bispectrum, which is then not summed.
_WEAK_SEEING = 3.0
_INNER_RADIUS = 5
# What the bispectra of all tiles may take, in bytes for each pixel of a frame, and in any case.
_MEMORY_A_PIXEL, _MEMORY = 80, 300e6


@dataclass(frozen=True)
class Plan:
    """How the frames of a burst are to be summed."""

    meter: FlowMeter
    tiling: Tiling
    #: None if the seeing is so weak that stacking is enough.
    triplets: Triplets | None
    #: The contrast, over the template's, of the dullest frame that ``keep`` lets through.
    least_sharpness: float


def survey(burst: Burst, optics: Optics, tile: int | None, keep: float) -> Plan:
    """Choose the tiles, unless their side is given, and what else the seeing decides. The sample is used up."""
    scene, shape, placed, burst.sample = burst.scene, burst.shape, burst.sample, []
    meter, largest = FlowMeter(scene.image, _WIDE_WINDOW), min(shape) // 16 * 16
    tiling = Tiling(shape, min(tile or _FIRST_TILE, largest))
    if len(placed) < FEWEST_FRAMES or not scene.has_detail:
        return Plan(meter, tiling, None, -np.inf)

    stacks, sums = Stacks(scene.image), TileSums(tiling, None, scene.image)
    for half, frames in enumerate((placed[: len(placed) // 2], placed[len(placed) // 2 :])):
        aligned = in_threads(partial(align, meter), frames)
        stacks.add(aligned, half)
        sums.add(aligned, half)
    transfer = fit_transfer(TilePower(sums), optics)
    scene.adopt(stacks.image(0))
    meter = FlowMeter(scene.image, _flow_window(scene.image, placed))
    if tile is None:
        wanted = np.clip(32 * round(_TILE_OVER_SEEING * transfer.seeing / 32), 64, 128)
        tiling = Tiling(shape, int(min(wanted, largest)))
    least = -np.inf
    if keep < 1:
        least = np.quantile(in_threads(lambda one: align(meter, one).sharpness, placed), 1 - keep)
    triplets = _affordable_triplets(tiling, transfer.cutoff) if transfer.d_over_r0 >= _WEAK_SEEING else None
    return Plan(meter, tiling, triplets, float(least))


def _flow_window(template: np.ndarray, placed: list[Frame]) -> float:
    """A narrow window if that makes the frames much more alike, as on the ground. Otherwise it would chase speckles."""

    def scatter(window: float) -> float:
        meter = FlowMeter(template, window)

        def detail(one: Frame) -> np.ndarray:
            warped = align(meter, one).pixels
            return (blur(warped, 1) - blur(warped, 2.5))[::2, ::2]

        variance = np.var(in_threads(detail, placed[:: max(len(placed) // 4, 1)][:4]), axis=0)
        return (
            float(np.sum(variance, where=np.isfinite(variance)) / max(np.isfinite(variance).sum(), 1)) + 1e-30
        )

    left = scatter(_NARROW_WINDOW) / scatter(_WIDE_WINDOW)
    return float(np.interp(left, _SCATTER_LEFT, (_NARROW_WINDOW, _WIDE_WINDOW)))


def _affordable_triplets(tiling: Tiling, cutoff: float) -> Triplets:
    radius, inner_radius = int(np.clip(cutoff, 0.2, 0.45) * tiling.size), _INNER_RADIUS
    most = max(_MEMORY, _MEMORY_A_PIXEL * math.prod(tiling.shape)) / (16 * math.prod(tiling.grid))
    while approximate_count(radius, inner_radius) > most and inner_radius > 2:
        inner_radius -= 1
    return triplets_for(tiling.size, radius, min(inner_radius, radius // 2))
