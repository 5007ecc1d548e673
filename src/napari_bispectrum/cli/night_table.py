"""A night's rows on the terminal."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from napari_bispectrum.cli.streams import printable
from napari_bispectrum.cli.terminal import announcing_compilation, console, say, say_columns

if TYPE_CHECKING:
    from napari_bispectrum.observing import Night, NightRow

Rows = Sequence["NightRow"]
_STYLES = {"failed": "red", "growing": "cyan", "reducing": "cyan", "waiting": "dim", "skipped": "dim"}
# The latest targets get a line of advice: two, for a camera with two channels.
_ADVISED = 2


@contextmanager
def showing(night: "Night", *, is_watch: bool) -> Iterator[Callable[[Rows], None]]:
    """Yield a function that shows the rows: as a live table on a terminal, and otherwise a line a change."""
    from rich.live import Live

    screen, seen = console(stderr=True), set[tuple]()
    advice: dict[tuple[str, ...], str] = {}
    standing: tuple[str, ...] = ()

    def take_in(rows: Rows) -> Iterator["NightRow"]:
        for row in rows:
            if (news := (row.cubes, row.state, row.revision)) not in seen and row.state not in (
                "waiting",
                "reducing",
            ):
                seen.add(news)
                advice.pop(row.cubes[:1], None)
                if is_watch and row.advice and row.state != "gone":
                    advice[row.cubes[:1]] = f"{row.target} {row.filter}".rstrip() + f": {row.advice}"
                yield row

    def draw(rows: Rows) -> None:
        list(take_in(rows))
        live.update(_live_table(night, rows, list(advice.values())[-_ADVISED:], *screen.size), refresh=True)

    def tell(rows: Rows) -> None:
        nonlocal standing
        _say_notes(note for note in night.notes if note not in standing)
        standing = night.notes
        for row in take_in(rows):
            say("  ".join(filter(None, row.cells())), stderr=not is_watch)
            if row.cubes[:1] in advice:
                say(f"  {row.advice}")

    with announcing_compilation():
        if screen.file.isatty():
            with Live(console=screen, auto_refresh=False, transient=True, redirect_stdout=False) as live:
                yield draw
        else:
            yield tell


def _say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Warning: {note}", stderr=True)


def _live_table(night: "Night", rows: Rows, advice: Sequence[str], width: int, height: int) -> Text:
    """The rows in hand and the latest others, as many as fit."""
    from napari_bispectrum.observing.log import tally

    active = [at for at, row in enumerate(rows) if row.state in ("growing", "reducing")]
    done = [at for at, row in enumerate(rows) if row.state not in ("growing", "reducing", "waiting")]
    waiting = [at for at, row in enumerate(rows) if row.state == "waiting"]
    wanted = [*active, *reversed(done), *reversed(waiting)][:height]
    texts = [*((line, "") for line in advice), *((note, "bold red") for note in night.notes)]
    below = [Text(line, style) for text, style in texts for line in textwrap.wrap(printable(text), width)]
    while len(lines := _lines([rows[at] for at in sorted(wanted)], width) + below) > height - 2 and wanted:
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
        style = (
            "bold"
            if row is None
            else _STYLES.get(
                "failed" if row.verdict == "failed" else row.state, "" if row.role == "object" else "dim"
            )
        )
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


def conclude(night: "Night", rows: Rows) -> None:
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
    say(
        f"Targets: {tally(rows)}.\nLog: {night.log}\nSummary: {night.summary}\nCatalogue: {night.catalogue}",
        stderr=True,
    )
