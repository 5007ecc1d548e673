"""``bispectrum measure``."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.imaging import finished
from napari_bispectrum.cli.inputs import Inputs, spectra_of
from napari_bispectrum.cli.options import AsJson, Overwrite
from napari_bispectrum.cli.outputs import Outputs, output_path, page_path
from napari_bispectrum.cli.summaries import say_companions, spectra_rows
from napari_bispectrum.cli.terminal import progress, say, say_columns, say_json
from napari_bispectrum.options import Options

if TYPE_CHECKING:
    from napari_bispectrum.measurement import Measurement
    from napari_bispectrum.recovery import Reconstruction
    from napari_bispectrum.spectra import Spectra


@dataclass(frozen=True, kw_only=True)
class Search(Group):
    """Keywords of `measure`."""

    panel = "Search"

    threshold: Annotated[
        float, Option(min=3, metavar="NUMBER", help="The significance that a companion needs.")
    ] = 5.5
    max_companions: Annotated[int, Option(min=1, metavar="COUNT", help="Stop when so many are found.")] = 15
    limb_darkening: Annotated[
        float, Option(min=0, max=1, metavar="NUMBER", help="Of a resolved disc, by the linear law.")
    ] = 0.0

    def run(self, spectra: "Spectra") -> "Measurement":
        from napari_bispectrum import measurement

        with progress("Measuring"):
            return measurement.measure(spectra, **self.given())

    def run_with_image(self, spectra: "Spectra") -> "tuple[Measurement, Reconstruction]":
        """The default image of stars is drawn from the default fit, which is then made only once."""
        from napari_bispectrum.recovery import Solver

        solver = Solver(spectra)
        with progress("Measuring"):
            found = solver.measure() if self == Search() else None
        (image,) = finished(solver, None, Options())
        return found or self.run(spectra), image


def measure(
    *,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            parser=output_path,
            metavar="PATH",
            help="Save the tables: .ecsv, .csv or .fits.",
        ),
    ] = None,
    report: Annotated[
        list[Path] | None,
        Option(
            parser=page_path, metavar="PATH", help="Write the one-page report: .png or .pdf. May be repeated."
        ),
    ] = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
    search: Search,
    inputs: Inputs,
) -> None:
    """Measure companions, diameters and the contrast curve."""
    from napari_bispectrum.measurement.result import table_paths
    from napari_bispectrum.report.text import remarks

    outputs = Outputs([*(table_paths(output) if output else ()), *(report or ())], overwrite)
    opened, files = inputs.open()
    outputs.check(files)

    spectra = spectra_of(opened)
    found, image = search.run_with_image(spectra) if report else (search.run(spectra), None)
    with outputs.writing():
        if report and image is not None:
            from napari_bispectrum.report import write_report

            write_report(report, spectra, found, image, overwrite=overwrite)
        if output:
            found.write(output, overwrite=overwrite)
    if as_json:
        say_json(found.to_dict())
        return
    say_columns([*spectra_rows(spectra), *outputs.rows()])
    say()
    say_companions(found)
    for line in remarks(found):
        say(line)
