"""From the frames to a `Mosaic`: survey, read, blend, restore and check."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from napari_bispectrum.compute.smoothing import enlarged
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import FrameLog
from napari_bispectrum.frames.burst import BATCH, Burst
from napari_bispectrum.mosaic.blend import blend
from napari_bispectrum.mosaic.checking import Evidence, no_detail, too_few
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.colours import Hues, laid_on_green
from napari_bispectrum.mosaic.misfit import Blurred
from napari_bispectrum.mosaic.phases import bispectrum_images
from napari_bispectrum.mosaic.planes import BurstPlanes
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.reading import Reading
from napari_bispectrum.mosaic.resampling import warp
from napari_bispectrum.mosaic.restoration import formulation_of
from napari_bispectrum.mosaic.result import Mosaic
from napari_bispectrum.mosaic.rings import FREQUENCIES
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES, survey
from napari_bispectrum.mosaic.transfer import BlurModel, Optics, fit_transfer, seeing_of_tiles
from napari_bispectrum.mosaic.undoing import Undoing, undoing_of
from napari_bispectrum.notes import Note
from napari_bispectrum.options import SMALLEST_TILE, Options

# With fewer frames than this, benchmarks/wide_accuracy.py gains little over a stack.
_FEW_FRAMES = 16
# The share of the frame that must be saturated for a warning.
_SATURATED = 1e-4
# Less of a gain in contrast than this is hardly seen.
_WORTH_STATING = 1.2


def stages(
    planes: BurstPlanes, options: Options, progress: Callable[[int], object]
) -> Generator[Mosaic, None, None]:
    """Yield the grey stack as it grows, and at last the mosaic. ``progress`` is given the frames read.

    No warning is issued.
    """
    (cube, own), sampling, drizzle = planes.colours[0], planes.sampling, planes.sampling.drizzle
    rows, columns = (span.stop - span.start for span in own.region(cube))
    if min(rows, columns) < SMALLEST_TILE:
        raise DataError(
            f"{cube.name}: a field of {columns}×{rows} pixels is too small for tiles, which need "
            f"{SMALLEST_TILE} a side. Give a larger one, or --tiles off (tiles='off')."
        )
    # Bad settings are refused before a frame is read.
    formulation_of(options, (drizzle * rows, drizzle * columns))
    progress(0)
    burst, optics = Burst(planes.colours, drizzle), Optics.of(cube.instrument)
    yield (begun := _begun(burst, drizzle))
    plan = survey(
        burst, optics, sampling, None if isinstance(options.tiles, str) else options.tiles, options.keep
    )
    reading, total = Reading(burst, plan, drizzle), len(burst.numbers)
    stacks, goes_on = reading.stacks, partial(progress, total - 1)
    with closing(reading.run(options.keep)) as counts:
        for read in counts:
            # Ever more seldom, as the stack changes ever less.
            if (read // BATCH).bit_count() <= 1 and any(stacks.counts):
                yield replace(begun, stack=stacks.image(1), frame_log=reading.log)
            progress(min(read, total - 1))
    if not (frames := sum(stacks.counts)):
        raise DataError(
            f"{cube.name}: no frame shows the same scene as another. Check that they hold a scene."
        )

    mean = stacks.aligned_mean()
    stack = warp(stacks.image(0), stacks.straightening, stacks.cell) if burst.scene.has_detail else mean
    stacked, averaged, shifts = laid_on_green(stacks, stack, mean)
    has_halves = min(stacks.counts) >= FEWEST_FRAMES // 2
    verdict = no_detail(cube.name) if has_halves else too_few(cube.name, frames)
    mosaic = replace(
        begun,
        stack=stacked,
        detail=np.zeros_like(stacked),
        aligned_mean=averaged,
        verdict=verdict,
        notes=(*burst.notes, *reading.notes(), *_spoilt_notes(burst), *filter(None, [verdict.note])),
        frame_log=reading.log,
        tile=plan.tiling.size,
        seeing_map=np.full(plan.tiling.grid, np.nan),
        trust_map=np.zeros(plan.tiling.grid),
    )
    if has_halves and burst.scene.has_detail:
        power = TilePower(reading.sums, sampling, burst.saturated)
        blended = blend(plan.tiling, stacks, power, bispectrum_images(reading.sums, power.noise, goes_on))
        goes_on()
        mosaic = replace(mosaic, trust_map=blended.trust, finest_period=(finest := blended.finest_period))
        if finest is not None:
            transfer = fit_transfer(power, optics, finest / drizzle)
            is_stated = transfer.cutoff == optics.cutoff
            spoilt = np.maximum(burst.saturated, burst.missing)
            spoilt = enlarged(spoilt, drizzle) if spoilt.any() else None
            undoing = undoing_of(
                blended, spoilt, transfer, sampling, is_stated=is_stated, is_ground=plan.is_ground
            )
            blended = blended.within(undoing.gain)
            blurred = Blurred(blended, undoing.gain, stack, spoilt, drizzle * transfer.seeing)
            doubts = _doubts(frames, transfer, optics, undoing, finest)
            mosaic = replace(
                mosaic,
                notes=(*mosaic.notes, *(note.about(cube.name) for note in doubts)),
                seeing_in_pixels=blurred.seeing,
                cutoff=transfer.cutoff / drizzle,
                finest_period=blended.finest_period or finest,
                undone=undoing.description,
                seeing_map=drizzle * seeing_of_tiles(power, transfer),
                blurred=blurred,
                hues=Hues.of(stacks, shifts, stacked, plan.tiling, power, blurred),
                evidence=Evidence.of(blurred, undoing.most_gain),
            )._restored(options, goes_on)
    progress(total)
    yield mosaic


def _begun(burst: Burst, drizzle: int) -> Mosaic:
    """What there is to show before the pass over the frames: the mean of the sample."""
    cube, image = burst.cube, enlarged(burst.scene.image, drizzle)
    return Mosaic(
        name=cube.name,
        stack=image,
        detail=np.broadcast_to(np.float32(0), image.shape),
        aligned_mean=image,
        verdict=None,
        notes=(),
        instrument=cube.instrument,
        observation=cube.observation,
        frame_log=FrameLog(),
        tile=0,
        seeing_in_pixels=None,
        cutoff=None,
        finest_period=None,
        seeing_map=np.full((1, 1), np.nan),
        trust_map=np.zeros((1, 1)),
        centre=(image.shape[1] // 2, image.shape[0] // 2),
        paths=cube.paths,
    )


def _spoilt_notes(burst: Burst) -> list[Note]:
    notes = []
    if (share := np.mean(burst.saturated > 0.25)) > _SATURATED:
        message = f"{share:.2%} of the scene is saturated. It is stacked there, but not restored."
        notes.append(MosaicCode.SATURATED.note(message, "Lower the gain or shorten the exposure."))
    if share := np.mean(burst.missing == 1):
        message = (
            f"{share:.2%} of the field has no data. The image there only continues the pixels beside it."
        )
        notes.append(MosaicCode.NO_DATA.note(message))
    return [note.about(burst.cube.name) for note in notes]


def _doubts(frames: int, transfer: BlurModel, optics: Optics, undoing: Undoing, finest: float) -> list[Note]:
    notes = []
    if frames < _FEW_FRAMES:
        message = (
            f"{frames} frames leave some of the air's warping in the image, and support little restoration."
        )
        notes.append(MosaicCode.FEW_FRAMES.note(message, "Take 50 or more."))
    if optics.cutoff and transfer.cutoff != optics.cutoff:
        message = (
            f"the optics put the finest period at {1 / optics.cutoff:.1f} pixels, but the frames put it at "
            f"{1 / transfer.cutoff:.1f}, which is used."
        )
        remedy = "Check the pixel scale, wavelength, diameter and focus."
        notes.append(MosaicCode.OPTICS_OVERRULED.note(message, remedy))
    own, stated = (np.interp(0.5 / finest, FREQUENCIES, gain) for gain in (undoing.gain, undoing.stated_gain))
    if not optics.cutoff and stated > _WORTH_STATING * own:
        message = (
            f"the blur that was undone is {undoing.description}, since its edges show no more. With the optics, detail "
            f"of {2 * finest:.0f} pixels would gain about {stated / own - 1:.0%} in contrast."
        )
        remedy = "Give --pixel-scale, --wavelength and --diameter, or a --strength above 1."
        notes.append(MosaicCode.TELESCOPE_LEFT.note(message, remedy))
    return notes
