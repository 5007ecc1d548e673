"""The branch of tiles: a mosaic of a cube, in grey or in colour, or one for each window of its frames."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError, warn
from napari_bispectrum.frames import Fate
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.options import with_pixels
from napari_bispectrum.io.products.placing import mosaic_wcs
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.io.products.timing import frames_used, span_notes
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.joining import shift_between
from napari_bispectrum.mosaic.planes import colour_notes, planes_of
from napari_bispectrum.mosaic.result import Mosaic
from napari_bispectrum.mosaic.stages import stages
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.notes import has_code
from napari_bispectrum.options import Options


def mosaics(
    cube: Cube, options: Options, progress: Callable[[int, int], object]
) -> Generator[Mosaic, None, None]:
    """For the cube or for each of its `windows`: the stack as it grows, and then the mosaic, which has a verdict."""
    spans, earlier = windows(cube, options), None
    if spare := len(options.frame_range(cube)) - sum(map(len, spans)):
        message = (
            f"the last {spare} of its frames do not fill a window of {options.window}, and are left out."
        )
        warn(MosaicCode.WINDOW_SHORT.note(message).about(cube.name))
    for place, span in enumerate(spans):

        def report(done: int, place: int = place, count: int = len(span)) -> None:
            progress(place * count + done, len(spans) * count)

        own = options.changed(window=None, frames=slice(span.start, span.stop, span.step))
        mosaic = yield from _mosaic(cube, options if options.window is None else own, report)
        if earlier is not None:
            shift = shift_between(*(np.atleast_3d(each.stack).mean(axis=2) for each in (earlier, mosaic)))
            message = (
                f"the window from frame {span.start} shows another scene, and is not laid on the one before."
            )
            broken = MosaicCode.SERIES_BROKEN.note(message).about(cube.name)
            mosaic = (
                replace(mosaic, notes=(*mosaic.notes, warn(broken)))
                if shift is None
                else mosaic._moved(shift)
            )
        yield (earlier := mosaic)


def windows(cube: Cube, options: Options) -> list[range]:
    """The frames of each mosaic."""
    numbers, window = options.frame_range(cube), options.window
    if window is None:
        return [numbers]
    if not isinstance(window, Integral) or not FEWEST_FRAMES <= window <= len(numbers):
        raise SettingError(
            f"window is {window!r}, and {cube.name} has {len(numbers)} frames to use. "
            f"Give a whole number from {FEWEST_FRAMES} up to that."
        )
    return [numbers[start : start + window] for start in range(0, len(numbers) - window + 1, window)]


def _mosaic(
    cube: Cube, options: Options, progress: Callable[[int], object]
) -> Generator[Mosaic, None, Mosaic]:
    """The `stages` of one mosaic, with the record of its place, its times and its options."""
    planes, (rows, columns), drizzle = planes_of(cube, options), options.region(cube), options.drizzle
    strength = 1.0 if options.strength is None else float(options.strength)
    # Colours are laid on green, whose sites are centred in the cell, as are all the sensor's pixels.
    placed = replace(cube, channel="green") if options.colour or planes.is_on_sensor else cube
    middle = np.array([cube.shape[2] // 2 - columns.start, cube.shape[1] // 2 - rows.start])
    record: dict[str, Any] = {
        "strength": strength,
        # A strength asks for tiles, so the record gives them again whatever the frames show.
        "made_with": recorded(options.changed(strength=strength)),
        "instrument": with_pixels(cube.instrument, 1 / drizzle, f"over a drizzle of {drizzle}"),
        "centre": tuple((middle if drizzle == 1 else drizzle * (middle + 0.5) - 0.5).tolist()),
        "wcs_cards": mosaic_wcs(placed, (rows, columns), drizzle),
    }
    with closing(stages(planes, options, progress)) as made:
        for mosaic in made:
            if mosaic.verdict is None:
                yield replace(mosaic, **record)
    log, span = mosaic.frame_log, options.frame_range(cube)
    observation, cards = frames_used(cube, span, log.number[log.fate == Fate.USED])
    as_read = [
        note for note in cube.notes if not (planes.is_on_sensor and has_code([note], FileCode.MOSAIC_BINNED))
    ]
    own = map(
        warn, [*colour_notes(cube, options, planes), *span_notes(cube, span, observation), *mosaic.notes]
    )
    notes = (*as_read, *planes.colours[0][0].damage, *own)
    return replace(mosaic, **record, observation=observation, observer_cards=cards, notes=notes)
