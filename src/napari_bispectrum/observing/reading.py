"""Reading a series as the plan has it: turned, named and calibrated."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.io import FileCode, flipped, master_frame, read_cube
from napari_bispectrum.notes import Note
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.groups import Part
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.rows import reworded
from napari_bispectrum.observing.series import Series
from napari_bispectrum.options import CALIBRATIONS, Options

Result = TypeVar("Result")


def open_part(part: Part, recipe: Recipe) -> Cube:
    """The cube lying as the plan has it, and under the plan's target, role and filter."""
    cube = part.series.open(recipe.reading)
    instrument = replace(cube.instrument, filter=cube.instrument.filter and part.recording.instrument.filter)
    observation = replace(cube.observation, target=part.target, role=cube.observation.role and part.role)
    return flipped(replace(cube, instrument=instrument, observation=observation), part.flip)


def calibrated(
    read: Callable[[Options], Result], options: Options, part: Part, recipe: Recipe
) -> tuple[Result, list[Note]]:
    """Call ``read`` with options that have a part's dark and flat. If they turn out unfit, do without, and say so."""
    layout = {name: value for name, value in recipe.reading.items() if name in ("channel", "byte_order")}
    matched = {name: found for name, found in (("dark", part.darks), ("flat", part.flats)) if found}
    try:
        cubes = {}
        for name, found in matched.items():
            paths = [path for series in found for path in series.paths]
            # A master holds only one of the colours.
            cubes[name] = (
                read_cube(paths, **layout) if options.colour else _master(found, tuple(layout.items()))
            )
        return read(options.changed(**cubes)), []
    except DataError as error:
        if not (matched or options.given().keys() & CALIBRATIONS):
            raise
        message = f"{part.series.name} is reduced without dark or flat. {error}"
        return read(options.changed(**dict.fromkeys(CALIBRATIONS))), [NightCode.UNCALIBRATED.note(message)]


@lru_cache(maxsize=6)
def _master(found: tuple[Series, ...], layout: tuple[tuple[str, Any], ...]) -> Cube:
    """The mean of some darks or flats, kept so that they are not read again for every cube."""
    return master_frame([series.open(dict(layout)) for series in found], [series.frames for series in found])


def notes_on(series: Series, cube: Cube, notes: Iterable[str]) -> tuple[Note, ...]:
    """The notes of a pass over a series, after those of its file, and without the night's folder in them."""
    of_file = list(cube.notes)
    if series.frames < len(cube):
        of_file.insert(
            0, FileCode.CUT_SHORT.note(f"{series.name} is cut short, or ends in frames that are empty.")
        )
    # That a growing file is cut short is no news.
    kept = [*(() if series.is_growing else of_file), *(note for note in notes if note not in cube.notes)]
    return tuple(reworded(note, series.without_folder) for note in kept)
