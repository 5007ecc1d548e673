"""The part of ``bispectrum reconstruct`` that restores a wide field in tiles."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.inputs import Opened
from napari_bispectrum.cli.terminal import progress
from napari_bispectrum.errors import SettingError

if TYPE_CHECKING:
    from napari_bispectrum.mosaic import Mosaic


def tile_choice(text: str) -> str | int:
    if text not in ("auto", "off") and not text.isdecimal():
        raise BadParameter(f"give auto, off or the side of a tile in pixels, such as 64, not {text!r}.")
    return int(text) if text.isdecimal() else text


@dataclass(frozen=True, kw_only=True)
class Tiles(Group):
    """Keywords of `reconstruct`, and the ``window`` of `mosaic_series`."""

    panel = "Wide fields: the Sun, the Moon, large planets"

    tiles: Annotated[
        Any, Option(parser=tile_choice, metavar="auto|off|SIZE", help="Whether to use tiles, or their side.")
    ] = "auto"
    colour: Annotated[bool, Option("--colour", help="Make a colour image from colour frames.")] = False
    strength: Annotated[
        float | None,
        Option(metavar="NUMBER", help="Of the restoration: 0 is a stack, 1 automatic, 2 the most."),
    ] = None
    window: Annotated[
        int | None, Option(metavar="FRAMES", help="Make a numbered series of images, of so many frames each.")
    ] = None

    def are_needed(self, opened: Opened, solver: dict[str, Any], *, saves_spectra: bool) -> bool:
        from napari_bispectrum.mosaic import needs_tiles

        if saves_spectra and set(self.given()) - {"tiles"} | {self.tiles} - {"auto", "off"}:
            raise SettingError(
                "Tiles make no spectra. Leave out --save-spectra, or the options for wide fields."
            )
        solver = {"lower" if name == "support" else name: value for name, value in solver.items()}
        return not saves_spectra and needs_tiles(
            opened.targets,
            opened.stars or None,
            tiles=self.tiles,
            colour=self.colour,
            strength=self.strength,
            window=self.window,
            **opened.options | solver,
        )

    def numbered(self, path: Path, opened: Opened) -> list[Path]:
        """The path itself, or one for each window: moon-001.fits, moon-002.fits and so on."""
        from napari_bispectrum.frames import Preparation

        if self.window is None:
            return [path]
        chosen = Preparation(frames=opened.options.get("frames")).frame_range(_joined(opened))
        count = max(len(chosen) // max(self.window, 1), 1)
        stem, ending = split_ending(path)
        return [
            path.with_name(f"{stem}-{number:0{max(len(str(count)), 3)}}{ending}")
            for number in range(1, count + 1)
        ]

    def mosaics(self, opened: Opened) -> "Iterator[Mosaic]":
        """The mosaic, or that of each window, with a progress bar."""
        from napari_bispectrum.mosaic import make_mosaic, mosaic_series

        options = {name: value for name, value in opened.options.items() if value is not None} | self.given()
        options["tile"] = options.pop("tiles", None)
        with progress("Restoring tiles") as update:
            if self.window is None:
                yield make_mosaic(_joined(opened), **options, progress=update)
            else:
                yield from mosaic_series(_joined(opened), **options, progress=update)


def split_ending(path: Path) -> tuple[str, str]:
    """A name without its ending, such as .fits.gz, and that ending."""
    stem = re.sub(r"(\.fits?|\.fts|\.tiff?|\.png)?(\.gz|\.bz2)?$", "", path.name, flags=re.IGNORECASE)
    return stem, path.name[len(stem) :]


def _joined(opened: Opened) -> Any:
    from napari_bispectrum.io import as_cube

    return as_cube(opened.targets) if len(opened.targets) > 1 else opened.targets[0]
