"""``bispectrum watch`` and ``bispectrum batch``."""

import codecs
import io
import logging
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from napari_bispectrum.cli.groups import Flags, Group
from napari_bispectrum.cli.night_table import conclude, showing
from napari_bispectrum.cli.options import Noise
from napari_bispectrum.cli.terminal import say
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.options import ABOUT, Options

if TYPE_CHECKING:
    from napari_bispectrum.observing import Night

Folder = Annotated[Path, Argument(metavar="FOLDER", help="The observations, with any sub-folders.")]
_OUT = Option("--output", "-o", metavar="OUT", help="The folder for results. A later run goes on from it.")


@dataclass(frozen=True, kw_only=True)
class Stars(Group):
    """Keywords of `Night`."""

    panel = "References (besides those that headers or names declare)"

    references: Annotated[
        list[str] | None,
        Option("--reference", "-r", metavar="NAME", help='A target or file, such as "HR*". May be repeated.'),
    ] = None
    reference_list: Annotated[Path | None, Option(metavar="FILE", help="Such names, one a line.")] = None


@dataclass(frozen=True, kw_only=True)
class Wanted(Group):
    """Keywords of `Night`."""

    panel = "When to move on"

    contrast: Annotated[
        float | None, Option(metavar="MAG", help="Say how many more frames would reach this.")
    ] = None
    contrast_at: Annotated[
        str | None, Option(metavar="ANGLE", help="Where: 0.5arcsec or 20px. By default, the deepest place.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class NightOptions(Group):
    """All that applies to every file of a night."""

    stars: Stars
    wanted: Wanted
    options: Annotated[Options, Flags(name for name, about in ABOUT.items() if not about.is_particular)]
    noise: Noise

    def night(self, folder: Path, output: Path) -> "Night":
        from napari_bispectrum.observing import Night

        given = self.stars.given() | self.wanted.given() | self.options.given()
        return Night(folder, output, noise=self.noise.model(), **given)


def watch(
    folder: Folder,
    *,
    output: Annotated[Path, _OUT],
    settle: Annotated[
        float, Option(metavar="SECONDS", help="The rest after which a series of unknown length is finished.")
    ] = 10.0,
    options: NightOptions,
) -> None:
    """Reduce each cube as it lands in a folder, until Ctrl-C.

    Shows a live table, and keeps each target's image, measurement and report in OUT with an HTML night log.
    """
    night = options.night(folder, output)
    updates, rows = night.watch(settle=settle), None
    say(f"Watching {night.folder}. Press Ctrl-C to stop.", stderr=True)
    try:
        with closing(updates), showing(night, is_watch=True) as show:
            for rows in updates:
                show(rows)
    finally:
        if rows is not None:
            conclude(night, rows)


def batch(
    folder: Folder,
    *,
    output: Annotated[Path | None, _OUT] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the pairing, as CSV.")] = False,
    pairing: Annotated[
        Path | None, Option(metavar="FILE", help="That table, corrected and saved as CSV or ECSV.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A dask.distributed cluster to run on.")
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Exit with status 1 if any file or image failed.")
    ] = False,
    options: NightOptions,
) -> None:
    """Reduce a finished night or an archive.

    Writes each target's image, measurement and report to OUT, with an HTML night log and one summary table.
    """
    if output is None and not dry_run:
        raise SettingError("Give a folder for the results with -o OUT, or --dry-run to see the pairing.")
    night = options.night(folder, output or folder / "reduced")
    if dry_run:
        _say_csv(night.pairing(pairing).rstrip("\n"))
        return
    # It would print a traceback before our own message that the scheduler is lost.
    logging.getLogger("distributed.client").disabled = True
    with showing(night, is_watch=False) as show:
        rows = night.reduce(pairing=pairing, scheduler=scheduler, progress=show)
    conclude(night, rows)
    if not any(row.image for row in rows if row.state != "gone"):
        raise DataError(
            f"No target in {folder} was reduced. See --dry-run for what each file is taken to be."
        )
    if strict and any("failed" in (row.state, row.verdict) for row in rows):
        raise DataError(f"Some files or images failed. {night.log} lists them.")


def _say_csv(text: str) -> None:
    """Print a table. Into a file or a pipe it goes as UTF-8, since a code page would lose letters of names."""
    from napari_bispectrum.observing.spreadsheets import marked

    stream = sys.stdout
    if (
        isinstance(stream, io.TextIOWrapper)
        and not stream.isatty()
        and codecs.lookup(stream.encoding).name != "utf-8"
    ):
        stream.reconfigure(encoding="utf-8", errors=stream.errors)
        text = marked(text)
    say(text)
