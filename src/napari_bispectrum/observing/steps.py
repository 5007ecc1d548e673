"""A worker's two steps: a cube to sums, and sums to products. Neither touches the output folder."""

import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import BispectrumWarning, DataError
from napari_bispectrum.frames import Preparation, master_frame
from napari_bispectrum.io import FileCode, flipped, read_cube
from napari_bispectrum.measurement import catalogue_rows, measure
from napari_bispectrum.observing.advice import forecast_record
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.disk import NoRoomError
from napari_bispectrum.observing.groups import Part
from napari_bispectrum.observing.recipe import CALIBRATIONS, Recipe
from napari_bispectrum.observing.rows import IMAGE, MEASUREMENT, REPORT, findings, reworded
from napari_bispectrum.observing.series import Series
from napari_bispectrum.parallel import in_threads
from napari_bispectrum.recovery import reconstruct
from napari_bispectrum.spectra import Spectra, estimate_spectra
from napari_bispectrum.spectra.spectra import SMALLEST_RADIUS
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS

#: Called now and then. It stops the step by raising.
Check = Callable[..., None]


class Stopped(BaseException):
    """Ends a step that is no longer wanted. It is no Exception, so that no file is blamed for it."""


@dataclass(frozen=True)
class Outcome:
    """The fields of a `NightRow` that a reduction finds, and the contents of its files by name."""

    findings: dict[str, Any]
    files: dict[str, bytes]
    #: What else the store keeps of it, fit for JSON: its ``catalogue`` rows and its ``forecast``.
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Pattern:
    """The field and radii of some spectra, which is all that a later cube needs to be added to them."""

    like: Spectra
    radius: float
    inner_radius: float

    @classmethod
    def of(cls, spectra: Spectra) -> "Pattern":
        return cls(spectra.with_radius(SMALLEST_RADIUS, 1), spectra.radius, spectra.inner_radius)


def carry_on(*_: object) -> None:
    """The `Check` of a step that nothing stops."""


def sum_cube(
    part: Part, recipe: Recipe, pattern: Pattern | None = None, start: int = 0, check: Check = carry_on
) -> Spectra:
    """The spectra of a series, from frame ``start`` if it grows. An unfit dark or flat is left out."""
    series, options = part.series, dict(recipe.summing)
    cube = _as_planned(series.open(recipe.reading), part)
    if part.role == "reference":
        # It serves targets of any radius, and its phase needs only the triplets with the shortest sides.
        options |= {"radius": None, "inner_radius": REFERENCE_INNER_RADIUS, "frames": None, "crop": None}
    numbers = Preparation(frames=options.get("frames")).frame_range(cube)
    if series.is_growing:
        numbers = numbers[bisect_left(numbers, start) : bisect_left(numbers, series.frames)]
    options["frames"] = (
        None if numbers == range(len(cube)) else slice(numbers.start, numbers.stop, numbers.step)
    )
    options |= vars(pattern) if pattern else {}

    notes = []
    if series.frames < len(cube):
        notes.append(
            FileCode.CUT_SHORT.note(f"{series.name} is cut short, or ends in frames that are empty.")
        )
    given = {name: options.pop(name) for name in CALIBRATIONS if name in options}
    matched = {name: found for name, found in (("dark", part.darks), ("flat", part.flats)) if found}
    try:
        layout = tuple(item for item in recipe.reading.items() if item[0] in ("channel", "byte_order"))
        masters: dict[str, Any] = {name: _master(found, layout) for name, found in matched.items()}
        masters |= {name: read_cube(paths, **dict(layout)) for name, paths in given.items()}
        spectra = estimate_spectra(cube, progress=check, **options, **masters)
    except DataError as error:
        if not (given or matched):
            raise
        spectra = estimate_spectra(cube, progress=check, **options)
        notes.append(NightCode.UNCALIBRATED.note(f"{series.name} is reduced without dark or flat. {error}"))
    # That a growing file is cut short is no news.
    kept = () if series.is_growing else (*notes, *cube.notes)
    others = (note for note in spectra.target_notes if note not in cube.notes)
    return replace(
        spectra, target_notes=tuple(reworded(note, series.without_folder) for note in (*kept, *others))
    )


def _as_planned(cube: Cube, part: Part) -> Cube:
    """The cube lying as the plan has it, and under the plan's target, role and filter."""
    band, role = (
        cube.instrument.filter and part.recording.instrument.filter,
        cube.observation.role and part.role,
    )
    cube = replace(
        cube,
        instrument=replace(cube.instrument, filter=band),
        observation=replace(cube.observation, target=part.target, role=role),
    )
    return flipped(cube, part.flip)


@lru_cache(maxsize=6)
def _master(found: tuple[Series, ...], layout: tuple[tuple[str, Any], ...]) -> Cube:
    """The mean of some darks or flats, kept so that they are not read again for every cube."""
    return master_frame([series.open(dict(layout)) for series in found], [series.frames for series in found])


def make_products(spectra: Spectra, recipe: Recipe, check: Check = carry_on) -> Outcome:
    """The image, the measurement and the report."""
    from napari_bispectrum.report import write_report

    halves: list[Callable[[Spectra], Any]] = [partial(reconstruct, callback=check, **recipe.solving), measure]
    result, measurement = in_threads(lambda half: half(spectra), halves)
    check()

    def write(folder: Path) -> None:
        result.write(folder / IMAGE)
        measurement.write(folder / MEASUREMENT)
        write_report(folder / REPORT, spectra, measurement, result.restored)

    details = {"catalogue": catalogue_rows(measurement), "forecast": forecast_record(measurement.forecast)}
    return Outcome(findings(spectra, measurement), _files_of(write), details)


def _files_of(write: Callable[[Path], None]) -> dict[str, bytes]:
    """What is written to an empty folder, by name."""
    try:
        with tempfile.TemporaryDirectory(prefix="bispectrum-") as name:
            write(Path(name))
            return {path.name: path.read_bytes() for path in sorted(Path(name).iterdir())}
    except OSError as error:  # Neither NumPy nor astropy gives the number of a full disk's error.
        raise NoRoomError("The disk that holds temporary files is full, or cannot be written to.") from error


def silence_warnings() -> None:
    """A night's warnings are shown in its rows, and need not be printed as well."""
    warnings.simplefilter("ignore", BispectrumWarning)
