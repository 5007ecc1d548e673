"""`make_mosaic` and `mosaic_series`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError, warn
from napari_bispectrum.frames import Preparation
from napari_bispectrum.io import as_cube, parse_time, split_colours
from napari_bispectrum.mosaic.channel import restore_channel
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.joining import in_colour, laid_on
from napari_bispectrum.mosaic.result import Mosaic, checked_strength
from napari_bispectrum.mosaic.survey import FEWEST_FRAMES
from napari_bispectrum.mosaic.transfer import Optics

SMALLEST_TILE, LARGEST_TILE = 32, 256


def make_mosaic(
    target: Any,
    *,
    tile: int | None = None,
    colour: bool = False,
    strength: float = 1.0,
    progress: Callable[[int, int], object] | None = None,
    on_partial: Callable[[np.ndarray], object] | None = None,
    **preparation: Any,
) -> Mosaic:
    """Restore a scene that is wider than one isoplanatic patch, in tiles.

    Parameters
    ----------
    target
        A `Cube`, path, ndarray, ``NDData`` or dask array, or a list of these, which are joined.
    tile
        The side of a tile in pixels, from 32 to 256. By default it follows the seeing.
    colour
        Restore red, green and blue, and lay them on each other.
    strength
        Of the restoration, as in `Mosaic.with_strength`.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    on_partial
        Called now and then with the grey stack of the frames read so far. An exception stops the work too.
    **preparation
        ``dark``, ``flat``, ``bad_pixels``, ``frames``, ``crop``, ``keep``, ``repair`` and ``gamma``, as in
        `estimate_spectra`.
    """
    cube, strength, tile = as_cube(target), checked_strength(strength), checked_tile(tile)
    options = Preparation(**preparation)
    count = len(options.frame_range(cube))
    optics = Optics.of(cube.instrument)

    channels = [(cube, options)]
    if colour:
        red, green, blue = zip(split_colours(cube), _by_colour(options), strict=True)
        channels = [green, red, blue]
    made: list[Mosaic] = []

    def report(read: int) -> None:
        if progress:
            progress(len(made) * count + read, len(channels) * count)

    for own, own_options in channels:
        mosaic, transfer = restore_channel(
            own, own_options, optics, tile, report, None if made else on_partial
        )
        made.append(mosaic)
        optics, tile = replace(optics, transfer=transfer), mosaic.tile
    mosaic = in_colour(made[1], made[0], made[2]) if colour else made[0]
    return replace(mosaic, strength=strength, notes=(*cube.notes, *cube.damage, *map(warn, mosaic.notes)))


def mosaic_series(
    target: Any,
    *,
    window: int,
    frames: slice | tuple[int, int] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Iterator[Mosaic]:
    """Cut a burst into windows of ``window`` frames, and yield the mosaic of each, laid on the one before.

    The options are those of `make_mosaic`. Each mosaic's ``observation`` has the time of its own first frame, where
    the cube tells it.
    """
    cube = as_cube(target)
    numbers = Preparation(frames=frames).frame_range(cube)
    if not isinstance(window, Integral) or not FEWEST_FRAMES <= window <= len(numbers):
        raise SettingError(
            f"window is {window!r}, and {cube.name} has {len(numbers)} frames to use. "
            f"Give a whole number from {FEWEST_FRAMES} up to that."
        )
    return _series(cube, numbers, int(window), progress, options)


def _series(
    cube: Cube,
    numbers: range,
    window: int,
    progress: Callable[[int, int], object] | None,
    options: dict[str, Any],
) -> Iterator[Mosaic]:
    count, spare = divmod(len(numbers), window)
    if spare:
        message = f"the last {spare} of its frames do not fill a window of {window}, and are left out."
        warn(MosaicCode.WINDOW_SHORT.note(message).about(cube.name))
    earlier = None
    for place in range(count):
        own = numbers[place * window : (place + 1) * window]

        def report(done: int, total: int, place: int = place) -> None:
            if progress:
                progress(place * total + done, count * total)

        mosaic = make_mosaic(cube, frames=slice(own.start, own.stop, own.step), progress=report, **options)
        if earlier is not None:
            message = (
                f"the window from frame {own.start} shows another scene, and is not laid on the one before."
            )
            broken = MosaicCode.SERIES_BROKEN.note(message).about(cube.name)
            mosaic = laid_on(mosaic, earlier) or replace(mosaic, notes=(*mosaic.notes, warn(broken)))
        earlier = mosaic
        if cube.times is not None and (start := parse_time(cube.observation.time or "")):
            time = (start + timedelta(seconds=float(cube.times[own.start] - cube.times[0]))).isoformat()
            mosaic = replace(mosaic, observation=replace(mosaic.observation, time=time))
        yield mosaic


def checked_tile(tile: object) -> int | None:
    if tile is None:
        return None
    if (
        isinstance(tile, bool)
        or not isinstance(tile, Integral)
        or not SMALLEST_TILE <= int(tile) <= LARGEST_TILE
    ):
        raise SettingError(
            f"The side of a tile is {tile!r}. Give a whole number of pixels from {SMALLEST_TILE} to {LARGEST_TILE}."
        )
    return int(tile) // 2 * 2


def _by_colour(preparation: Preparation) -> list[Preparation]:
    """The options for red, green and blue. A dark or a flat in colour gives each its own; a grey one serves all."""
    cubes = {
        name: as_cube(given) for name in ("dark", "flat") if (given := getattr(preparation, name)) is not None
    }
    split: dict[str, Any] = {
        name: split_colours(cube) if cube.channel else (cube,) * 3 for name, cube in cubes.items()
    }
    return [replace(preparation, **{name: own[colour] for name, own in split.items()}) for colour in range(3)]
