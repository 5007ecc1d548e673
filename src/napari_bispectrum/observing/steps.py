"""A worker's steps: a cube to sums, sums to products, and a wide field to products.

None touches the output folder.
"""

import tempfile
import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_bispectrum.compute.threads import together
from napari_bispectrum.errors import BispectrumWarning
from napari_bispectrum.measurement import catalogue_rows
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.observing.advice import forecast_record
from napari_bispectrum.observing.disk import NoRoomError
from napari_bispectrum.observing.groups import Part
from napari_bispectrum.observing.reading import calibrated, notes_on, open_part
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.rows import IMAGE, MEASUREMENT, REPORT, findings, measured
from napari_bispectrum.options import Options, Stage
from napari_bispectrum.recovery import Solver
from napari_bispectrum.reduction import reduce
from napari_bispectrum.spectra import Spectra
from napari_bispectrum.spectra.static_phase import REFERENCE_INNER_RADIUS
from napari_bispectrum.spectra.triplets import SMALLEST_RADIUS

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


def carry_on(*_: object) -> None:
    """The `Check` of a step that nothing stops."""


def pattern_of(spectra: Spectra) -> dict[str, Any]:
    """The options by which later cubes get the field, orientation and radii of some spectra, small enough to send."""
    radii = {"spectra_radius": spectra.radius, "inner_radius": spectra.inner_radius}
    return {"like": spectra.with_radius(SMALLEST_RADIUS, 1), **radii}


def sum_cube(
    part: Part, recipe: Recipe, pattern: dict[str, Any] | None = None, start: int = 0, check: Check = carry_on
) -> Spectra:
    """The spectra of a series, from frame ``start`` if it grows. A wide field raises `WideField`.

    With the `pattern_of` other spectra, they can be added to those.
    """
    series, cube, options = part.series, open_part(part, recipe), recipe.options.changed(colour=None)
    if part.role == "reference":
        # It serves targets of any radius, and its phase needs only the triplets with the shortest sides.
        options = options.changed(
            spectra_radius="auto", inner_radius=REFERENCE_INNER_RADIUS, frames=None, crop=None
        )
    if series.is_growing:
        numbers = options.frame_range(cube)
        numbers = numbers[bisect_left(numbers, start) : bisect_left(numbers, series.frames)]
        options = options.changed(frames=slice(numbers.start, numbers.stop, numbers.step))
    if part.role == "reference" or start:
        options = options.changed(tiles="off")

    def first_step(options: Options) -> Spectra:
        with closing(reduce(cube, None, options, progress=check, frames_decide=True)) as steps:
            if not isinstance(step := next(steps), Spectra):
                raise WideField
        return step

    spectra, notes = calibrated(first_step, options.changed(**pattern or {}), part, recipe)
    return replace(spectra, target_notes=notes_on(series, cube, (*notes, *spectra.target_notes)))


def make_products(spectra: Spectra, recipe: Recipe, check: Check = carry_on) -> Outcome:
    """The image, the measurement and the report."""
    from napari_bispectrum.report import write_report

    solver = Solver(spectra)
    result, measurement = together(lambda: _last(reduce(solver, None, recipe.options), check), solver.measure)
    notes = tuple(dict.fromkeys((*measurement.notes, *result.notes)))
    check()

    def write(folder: Path) -> None:
        result.write(folder / IMAGE)
        measurement.write(folder / MEASUREMENT)
        write_report(folder / REPORT, spectra, measurement, result)

    found = findings(result.frames, result, notes, result.verdict) | measured(measurement)
    details = {"catalogue": catalogue_rows(measurement), "forecast": forecast_record(measurement.forecast)}
    return Outcome(found, _files_of(write), details)


def restore_field(part: Part, recipe: Recipe, check: Check = carry_on) -> Outcome:
    """The image of a wide field, as FITS and TIFF, and a picture of it beside the mean of its frames."""
    from napari_bispectrum.report.preview import write_preview

    cube = open_part(part, recipe)

    def restore(options: Options) -> Mosaic:
        return _last(reduce(cube, None, options, progress=check), check)

    # The frames have decided already, and a strength asks for tiles.
    strength = 1.0 if recipe.options.strength is None else recipe.options.strength
    options = recipe.options.only(Stage.FRAMES, Stage.TILES)
    options = options.changed(strength=strength, colour=bool(options.colour and cube.channel))
    mosaic, notes = calibrated(restore, options, part, recipe)
    mosaic = replace(mosaic, notes=notes_on(part.series, cube, (*part.notes, *notes, *mosaic.notes)))

    def write(folder: Path) -> None:
        mosaic.write(folder / IMAGE)
        mosaic.write((folder / IMAGE).with_suffix(".tif"))
        write_preview(folder / REPORT, mosaic)

    return Outcome(findings(mosaic.frames, mosaic, mosaic.notes, mosaic.verdict), _files_of(write))


def _last(steps: Iterable[Any], check: Check) -> Any:
    for step in steps:
        check(step)
    return step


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
