"""From cubes to `Spectra`."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, warn
from napari_bispectrum.frames import Preparation
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import MatchCode, Use, as_cube, compare, flipped, product_type
from napari_bispectrum.notes import Note
from napari_bispectrum.recording import Recording
from napari_bispectrum.spectra.checks import check_reference
from napari_bispectrum.spectra.noise import NoiseModel
from napari_bispectrum.spectra.reading import Layout, Opened, Reader, open_cube
from napari_bispectrum.spectra.spectra import Spectra, calibrated, read_spectra
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS

# A reference of up to so many pixels is read while the target is, as much of a short cube's work is for one core.
# A longer one would gain little, and add to the memory (benchmarks/speed.py and benchmarks/memory.py).
_SHORT_CUBE = 2**24


def estimate_spectra(
    target: Any,
    reference: Any = None,
    *,
    radius: float | None = None,
    inner_radius: float | None = None,
    noise: NoiseModel | None = None,
    dark: Any = None,
    flat: Any = None,
    bad_pixels: Any = None,
    frames: slice | tuple[int, int] | None = None,
    crop: tuple[slice, slice] | tuple[int, int, int, int] | None = None,
    keep: float = 1.0,
    repair: bool = True,
    gamma: float = 1.0,
    like: Spectra | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Spectra:
    """Read the frames once, and keep their mean power spectrum and bispectrum.

    Parameters
    ----------
    target, reference
        Frames of the object and of a single star near it: a `Cube`, path, ndarray, ``NDData`` or dask array,
        `Spectra` or a file of them, or a list of these, which are added.
    radius
        The highest frequency of the bispectrum, in cycles across the field. By default, the cut-off.
    inner_radius
        The longest that a triplet's short side may be. By default about r₀/λ.
    noise
        The detector's noise. By default it is estimated from the frames.
    dark, flat, bad_pixels
        A frame or a cube to average, and a mask that is not zero at faulty pixels. They calibrate the
        reference too, if its frames have the same size.
    frames
        The part of each cube of the target to use, as a slice or (start, stop).
    crop
        The part of the target's frames to use, as (row slice, column slice) or (x0, y0, width, height).
    keep
        The fraction of frames to keep, the sharpest ones.
    repair
        Whether to find and repair hot pixels and cosmic rays.
    gamma
        The exponent of a gamma curve to undo: stored values are the light to this power. Video has about 0.45.
    like
        Spectra whose field and radii to adopt, so that the two can be added.
    progress
        Called with the frames read so far and their total. An exception that it raises stops the work.
    """
    preparation = Preparation(
        dark=dark,
        flat=flat,
        bad_pixels=bad_pixels,
        frames=frames,
        crop=crop,
        keep=keep,
        repair=repair,
        gamma=gamma,
    )
    targets, stars = opened_parts(target), [] if reference is None else opened_parts(reference)
    if not targets:
        raise DataError("No frames were given. Name at least one cube of the target.")
    like = like or next((item for item in targets if isinstance(item, Spectra)), None)
    # A mismatch should not wait for the end of the pass.
    first = (like or targets[0]).recording
    targets, notes = _lying_like(first, targets, Use.ADD)
    stars, star_notes = _lying_like(first, stars, Use.REFERENCE)
    total = sum(len(preparation.frame_range(cube)) for cube in targets if isinstance(cube, Cube))
    total += sum(len(cube) for cube in stars if isinstance(cube, Cube))
    reader = Reader(noise, progress, total, is_calibrated=bool(stars))

    cubes = [part for part in (*targets, *stars) if isinstance(part, Cube)]
    is_pair = len(targets) == len(stars) == 1 and len({id(cube.source) for cube in cubes}) == 2
    if is_pair and math.prod(cubes[1].shape) <= _SHORT_CUBE:
        spectra = _side_by_side(cubes[0], cubes[1], preparation, reader, radius, inner_radius, like)
    else:
        spectra = _added(targets, preparation, reader, radius, inner_radius, like)
        if stars:
            spectra = spectra.with_reference(_reference(stars, spectra, targets[0], preparation, reader))
    return replace(spectra, target_notes=(*spectra.target_notes, *map(warn, notes + star_notes)))


def _added(
    targets: list[Cube | Spectra],
    preparation: Preparation,
    reader: Reader,
    radius: float | None,
    inner_radius: float | None,
    like: Spectra | None,
) -> Spectra:
    spectra = None
    for item in targets:
        if isinstance(item, Cube):
            item = reader.read(item, preparation, radius, inner_radius, like)
        else:
            item = item.with_radius(radius, inner_radius)
        like = like or item
        spectra = item if spectra is None else spectra + item
    assert spectra is not None
    return spectra


def _side_by_side(
    target: Cube,
    star: Cube,
    preparation: Preparation,
    reader: Reader,
    radius: float | None,
    inner_radius: float | None,
    like: Spectra | None,
) -> Spectra:
    """Read the reference on another thread. Its warnings and its progress follow the target's, on this one."""
    held: list[Note] = []
    started: list[Future[tuple[Spectra, list[Note]]]] = []

    def hold(note: Note) -> Note:
        held.append(note)
        return note

    def read_star(layout: Layout) -> tuple[Spectra, list[Note]]:
        quiet = replace(reader, progress=None, issue=hold)
        opened = early.result() if layout.shape == likely else None
        read = _read_star(star, layout, target.instrument, own, quiet, opened)
        return read, check_reference(read.target_sums, target.instrument, read.name)

    def start(layout: Layout) -> None:
        started.append(beside.submit(read_star, layout))

    # The field is seldom smaller than the frames of so short a cube, so the reference need not wait to be told.
    rows, columns = preparation.region(target)
    likely = like.shape if like else (rows.stop - rows.start, columns.stop - columns.start)
    own = _prepared_like(target, star, preparation)
    with ThreadPoolExecutor(1, thread_name_prefix="bispectrum-reference") as beside:
        early = beside.submit(open_cube, star, own, likely, 0, target.instrument)
        spectra = reader.read(target, preparation, radius, inner_radius, like, announce=start)
    reference, faults = started[0].result()
    for note in held:
        warn(note)
    if reader.progress:
        reader.progress(reader.total, reader.total)
    return calibrated(spectra, reference, faults)


def _lying_like(
    first: Recording, parts: list[Cube | Spectra], use: Use
) -> tuple[list[Cube | Spectra], list[Note]]:
    """The parts, with any cube flipped that has to be, and notes of that. Other differences are noted on adding."""
    turned, notes = [], []
    for part in parts:
        found = compare(first, part.recording, use).checked()
        if found.flip and isinstance(part, Cube):
            part = flipped(part, found.flip)
            notes += [note for note in found.notes if note.code == MatchCode.TURNED]
        turned.append(part)
    return turned, notes


def _reference(
    stars: list[Cube | Spectra],
    spectra: Spectra,
    target: Cube | Spectra,
    preparation: Preparation,
    reader: Reader,
) -> Spectra:
    """The spectra of all cubes of the reference, in the field of any saved ones, or else in the target's."""
    saved = [star for star in stars if isinstance(star, Spectra)]
    like, total = saved[0] if saved else spectra, None
    for star in stars:
        if isinstance(star, Cube):
            star = _read_star(
                star, like, spectra.instrument, _prepared_like(target, star, preparation), reader
            )
        elif star.shape != like.shape:
            raise DataError(f"The references {like.name} and {star.name} differ in size. Give one of them.")
        if total is None:
            total = star
        else:
            # References keep to the camera, so their places on the sky are no reason to turn or refuse them.
            total += replace(
                star,
                instrument=_oriented_as(star.instrument, total.instrument),
                observation=total.observation,
            )
    assert total is not None
    return total


def _prepared_like(target: Cube | Spectra, star: Cube, preparation: Preparation) -> Preparation:
    """What of the target's preparation holds for its reference."""
    own = replace(preparation, frames=None, crop=None)
    if isinstance(target, Cube) and star.shape[1:] != target.shape[1:]:
        own = replace(own, dark=None, flat=None, bad_pixels=None)
    return own


def _read_star(
    star: Cube,
    like: Spectra | Layout,
    optics: Instrument,
    preparation: Preparation,
    reader: Reader,
    opened: Opened | None = None,
) -> Spectra:
    return reader.read(
        star, preparation, like.radius, REFERENCE_INNER_RADIUS, like, optics=optics, opened=opened
    )


def _oriented_as(instrument: Instrument, other: Instrument) -> Instrument:
    return replace(
        instrument, north_angle=other.north_angle, mirrored=other.mirrored, pier_side=other.pier_side
    )


def opened_parts(source: Any) -> list[Cube | Spectra]:
    """Cubes and spectra, one for each part of a list; but a list of single frames is one cube."""
    if isinstance(source, Spectra):
        return [source]
    if isinstance(source, str | PathLike) and Path(source).is_file() and product_type(source) == "SPECTRA":
        return [read_spectra(source)]
    if not isinstance(source, list | tuple):
        return [as_cube(source)]
    parts = [opened for part in source for opened in opened_parts(part)]
    if len(parts) > 1 and all(isinstance(part, Cube) and len(part) == 1 for part in parts):
        return [as_cube(source)]
    return parts
