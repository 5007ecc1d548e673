"""A first look at a sample of frames, which improves the template and chooses how to treat them all."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter

from napari_bispectrum.compute.smoothing import binned, enlarged
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.frames.burst import Burst
from napari_bispectrum.frames.scene import mean_in_place
from napari_bispectrum.mosaic.alignment import Aligned, align, drizzled
from napari_bispectrum.mosaic.flow import FlowMeter
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.resampling import warp
from napari_bispectrum.mosaic.sampling import Sampling
from napari_bispectrum.mosaic.scales import (
    NARROW_WINDOW,
    WIDE_WINDOW,
    flow_binning,
    flow_window,
    richest_part,
)
from napari_bispectrum.mosaic.stacks import Stacks
from napari_bispectrum.mosaic.sums import TileSums
from napari_bispectrum.mosaic.tiles import Tiling
from napari_bispectrum.mosaic.transfer import Optics, fit_transfer
from napari_bispectrum.mosaic.weights import Weigher
from napari_bispectrum.options import SMALLEST_TILE
from napari_bispectrum.spectra.triplets import Triplets, approximate_count, triplets_for

#: Each half needs two frames for its scatter to be known.
FEWEST_FRAMES = 4
# The rest are set by benchmarks/wide_accuracy.py and wide_speed.py.
_USUAL_TILE = 64
_TILE_OVER_SEEING = 3.5
# Below this D/r₀ the stacks are as good as the bispectrum, which is then not summed.
_WEAK_SEEING = 3.0
_INNER_RADIUS = 5
# What the bispectra of all tiles may take, in bytes for each pixel of a frame, and in any case.
_MEMORY_A_PIXEL, _MEMORY = 80, 300e6
# The side of the part of the field on which the flow's scales are chosen.
_TRIAL = 256
# A sample of no more pixels than this is aligned twice, and no more of it is cut into tiles.
_PIXELS = 5e6


@dataclass(frozen=True)
class Plan:
    """How the frames of a burst are to be summed."""

    #: One for each colour.
    templates: list[np.ndarray]
    meter: FlowMeter
    weigher: Weigher
    tiling: Tiling
    #: As `TileSums` takes them. There are no triplets if the seeing is so weak that stacking is enough.
    binning: int
    triplets: Triplets | None = None
    is_lit: np.ndarray | None = None
    #: The contrast, over the template's, of the dullest frame that ``keep`` lets through.
    least_sharpness: float = -np.inf

    @property
    def is_ground(self) -> bool:
        """Whether the warp changes within a few pixels, as it does along the ground."""
        return self.meter.window < 1.5 * NARROW_WINDOW * self.meter.binning


def survey(burst: Burst, optics: Optics, sampling: Sampling, tile: int | None, keep: float) -> Plan:
    """Choose the tiles, unless their side is given, and what else the seeing decides. The sample is used up."""
    sample, burst.sample, scene, drizzle = burst.sample, [], burst.scene, sampling.drizzle
    shifts, colours = [one.shift for one in sample], list(zip(*(one.planes for one in sample), strict=True))
    templates = [
        enlarged(each, drizzle)
        for each in (scene.image, *(mean_in_place(own, shifts) for own in colours[1:]))
    ]
    is_measurable, part = len(sample) >= FEWEST_FRAMES and scene.has_detail, richest_part(scene.image, _TRIAL)
    # Tiles need only half the flow's binning.
    binning = drizzle * (flow_binning(sample, part) // 2 if is_measurable else 1)
    tiling = _tiling(templates[0].shape, tile or _USUAL_TILE * binning, drizzle)
    meter = FlowMeter(templates[0], WIDE_WINDOW * 2 * binning, 2 * binning)
    del colours
    sample = [drizzled(frame, drizzle) for frame in sample]
    if not is_measurable:
        weigher = Weigher(templates[0], meter, [one.pixels for one in sample] or templates[:1])
        return Plan(templates, meter, weigher, tiling, drizzle)

    aligned = in_threads(partial(align, meter, templates[:1]), sample)
    part = tuple(slice(drizzle * span.start, drizzle * span.stop) for span in part)
    window = flow_window([one.pixels[part] for one in aligned], meter.binning)
    if len(sample) * templates[0].size <= _PIXELS:
        templates[0] = _improved(aligned, meter)[0]
        meter = FlowMeter(templates[0], window, meter.binning)
        aligned = in_threads(partial(align, meter, templates[:1]), sample)
    templates[0], plain, weigher = _improved(aligned, meter)
    scene.adopt(binned(templates[0], drizzle))
    meter, earlier = FlowMeter(templates[0], window, meter.binning), meter
    if window != earlier.window:
        weigher = Weigher(plain, meter, [one.pixels for one in aligned])

    sums = _sums_of(aligned, tiling, _tile_binning(tiling, binning, drizzle), templates[0])
    power = TilePower(sums, sampling, burst.saturated)
    transfer, first = fit_transfer(power, optics), tiling
    if tile is None:
        wanted = int(
            np.clip(32 * round(_TILE_OVER_SEEING * transfer.seeing / 32), _USUAL_TILE, 2 * _USUAL_TILE)
        )
        tiling = _tiling(tiling.shape, max(wanted * drizzle, tiling.size), drizzle)
    binning, triplets = _tile_binning(tiling, binning, drizzle), None
    if transfer.d_over_r0 >= _WEAK_SEEING:
        triplets = _affordable_triplets(tiling.binned(binning), transfer.cutoff * binning / drizzle)
    nearest = (
        np.linspace(0, old - 1, new).round().astype(int)
        for old, new in zip(first.grid, tiling.grid, strict=True)
    )
    is_lit = maximum_filter(power.has_detail, 3)[np.ix_(*nearest)]
    least = -np.inf
    if keep < 1:  # Judged just as in the pass, so that some frames are sure to be kept.
        own = in_threads(lambda one: weigher.contrast(align(meter, templates[:1], one).pixels).mean(), sample)
        least = np.quantile(own, 1 - keep)
    return Plan(templates, meter, weigher, tiling, binning, triplets, is_lit, float(least))


def _tiling(shape: tuple[int, ...], side: int, drizzle: int) -> Tiling:
    """Tiles of about this side that fit, with an even number of the frames' own pixels."""
    step = 2 * drizzle
    return Tiling(
        shape, min(max(side // step, SMALLEST_TILE // 2) * step, min(shape) // (8 * step) * 8 * step)
    )


def _tile_binning(tiling: Tiling, wanted: int, drizzle: int) -> int:
    """The binning that is ``wanted``, or more for large tiles, as far as their side allows."""
    binning = drizzle
    while tiling.size % (4 * binning) == 0 and (
        tiling.size >= 2 * _USUAL_TILE * binning
        or (binning < wanted and tiling.size >= _USUAL_TILE * binning)
    ):
        binning *= 2
    return binning


def _improved(aligned: list[Aligned], meter: FlowMeter) -> tuple[np.ndarray, np.ndarray, Weigher]:
    """The mildly weighted stack, in the frames' mean shape and place; the even one; and a weigher against that."""
    pixels = [one.pixels for one in aligned]
    plain = np.zeros_like(pixels[0])
    for one in pixels:
        plain += one
    plain /= len(pixels)
    weigher, stacks = Weigher(plain, meter, pixels), Stacks([plain], meter.cell)
    stacks.add(aligned, [weigher.weights(each) for each in weigher.contrasts], 0)
    return warp(stacks.image(1, 0), stacks.straightening - stacks.mean_shift, meter.cell), plain, weigher


def _sums_of(aligned: list[Aligned], tiling: Tiling, binning: int, template: np.ndarray) -> TileSums:
    sums = TileSums(tiling, binning, None, template)
    count = int(np.clip(_PIXELS // math.prod(sums.tiling.shape), FEWEST_FRAMES, len(aligned)))
    for half, places in enumerate(
        np.array_split(np.linspace(0, len(aligned) - 1, count).round().astype(int), 2)
    ):
        sums.add([aligned[at] for at in places], half)
    return sums


def _affordable_triplets(tiling: Tiling, cutoff: float) -> Triplets:
    radius, inner_radius = int(np.clip(cutoff, 0.2, 0.45) * tiling.size), _INNER_RADIUS
    most = max(_MEMORY, _MEMORY_A_PIXEL * math.prod(tiling.shape)) / (16 * math.prod(tiling.grid))
    while approximate_count(radius, inner_radius) > most and inner_radius > 2:
        inner_radius -= 1
    return triplets_for(tiling.size, radius, min(inner_radius, radius // 2))
