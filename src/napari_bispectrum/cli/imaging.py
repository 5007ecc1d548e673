"""``bispectrum reconstruct`` and ``bispectrum spectra``."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from napari_bispectrum.cli.groups import Flags
from napari_bispectrum.cli.inputs import Inputs, spectra_of
from napari_bispectrum.cli.options import Overwrite
from napari_bispectrum.cli.outputs import Outputs, fits_path, output_path, split_ending
from napari_bispectrum.cli.series import writing_series
from napari_bispectrum.cli.summaries import result_rows, spectra_rows
from napari_bispectrum.cli.terminal import progress, say, say_columns
from napari_bispectrum.errors import SettingError
from napari_bispectrum.options import Options, Stage, names

if TYPE_CHECKING:
    from collections.abc import Iterator

    from napari_bispectrum.mosaic import Mosaic
    from napari_bispectrum.recovery import Reconstruction
    from napari_bispectrum.spectra.inputs import Inputs as Opened

# The radius is among the flags of the inputs, since other commands have it too.
_AFTER_SPECTRA = [name for name in names(Stage.SOLVER, Stage.TILES) if name != "radius"]


def image_path(text: str) -> Path:
    return output_path(text) if text.lower().endswith((".tif", ".tiff", ".png")) else fits_path(text)


def reconstruct(
    *,
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            parser=image_path,
            metavar="IMAGE.fits",
            help="The image: FITS, or 16-bit .tif or .png.",
        ),
    ],
    mean: Annotated[
        Path | None, Option(parser=image_path, metavar="PATH", help="Write the aligned mean too, likewise.")
    ] = None,
    preview: Annotated[bool, Option("--preview", help="Write a PNG of the same name beside it.")] = False,
    north_up: Annotated[bool, Option("--north-up", help="Turn the image to north up, east left.")] = False,
    save_spectra: Annotated[
        Path | None,
        Option(parser=fits_path, metavar="PATH", help="Keep the spectra, to use in place of the cubes."),
    ] = None,
    overwrite: Overwrite = False,
    options: Annotated[Options, Flags(_AFTER_SPECTRA)],
    inputs: Inputs,
) -> None:
    """Recover a sharp image: of stars or a small body, or of a wide field in tiles."""
    if save_spectra and options.changed(tiles=None if options.tiles == "off" else options.tiles).given(
        Stage.TILES
    ):
        raise SettingError("Tiles make no spectra. Leave out --save-spectra, or the options for wide fields.")
    opened, files = inputs.open(**options.given() | {"tiles": "off" if save_spectra else options.tiles})
    wanted = {"image": output, "mean": mean, "preview": preview_path(output) if preview else None}
    paths = {role: _numbered(path, opened) for role, path in wanted.items() if path}
    sets = [dict(zip(paths, own, strict=True)) for own in zip(*paths.values(), strict=True)]
    outputs = Outputs(
        [*(path for own in sets for path in own.values()), *filter(None, [save_spectra])], overwrite
    )
    outputs.check(files)
    if north_up and not _has_north(opened):
        raise SettingError(
            f"North is not known for {opened.targets[0].name}. --north-up needs --north-angle."
        )
    is_series, summaries = paths["image"] != [output], []
    with writing_series(outputs, sets, files) if is_series else outputs.writing() as note_written:
        for result, own in zip(finished(opened.targets, opened.stars, opened.options), sets, strict=True):
            if save_spectra:
                result.spectra.write(save_spectra, overwrite=overwrite)
            _write(result, own, north_up, overwrite)
            if note_written:
                note_written(result)
            summaries.append(result_rows(result))
    for rows in summaries[:-1]:
        say_columns(rows)
        say()
    say_columns([*summaries[-1], *outputs.rows()])


def finished(target: Any, reference: Any, options: Options) -> "Iterator[Any]":
    """The finished results of `reduce`, with a progress bar on the way to them."""
    from napari_bispectrum.recovery import Reconstruction
    from napari_bispectrum.reduction import reduce

    with (
        progress("Reading frames") as update,
        closing(reduce(target, reference, options, progress=update)) as steps,
    ):
        for step in steps:
            if isinstance(step, Reconstruction):
                update(0, description=f"Reconstructing: iteration {step.iterations}")
            if getattr(step, "verdict", None):
                yield step


def _has_north(opened: "Opened") -> bool:
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.io.products.placing import mosaic_wcs
    from napari_bispectrum.io.products.turning import with_north

    first = opened.targets[0]
    if isinstance(first, Cube):
        return (
            with_north(first.instrument, mosaic_wcs(first, opened.options.region(first))).north_angle
            is not None
        )
    return first.instrument.north_angle is not None


def _numbered(path: Path, opened: "Opened") -> list[Path]:
    """The path itself, or one for each window: moon-001.fits, moon-002.fits and so on."""
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.io import as_cube
    from napari_bispectrum.mosaic import windows

    if opened.options.window is None or not all(isinstance(part, Cube) for part in opened.targets):
        return [path]
    count, (stem, ending) = len(windows(as_cube(opened.targets), opened.options)), split_ending(path)
    digits = max(len(str(count)), 3)
    return [path.with_name(f"{stem}-{number:0{digits}}{ending}") for number in range(1, count + 1)]


def _write(
    result: "Reconstruction | Mosaic", paths: dict[str, Path], north_up: bool, overwrite: bool
) -> None:
    """The image, and the mean and the preview if they have paths."""
    if "preview" in paths:
        from napari_bispectrum.report.preview import write_preview

        write_preview(paths["preview"], result, overwrite=overwrite)
    if "mean" in paths:
        result.write_mean(paths["mean"], overwrite=overwrite, north_up=north_up)
    result.write(paths["image"], overwrite=overwrite, north_up=north_up)


def spectra(
    *,
    output: Annotated[
        Path, Option("--output", "-o", parser=fits_path, metavar="SPECTRA.fits", help="The file to write.")
    ],
    overwrite: Overwrite = False,
    inputs: Inputs,
) -> None:
    """Save the spectra, to use in place of the cubes."""
    (opened, files), outputs = inputs.open(), Outputs([output], overwrite)
    outputs.check(files)
    found = spectra_of(opened)
    radii = ("Radius", f"{found.radius:g}, with an inner radius of {found.inner_radius:g}")
    rows = [*spectra_rows(found), radii, *outputs.rows()]
    with outputs.writing():
        found.write(output, overwrite=overwrite)
    say_columns(rows)


def preview_path(image: Path) -> Path:
    stem, ending = split_ending(image)
    return image.parent / f"{stem}{'-preview' * (ending.lower() == '.png')}.png"
