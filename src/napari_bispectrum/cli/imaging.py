"""``bispectrum reconstruct`` and ``bispectrum spectra``."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.inputs import Inputs
from napari_bispectrum.cli.options import Overwrite
from napari_bispectrum.cli.outputs import Outputs, fits_path, output_path
from napari_bispectrum.cli.summaries import image_rows, mosaic_rows, spectra_rows
from napari_bispectrum.cli.terminal import progress, say, say_columns
from napari_bispectrum.cli.tiling import Tiles, split_ending
from napari_bispectrum.errors import DataError, SettingError

if TYPE_CHECKING:
    from napari_bispectrum import recovery
    from napari_bispectrum.cube import Cube
    from napari_bispectrum.instrument import Instrument
    from napari_bispectrum.mosaic import Mosaic
    from napari_bispectrum.recovery import Reconstruction
    from napari_bispectrum.spectra import Spectra


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def image_path(text: str) -> Path:
    return output_path(text) if text.lower().endswith((".tif", ".tiff", ".png")) else fits_path(text)


def weight(text: str) -> float | str:
    if text != "auto" and isinstance(number_or_text(text), str):
        raise BadParameter(f"give auto or a number, such as 0.1, not {text!r}.")
    return number_or_text(text)


@dataclass(frozen=True, kw_only=True)
class Solver(Group):
    """Keywords of `reconstruct`, and ``support``."""

    panel = "Solver (what is left out is chosen from the data)"

    objective: Annotated[
        str | None, Option(metavar="NAME", help="joint, e2-image, e1-image, e2-phase or e1-phase.")
    ] = None
    method: Annotated[str | None, Option(metavar="NAME", help="lbfgs, pgn, pgd, gn, gd or recursive.")] = None
    regularizer: Annotated[
        str | None, Option(metavar="NAME", help="tv, sparse, gradient, positivity or none.")
    ] = None
    alpha: Annotated[Any, Option(parser=weight, metavar="NUMBER", help="The regularizer's weight.")] = "auto"
    start: Annotated[
        str | None,
        Option(metavar="NAME|PATH", help="recursive, projection, error-reduction or an earlier image."),
    ] = None
    lower: Annotated[
        Any,
        Option(parser=number_or_text, metavar="NUMBER|PATH", help="Least counts in a pixel; 0 by default."),
    ] = None
    upper: Annotated[
        Any, Option(parser=number_or_text, metavar="NUMBER|PATH", help="Most counts in a pixel.")
    ] = None
    support: Annotated[
        str | None, Option(metavar="PATH", help="A mask of the image, zero where it must be dark.")
    ] = None
    max_iterations: Annotated[
        int | None, Option(min=0, metavar="COUNT", help="Replaces the method's own limit.")
    ] = None
    uncertainty: Annotated[
        bool, Option("--uncertainty", help="Add an error map and the resolution reached.")
    ] = False

    def check(self) -> None:
        """Refuse a combination that makes no sense before any frame is read."""
        from napari_bispectrum.recovery.settings import choose_settings

        choose_settings(self.objective, self.method, self.regularizer, self.alpha, 0, is_stars=False)

    def open_images(self) -> "dict[str, Cube]":
        """The files that options name, by option."""
        from napari_bispectrum.recovery.starts import STARTS

        names = {option: getattr(self, option) for option in ("start", "lower", "upper", "support")}
        if self.start in STARTS:
            del names["start"]
        elif self.start and not Path(self.start).suffix and not Path(self.start).exists():
            raise SettingError(
                f"There is no start {self.start!r}. Give {', '.join(STARTS)} or an image file."
            )
        return {option: read_image(name) for option, name in names.items() if isinstance(name, str)}

    def keywords(self, images: "dict[str, Cube]", spectra: "Spectra") -> dict[str, Any]:
        import numpy as np

        keywords = self.given() | {
            option: _pixels(option, image, spectra) for option, image in images.items()
        }
        if "support" in keywords:
            is_inside = np.nan_to_num(keywords.pop("support")) != 0
            keywords["lower"] = np.where(is_inside, keywords.get("lower", 0), 0)
            keywords["upper"] = np.where(is_inside, keywords.get("upper", np.inf), 0)
        return keywords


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
    solver: Solver,
    tiles: Tiles,
    inputs: Inputs,
) -> None:
    """Recover a sharp image: of stars or a small body, or of a wide field in tiles."""
    from napari_bispectrum import recovery

    solver.check()
    opened, images = inputs.open(), solver.open_images()
    is_wide = tiles.are_needed(opened, solver.given(), saves_spectra=save_spectra is not None)
    wanted = {"image": output, "mean": mean, "preview": preview_path(output) if preview else None}
    paths = {role: tiles.numbered(path, opened) for role, path in wanted.items() if path}
    sets = [dict(zip(paths, own, strict=True)) for own in zip(*paths.values(), strict=True)]
    outputs = Outputs(
        [*(path for own in sets for path in own.values()), *filter(None, [save_spectra])], overwrite
    )
    outputs.check([*opened.files, *(path for image in images.values() for path in image.paths)])
    if north_up and opened.targets[0].instrument.north_angle is None:
        raise SettingError(
            f"North is not known for {opened.targets[0].name}. --north-up needs --north-angle."
        )

    summaries = []
    with outputs.writing():
        if is_wide:
            for mosaic, own in zip(tiles.mosaics(opened), sets, strict=True):
                _write(mosaic, own, north_up, overwrite)
                summaries.append(mosaic_rows(mosaic))
        else:
            spectra = opened.spectra()
            result = recover(
                recovery.Solver(spectra), radius=inputs.radii.radius, **solver.keywords(images, spectra)
            )
            if save_spectra:
                spectra.write(save_spectra, overwrite=overwrite)
            _write(result, sets[0], north_up, overwrite)
            summaries.append([*spectra_rows(spectra), *image_rows(result)])
    for rows in summaries[:-1]:
        say_columns(rows)
        say()
    say_columns([*summaries[-1], *outputs.rows()])


def _write(
    result: "Reconstruction | Mosaic", paths: dict[str, Path], north_up: bool, overwrite: bool
) -> None:
    """The image, and the mean and the preview if they have paths."""
    from napari_bispectrum.mosaic import Mosaic
    from napari_bispectrum.mosaic.files import MEAN_FORMAT_VERSION, SkyImage, is_picture
    from napari_bispectrum.spectra.provenance import product_cards

    source, centre = (result, result.centre) if isinstance(result, Mosaic) else (result.spectra, None)

    def write_plain(image: Any, path: Path) -> None:
        on_sky = SkyImage(image, source.instrument, source.observation, centre, north_up=north_up)
        on_sky.write(path, product_cards("MEAN", MEAN_FORMAT_VERSION, source.frames), overwrite=overwrite)

    if "preview" in paths:
        from napari_bispectrum.report.preview import write_preview

        write_preview(paths["preview"], result, overwrite=overwrite)
    if "mean" in paths:
        write_plain(result.aligned_mean, paths["mean"])
    if is_picture(paths["image"]):
        write_plain(result.restored, paths["image"])
    else:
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
    opened, outputs = inputs.open(), Outputs([output], overwrite)
    outputs.check(opened.files)
    found = opened.spectra()
    radii = ("Radius", f"{found.radius:g}, with an inner radius of {found.inner_radius:g}")
    rows = [*spectra_rows(found), radii, *outputs.rows()]
    with outputs.writing():
        found.write(output, overwrite=overwrite)
    say_columns(rows)


def recover(solver: "recovery.Solver", **keywords: Any) -> "Reconstruction":
    """`Solver.reconstruct`, with a progress bar."""
    with progress("Reconstructing") as update:

        def show(iterate: "Reconstruction") -> None:
            update(0, description=f"Reconstructing: iteration {iterate.iterations}")

        return solver.reconstruct(**keywords, callback=show)


def preview_path(image: Path) -> Path:
    stem, ending = split_ending(image)
    return image.parent / f"{stem}{'-preview' * (ending.lower() == '.png')}.png"


def read_image(name: str) -> "Cube":
    """One image, as a cube of one frame."""
    from napari_bispectrum.io import product_type, read_cube

    image = read_cube(name, hdu=0 if product_type(name) in ("IMAGE", "MOSAIC") else None)
    if len(image) != 1:
        raise DataError(f"{name} holds {len(image)} frames. Give one image.")
    return image


def _pixels(option: str, image: "Cube", spectra: "Spectra") -> Any:
    """An image's pixels, if they lie as those of the result do."""
    if _is_north_up(image.instrument) and not _is_north_up(spectra.instrument, or_unknown=True):
        raise DataError(
            f"{image.name} is north up, but the frames are not. For --{option}, write it without --north-up."
        )
    if image.shape[1:] != spectra.shape:
        raise DataError(
            f"{image.name} is {image.shape[2]}×{image.shape[1]} pixels, but --{option} needs the size of the "
            f"image, {spectra.shape[1]}×{spectra.shape[0]}. Make it from an earlier image of these frames."
        )
    return image[0]


def _is_north_up(instrument: "Instrument", *, or_unknown: bool = False) -> bool:
    if instrument.north_angle is None:
        return or_unknown
    return instrument.north_angle % 360 == 0 and not instrument.mirrored
