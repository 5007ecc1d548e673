"""From the frames of one colour to a `Mosaic`."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import FrameLog
from napari_bispectrum.frames.burst import BATCH, Burst
from napari_bispectrum.io.products.record import observer_cards
from napari_bispectrum.mosaic.blend import blend
from napari_bispectrum.mosaic.checking import Evidence, given_up, no_detail, too_few
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.limits import held_back
from napari_bispectrum.mosaic.phases import bispectrum_images
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.mosaic.reading import Reading
from napari_bispectrum.mosaic.resampling import warp
from napari_bispectrum.mosaic.restoration import restore
from napari_bispectrum.mosaic.result import Mosaic
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES, survey
from napari_bispectrum.mosaic.transfer import BlurModel, Optics, fit_transfer, seeing_of_tiles
from napari_bispectrum.notes import Note
from napari_bispectrum.options import SMALLEST_TILE, Options

# With fewer frames than this, benchmarks/wide_accuracy.py gains little over a stack.
_FEW_FRAMES = 16
# The share of the frame that must be saturated for a warning.
_SATURATED = 1e-4


def restore_channel(
    cube: Cube, options: Options, optics: Optics, progress: Callable[[int], object]
) -> Generator[tuple[Mosaic, BlurModel | None], None, None]:
    """Survey, read, blend, restore and check, yielding the stack as it grows and at last the mosaic with its transfer.

    ``progress`` is given the frames read. No warning is issued.
    """
    rows, columns = (span.stop - span.start for span in options.region(cube))
    if min(rows, columns) < SMALLEST_TILE:
        raise DataError(
            f"{cube.name}: a field of {columns}×{rows} pixels is too small for tiles, which need "
            f"{SMALLEST_TILE} a side. Give a larger one, or --tiles off (tiles='off')."
        )
    progress(0)
    burst = Burst(cube, options)
    yield (begun := _begun(burst)), None
    plan = survey(
        burst, optics, None if options.tiles == "auto" else int(options.tiles) // 2 * 2, options.keep
    )
    reading = Reading(burst, plan)
    stacks, sums, total = reading.stacks, reading.sums, len(burst.numbers)
    with closing(reading.run(options.keep)) as counts:
        for read in counts:
            # Ever more seldom, as the stack changes ever less.
            if (read // BATCH).bit_count() <= 1:
                yield replace(begun, stack=stacks.image(1), frame_log=reading.log), None
            progress(min(read, total - 1))
    frames = sum(stacks.counts)
    if not frames:
        raise DataError(
            f"{cube.name}: no frame shows the same scene as another. Check that they hold a scene."
        )
    mean = stacks.aligned_mean
    stack = warp(stacks.image(0), stacks.straightening) if burst.scene.has_detail else mean
    sharp, transfer, finest, evidence, verdict = stack, None, None, None, no_detail(cube.name)
    seeing_map, trust_map = np.full(plan.tiling.grid, np.nan), np.zeros(plan.tiling.grid)
    if min(stacks.counts) < FEWEST_FRAMES // 2:
        verdict = too_few(cube.name, frames)
    elif burst.scene.has_detail:
        power = TilePower(sums)
        halves = bispectrum_images(sums, power.noise, lambda: progress(total - 1))
        blended = blend(stacks, sums, power, halves)
        progress(total - 1)
        trust_map, finest = blended.trust, blended.finest_period
        if finest is not None:
            transfer = fit_transfer(power, optics, finest)
            seeing_map = seeing_of_tiles(power, transfer)
            sharp = warp(restore(blended, transfer, stack), stacks.straightening)
            sharp = held_back(sharp, stack, np.maximum(burst.saturated, burst.missing), transfer.seeing)
            evidence = Evidence.of(power, sums.unit, stacks.unmoved, transfer, finest)
            verdict = evidence.judge(cube.name, sharp, stack, mean)
            verdict = given_up(verdict) if verdict.status == "failed" else verdict
    notes = [
        *burst.correction.notes,
        *reading.notes(),
        *_doubts(burst, frames, transfer, optics),
        verdict.note,
    ]
    progress(total)
    mosaic = replace(
        begun,
        stack=stack,
        detail=np.zeros_like(stack) if verdict.status == "fallback" else sharp - stack,
        aligned_mean=mean,
        verdict=verdict,
        evidence=evidence,
        notes=tuple(note for note in notes if note),
        frame_log=reading.log,
        tile=plan.tiling.size,
        seeing_in_pixels=transfer.seeing if transfer else None,
        cutoff=transfer.cutoff if transfer else None,
        finest_period=finest,
        seeing_map=seeing_map,
        trust_map=trust_map,
    )
    yield mosaic, transfer


def _begun(burst: Burst) -> Mosaic:
    """What there is to show before the pass over the frames: the mean of the sample."""
    cube, image = burst.cube, burst.scene.image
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
        centre=(cube.shape[2] // 2 - burst.region[1].start, cube.shape[1] // 2 - burst.region[0].start),
        paths=cube.paths,
        observer_cards=observer_cards(cube.header),
    )


def _doubts(burst: Burst, frames: int, transfer: BlurModel | None, optics: Optics) -> list[Note]:
    notes = []
    if transfer and frames < _FEW_FRAMES:
        message = (
            f"{frames} frames leave some of the air's warping in the image, and support little restoration."
        )
        notes.append(MosaicCode.FEW_FRAMES.note(message, "Take 50 or more."))
    if (share := np.mean(burst.saturated > 0.25)) > _SATURATED:
        message = f"{share:.2%} of the scene is saturated. It is stacked there, but not restored."
        notes.append(MosaicCode.SATURATED.note(message, "Lower the gain or shorten the exposure."))
    if share := np.mean(burst.missing == 1):
        message = (
            f"{share:.2%} of the field has no data. The image there only continues the pixels beside it."
        )
        notes.append(MosaicCode.NO_DATA.note(message))
    if transfer and optics.cutoff and transfer.cutoff != optics.cutoff:
        message = (
            f"the optics put the finest period at {1 / optics.cutoff:.1f} pixels, but the frames put it at "
            f"{1 / transfer.cutoff:.1f}, which is used."
        )
        remedy = "Check the pixel scale, wavelength, diameter and focus."
        notes.append(MosaicCode.OPTICS_OVERRULED.note(message, remedy))
    return [note.about(burst.cube.name) for note in notes]
