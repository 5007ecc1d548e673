"""Flipping cubes to lie alike, joining those of one target, and averaging darks or flats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import BETWEEN_STARTS, Flip
from napari_bispectrum.io.comparison import Use, compare
from napari_bispectrum.io.formats.frames import Converted, Joined, join
from napari_bispectrum.io.headers.times import moment_of, parse_time
from napari_bispectrum.io.options import with_values
from napari_bispectrum.notes import Note

_BLOCK_PIXELS = 2**22


def flipped(cube: Cube, flip: Flip) -> Cube:
    """A cube whose frames are flipped as they are read, with its orientation changed to match."""
    if not flip:
        return cube
    instrument = cube.instrument.flipped(flip)
    return replace(
        cube,
        source=Converted(Joined([cube.source]), flip.apply),
        instrument=instrument,
        top_down=instrument.top_down,
        flip=None if cube.flip is None else cube.flip ^ flip,
        fingerprints=cube.recording.fingerprints,
    )


def matched(cubes: list[Cube], use: Use = Use.ADD) -> tuple[list[Cube], tuple[Note, ...]]:
    """The cubes of one target, flipped to lie like the first and less any copies, with notes not yet issued.

    Of a cube and its copy the longer is kept. Cubes that do not go together raise a `DataError`.
    """
    kept, notes = cubes[:1], dict[tuple[str, str], Note]()
    for cube in cubes[1:]:
        twin = next((at for at, each in enumerate(kept) if each.recording.repeats(cube.recording)), 0)
        found = compare(kept[0].recording, cube.recording, use).checked()
        # A copy was flipped as its twin was, so that flip is no difference between the two.
        cube = flipped(cube, found.flip)
        if twin and (again := compare(kept[twin].recording, cube.recording, use)).is_copy:
            found = again
        for note in found.notes:
            notes.setdefault((note.code, cube.name if found.is_copy else note.remedy), note)
        if not found.is_copy:
            kept.append(cube)
        elif len(cube) > len(kept[twin]) and cube.recording.fingerprints == kept[twin].recording.fingerprints:
            kept[twin] = cube
    return kept, tuple(notes.values())


def combine(given: list[Cube], name: str) -> Cube:
    """One cube of all their frames, described by the first. New notes are not issued."""
    if len(given) == 1:
        return given[0] if given[0].name == name else replace(given[0], name=name)
    cubes, notes = matched(given, Use.JOIN)
    first, times = cubes[0], _times(cubes)
    whole = sum((cube.recording for cube in cubes[1:]), first.recording)
    levels = [cube.saturation for cube in cubes if cube.saturation is not None]
    starts = [cube.observation.time for cube in cubes if cube.observation.time]
    duration = None if times is None else float(np.ptp(times))
    observation = replace(first.observation, time=min(starts, default=None), duration=duration)
    if times is None and len(moments := set(filter(None, map(moment_of, starts)))) > 1:
        least = (max(moments) - min(moments)).total_seconds()
        observation = with_values(observation, {"duration": least}, BETWEEN_STARTS)
    return replace(
        first,
        source=join([cube.source for cube in cubes]),
        name=name,
        observation=observation,
        # The lowest level would condemn sound frames of a deeper file.
        saturation=max(levels) if len(levels) == len(cubes) else None,
        notes=(*dict.fromkeys(note for cube in cubes for note in cube.notes), *notes),
        paths=tuple(path for cube in given for path in cube.paths),
        times=times,
        flip=whole.flip,
        fingerprints=whole.fingerprints,
    )


def master_frame(cubes: Sequence[Cube], stop: Sequence[int] | None = None) -> Cube:
    """The mean of some darks or flats as a cube of one frame, which is NaN where they have no finite value.

    ``stop`` says how many frames of each to use. The result has the name and row order of the first.
    """
    first = cubes[0]
    if any(cube.shape[1:] != first.shape[1:] for cube in cubes):
        raise DataError(
            f"{' and '.join(cube.name for cube in cubes)} differ in size. Name those of one size."
        )
    total, count = np.zeros(first.shape[1:]), np.zeros(first.shape[1:], np.int32)
    for cube, frames in zip(cubes, stop or map(len, cubes), strict=True):
        flip = first.recording.flip_on_sensor(cube.recording) if cube is not first else None
        for block in cube.blocks(1 + _BLOCK_PIXELS // total.size, stop=frames):
            block = (flip or Flip.NONE).apply(block)
            good = np.isfinite(block)
            total += block.sum(axis=0, dtype=float, where=good)
            count += good.sum(axis=0, dtype=np.int32)
    with np.errstate(invalid="ignore"):
        return replace(first, source=(total / count).astype(np.float32)[None], times=None)


def _times(cubes: list[Cube]) -> np.ndarray | None:
    """The times of all frames, if each cube has its own and a start of its own."""
    starts = [start for cube in cubes if (start := parse_time(cube.observation.time or ""))]
    times = [cube.times for cube in cubes if cube.times is not None]
    if not len(cubes) == len(times) == len(set(starts)):
        return None
    return np.concatenate(
        [each + (start - starts[0]).total_seconds() for each, start in zip(times, starts, strict=True)]
    )
