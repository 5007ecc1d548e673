"""``bispectrum demo``."""

import os
import tempfile
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Option

from napari_bispectrum.cli.inputs import spectra_of
from napari_bispectrum.cli.measuring import Search
from napari_bispectrum.cli.options import Overwrite
from napari_bispectrum.cli.outputs import Outputs, output_path
from napari_bispectrum.cli.simulating import observe, simulated_paths, truth_rows
from napari_bispectrum.cli.summaries import result_rows, say_companions
from napari_bispectrum.cli.terminal import say, say_columns
from napari_bispectrum.options import Options

FOLDER = "bispectrum-demo"
# dx, dy and Δm. Both stars are well within the seeing disc, which is 41 pixels wide.
COMPANIONS = [(11.3, 6.4, 1.2), (-8.6, 17.2, 3.0)]
OBSERVATION = {"frames": 200, "shape": 192, "north_angle": "25deg"}


def demo(
    *,
    output: Annotated[
        Path | None,
        Option("--output", "-o", parser=output_path, metavar="FOLDER", help=f"By default, a new {FOLDER}."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a triple star, and reduce it to a report."""
    from napari_bispectrum.measurement.result import table_paths
    from napari_bispectrum.report import write_report
    from napari_bispectrum.report.preview import write_preview
    from napari_bispectrum.spectra.inputs import open_inputs

    folder = output or _usual_folder(overwrite)
    target, reference, truth = simulated_paths(folder)
    image, preview, tables = folder / "image.fits", folder / "image.png", folder / "companions.ecsv"
    pages = [folder / "report.pdf", folder / "report.png"]
    outputs = Outputs(
        [target, reference, truth, image, preview, *table_paths(tables), *pages], overwrite, folder
    )
    outputs.check()

    simulation = observe(COMPANIONS, **OBSERVATION)
    with outputs.writing():
        simulation.write(folder, overwrite=overwrite)
        spectra = spectra_of(open_inputs(target, reference, Options()))
        found, result = Search().run_with_image(spectra)
        result.write(image, overwrite=overwrite)
        found.write(tables, overwrite=overwrite)
        write_preview(preview, result, overwrite=overwrite)
        write_report(pages, spectra, found, result, overwrite=overwrite)
    say_columns([*truth_rows(simulation), *result_rows(result), *outputs.rows()])
    say()
    say_companions(found)
    say(f"\nThe one-page report is {pages[-1]}")


def _usual_folder(overwrite: bool) -> Path:
    """A folder that holds no earlier demo: here, or among the temporary files if this one is read-only."""
    if not os.access(".", os.W_OK):
        return Path(tempfile.mkdtemp(prefix=f"{FOLDER}-"))
    names = (Path(FOLDER if number == 1 else f"{FOLDER}-{number}") for number in count(1))
    return next(name for name in names if overwrite or not name.exists())
