"""The branch of tiles: a mosaic of a cube, in grey or in colour, or one for each window of its frames."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError, warn
from napari_bispectrum.frames import Fate
from napari_bispectrum.io import as_cube, split_colours
from napari_bispectrum.io.products.placing import mosaic_wcs
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.io.products.timing import frames_used, span_notes
from napari_bispectrum.mosaic.channel import restore_channel
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.joining import in_colour, laid_on
from napari_bispectrum.mosaic.result import Mosaic
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.mosaic.transfer import Optics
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
    # Colours are laid on green, whichever of them the cube shows.
    wcs_cards = mosaic_wcs(replace(cube, channel="green") if options.colour else cube, options.region(cube))
    for place, span in enumerate(spans):

        def report(done: int, total: int, place: int = place) -> None:
            progress(place * total + done, len(spans) * total)

        own = options.changed(window=None, frames=slice(span.start, span.stop, span.step))
        mosaic = yield from _mosaic(cube, options if options.window is None else own, report)
        if earlier is not None:
            message = (
                f"the window from frame {span.start} shows another scene, and is not laid on the one before."
            )
            broken = MosaicCode.SERIES_BROKEN.note(message).about(cube.name)
            mosaic = laid_on(mosaic, earlier) or replace(mosaic, notes=(*mosaic.notes, warn(broken)))
        earlier = mosaic
        log = mosaic.frame_log
        observation, cards = frames_used(cube, span, log.number[log.fate == Fate.USED])
        notes = (*mosaic.notes, *map(warn, span_notes(cube, span, observation)))
        yield replace(mosaic, observation=observation, observer_cards=cards, wcs_cards=wcs_cards, notes=notes)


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
    cube: Cube, options: Options, progress: Callable[[int, int], object]
) -> Generator[Mosaic, None, Mosaic]:
    count, optics = len(options.frame_range(cube)), Optics.of(cube.instrument)
    strength = 1.0 if options.strength is None else float(options.strength)
    # A strength asks for tiles, so the record gives them again whatever the frames show.
    record: dict[str, Any] = {"strength": strength, "made_with": recorded(options.changed(strength=strength))}
    channels = [(cube, options)]
    if options.colour:
        red, green, blue = zip(split_colours(cube), _by_colour(options), strict=True)
        channels = [green, red, blue]
    made: list[Mosaic] = []

    def report(read: int) -> None:
        progress(len(made) * count + read, len(channels) * count)

    for own, own_options in channels:
        tiles = made[0].tile if made else options.tiles
        with closing(restore_channel(own, own_options.changed(tiles=tiles), optics, report)) as stages:
            for mosaic, transfer in stages:
                if mosaic.verdict is None and not made:
                    yield replace(mosaic, **record)
                optics = replace(optics, transfer=transfer or optics.transfer)
        made.append(mosaic)
    mosaic = in_colour(made[1], made[0], made[2]) if options.colour else made[0]
    return replace(mosaic, **record, notes=(*cube.notes, *cube.damage, *map(warn, mosaic.notes)))


def _by_colour(options: Options) -> list[Options]:
    """The options for red, green and blue. A dark or a flat in colour gives each its own; a grey one serves all."""
    cubes = {
        name: as_cube(given) for name in ("dark", "flat") if (given := getattr(options, name)) is not None
    }
    split = {name: split_colours(cube) if cube.channel else (cube,) * 3 for name, cube in cubes.items()}
    return [options.changed(**{name: own[colour] for name, own in split.items()}) for colour in range(3)]
