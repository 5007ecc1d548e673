"""A worker's steps: a cube to sums, sums to products, and a wide field to products.

None touches the output folder.
"""

import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.errors import BispectrumWarning
from napari_bispectrum.frames import Preparation
from napari_bispectrum.measurement import catalogue_rows
from napari_bispectrum.mosaic import make_mosaic, needs_tiles
from napari_bispectrum.observing.advice import forecast_record
from napari_bispectrum.observing.disk import NoRoomError
from napari_bispectrum.observing.groups import Part
from napari_bispectrum.observing.reading import calibrated, notes_on, open_part
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.rows import IMAGE, MEASUREMENT, REPORT, findings, measured
from napari_bispectrum.recovery import Solver
from napari_bispectrum.spectra import Spectra, estimate_spectra
from napari_bispectrum.spectra.spectra import SMALLEST_RADIUS
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS

#: Called now and then. It stops the step by raising.
Check = Callable[..., None]


class Stopped(BaseException):
    """Ends a step that is no longer wanted. It is no Exception, so that no file is blamed for it."""


class WideField(Exception):
    """A cube that was taken for one patch has to be restored in tiles."""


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
    """The spectra of a series, from frame ``start`` if it grows. A wide field raises `WideField`."""
    series, cube, options = part.series, open_part(part, recipe), recipe.uncalibrated
    if part.role == "reference":
        # It serves targets of any radius, and its phase needs only the triplets with the shortest sides.
        options |= {"radius": None, "inner_radius": REFERENCE_INNER_RADIUS, "frames": None, "crop": None}
    elif start == 0 and needs_tiles(
        cube, tiles=recipe.tiles, frames=options.get("frames"), crop=options.get("crop")
    ):
        raise WideField
    numbers = Preparation(frames=options.get("frames")).frame_range(cube)
    if series.is_growing:
        numbers = numbers[bisect_left(numbers, start) : bisect_left(numbers, series.frames)]
    options["frames"] = (
        None if numbers == range(len(cube)) else slice(numbers.start, numbers.stop, numbers.step)
    )
    options |= vars(pattern) if pattern else {}
    spectra, notes = calibrated(partial(estimate_spectra, cube, progress=check, **options), part, recipe)
    return replace(spectra, target_notes=notes_on(series, cube, (*notes, *spectra.target_notes)))


def make_products(spectra: Spectra, recipe: Recipe, check: Check = carry_on) -> Outcome:
    """The image, the measurement and the report."""
    from napari_bispectrum.report import write_report

    solver = Solver(spectra)
    halves: list[Callable[[], Any]] = [
        partial(solver.reconstruct, callback=check, **recipe.solving),
        solver.measure,
    ]
    result, measurement = in_threads(lambda half: half(), halves)
    notes = tuple(dict.fromkeys((*measurement.notes, *result.notes)))
    check()

    def write(folder: Path) -> None:
        result.write(folder / IMAGE)
        measurement.write(folder / MEASUREMENT)
        write_report(folder / REPORT, spectra, measurement, result)

    found = findings(spectra, notes, result.verdict) | measured(measurement)
    details = {"catalogue": catalogue_rows(measurement), "forecast": forecast_record(measurement.forecast)}
    return Outcome(found, _files_of(write), details)


def restore_field(part: Part, recipe: Recipe, check: Check = carry_on) -> Outcome:
    """The image of a wide field, as FITS and TIFF, and a picture of it beside the mean of its frames."""
    from napari_bispectrum.report.preview import write_preview

    cube, cleaning = open_part(part, recipe), {each.name for each in fields(Preparation)}
    options = {name: value for name, value in recipe.uncalibrated.items() if name in cleaning} | recipe.tiling
    options["colour"] = in_colour = bool(options.get("colour") and cube.channel)
    restore = partial(
        make_mosaic,
        cube,
        tile=None if recipe.tiles == "auto" else int(recipe.tiles),
        progress=check,
        **options,
    )
    mosaic, notes = calibrated(restore, part, recipe, in_colour=in_colour)
    mosaic = replace(mosaic, notes=notes_on(part.series, cube, (*part.notes, *notes, *mosaic.notes)))

    def write(folder: Path) -> None:
        mosaic.write(folder / IMAGE)
        mosaic.write((folder / IMAGE).with_suffix(".tif"))
        write_preview(folder / REPORT, mosaic)

    return Outcome(findings(mosaic, mosaic.notes, mosaic.verdict), _files_of(write))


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
