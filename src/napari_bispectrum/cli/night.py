"""``bispectrum watch`` and ``bispectrum batch``."""

import codecs
import io
import logging
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.cells import cell_len, set_cell_size
from rich.text import Text
from typer import Argument, Option

from napari_bispectrum.cli.groups import Group
from napari_bispectrum.cli.imaging import Solver, weight
from napari_bispectrum.cli.options import Cleaning, Layout, Noise, Optics, Radii
from napari_bispectrum.cli.streams import printable
from napari_bispectrum.cli.terminal import announcing_compilation, console, say, say_columns
from napari_bispectrum.errors import DataError, SettingError

if TYPE_CHECKING:
    from napari_bispectrum.observing import Night, NightRow

Rows = Sequence["NightRow"]
Folder = Annotated[Path, Argument(metavar="FOLDER", help="The observations, with any sub-folders.")]
_OUT = Option("--output", "-o", metavar="OUT", help="The folder for results. A later run goes on from it.")
_STYLES = {"failed": "red", "growing": "cyan", "reducing": "cyan", "waiting": "dim", "skipped": "dim"}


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
class Solving(Group):
    """The keywords of `reconstruct` that can suit every target of a night."""

    panel = Solver.panel

    objective: Annotated[str | None, Option(metavar="NAME", help="As in reconstruct.")] = None
    method: Annotated[str | None, Option(metavar="NAME", help="As in reconstruct.")] = None
    regularizer: Annotated[str | None, Option(metavar="NAME", help="As in reconstruct.")] = None
    alpha: Annotated[Any, Option(parser=weight, metavar="NUMBER", help="As in reconstruct.")] = "auto"
    uncertainty: Annotated[bool, Option("--uncertainty", help="As in reconstruct.")] = False


@dataclass(frozen=True, kw_only=True)
class NightOptions(Group):
    """All that applies to every file of a night."""

    stars: Stars
    optics: Optics
    layout: Layout
    cleaning: Cleaning
    noise: Noise
    radii: Radii
    solving: Solving

    def night(self, folder: Path, output: Path) -> "Night":
        from napari_bispectrum.observing import Night

        groups = self.stars, self.optics, self.layout, self.cleaning, self.radii, self.solving
        options = {name: value for group in groups for name, value in group.given().items()}
        return Night(folder, output, noise=self.noise.model(), **options)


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
        with announcing_compilation(), closing(updates), _showing(night, stderr=False) as show:
            for rows in updates:
                show(rows)
    finally:
        if rows is not None:
            _conclude(night, rows)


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
    strict: Annotated[bool, Option("--strict", help="Exit with status 1 if any file failed.")] = False,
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
    with announcing_compilation(), _showing(night, stderr=True) as show:
        rows = night.reduce(pairing=pairing, scheduler=scheduler, progress=show)
    _conclude(night, rows)
    if not any(row.image for row in rows if row.state != "gone"):
        raise DataError(
            f"No target in {folder} was reduced. See --dry-run for what each file is taken to be."
        )
    if strict and any(row.state == "failed" for row in rows):
        raise DataError(f"Some files failed. {night.log} lists them.")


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


@contextmanager
def _showing(night: "Night", *, stderr: bool) -> Iterator[Callable[[Rows], None]]:
    """Yield a function that shows the rows: as a live table on a terminal, and otherwise a line a change."""
    from rich.live import Live

    screen = console(stderr=True)
    if screen.file.isatty():
        with Live(console=screen, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            yield lambda rows: live.update(_live_table(night, rows, *screen.size), refresh=True)
        return
    said: set[tuple] = set()
    standing: tuple[str, ...] = ()

    def show(rows: Rows) -> None:
        nonlocal standing
        _say_notes(note for note in night.notes if note not in standing)
        standing = night.notes
        for row in rows:
            news = row.cubes, row.state, row.revision
            if news not in said and row.state not in ("waiting", "reducing"):
                said.add(news)
                say("  ".join(filter(None, row.cells())), stderr=stderr)

    yield show


def _say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Warning: {note}", stderr=True)


def _live_table(night: "Night", rows: Rows, width: int, height: int) -> Text:
    """The rows in hand and the latest others, as many as fit."""
    from napari_bispectrum.observing.log import tally

    active = [at for at, row in enumerate(rows) if row.state in ("growing", "reducing")]
    done = [at for at, row in enumerate(rows) if row.state not in ("growing", "reducing", "waiting")]
    waiting = [at for at, row in enumerate(rows) if row.state == "waiting"]
    wanted = [*active, *reversed(done), *reversed(waiting)][:height]
    alerts = [
        Text(line, "bold red") for note in night.notes for line in textwrap.wrap(printable(note), width)
    ]
    while len(lines := _lines([rows[at] for at in sorted(wanted)], width) + alerts) > height - 2 and wanted:
        wanted.pop()
    hidden = f", {len(rows) - len(wanted)} rows not shown" if len(wanted) < len(rows) else ""
    footer = Text(printable(f"{tally(rows)}{hidden}. Log: {night.log or ''}"), "dim")
    return Text("\n", no_wrap=True, overflow="ellipsis").join([*lines, footer])


def _lines(rows: Rows, width: int) -> list[Text]:
    """The table. Names are shortened to fit, and warnings that do not fit get a line of their own."""
    from napari_bispectrum.observing import NightRow

    cells = [list(map(printable, texts)) for texts in (NightRow.HEADINGS, *(row.cells() for row in rows))]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)][:-1]
    gap = "  " if width >= 100 else " "
    widths[1] = min(widths[1], 12)
    widths[0] = min(widths[0], 28, max(width - sum(widths[1:]) - 6 * len(gap), 8))
    lines = []
    for row, (*texts, warnings) in zip((None, *rows), cells, strict=True):
        style = "bold" if row is None else _STYLES.get(row.state, "" if row.role == "object" else "dim")
        line = Text(gap.join(map(_fitted, texts, widths)), style)
        colour = "yellow" if row and row.state not in ("failed", "skipped") else style
        if line.cell_len + len(gap) + cell_len(warnings) <= width:
            lines.append(line.append(gap + warnings, colour))
        else:
            lines += [line, Text(f"  {warnings}", colour)] if row and warnings else [line]
    return lines


def _fitted(text: str, width: int) -> str:
    """A name loses its start, since names of one night differ at their ends."""
    if cell_len(text) > width:
        text = "…" + set_cell_size(text[::-1], width - 1)[::-1]
    return set_cell_size(text, width)


def _conclude(night: "Night", rows: Rows) -> None:
    from napari_bispectrum.observing import NightRow
    from napari_bispectrum.observing.log import tally

    screen, listed = console(), [row for row in rows if row.state not in ("failed", "skipped")]
    if screen.file.isatty():
        screen.print(Text("\n").join(_lines(listed, screen.width)))
    else:
        say_columns([NightRow.HEADINGS, *(row.cells() for row in listed)])
    for row in rows:
        if row.state in ("failed", "skipped"):
            say(f"{row.state.capitalize()}: {' '.join(row.notes)}", stderr=True)
    _say_notes(night.notes)
    say(f"Targets: {tally(rows)}.\nLog: {night.log}\nSummary: {night.summary}", stderr=True)
