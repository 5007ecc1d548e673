"""Results go to standard output. Progress and warnings go to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from rich.cells import cell_len
from rich.console import Console

from napari_bispectrum.cli.streams import printable, write_line


def console(*, stderr: bool = False, soft_wrap: bool = False) -> Console:
    """A console on which brackets and colons in names are plain text."""
    return Console(stderr=stderr, soft_wrap=soft_wrap, markup=False, emoji=False, highlight=False)


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print a line as it is. The terminal wraps it, so that a path can still be copied."""
    write_line(text, sys.stderr if stderr else sys.stdout)


def say_json(record: Any) -> None:
    say(json.dumps(record, indent=2, allow_nan=False))


def say_columns(rows: Iterable[Sequence[str]]) -> None:
    """Line up the cells of rows, without folding any. A row's last cell may run on."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths: dict[int, int] = {}
    for row in cells:
        for column, cell in enumerate(row[:-1]):
            widths[column] = max(widths.get(column, 0), cell_len(cell))
    for row in cells:
        padded = (cell + " " * (widths.get(column, 0) - cell_len(cell)) for column, cell in enumerate(row))
        say("  ".join(padded).rstrip())


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """If the block has to wait for the compiler, say so."""
    from napari_bispectrum.compute.compiling import on_compiling

    with on_compiling(lambda _: _say_compiling()):
        yield


@cache
def _say_compiling() -> None:
    from napari_bispectrum.compute.compiling import COMPILING

    say(COMPILING, stderr=True)


@contextmanager
def progress(description: str) -> Iterator[Callable[..., None]]:
    """Show a bar, on a terminal only, and yield ``update(done, total=None, description=None)``."""
    with announcing_compilation():
        if sys.stderr and sys.stderr.isatty():
            with _bar(description) as update:
                yield update
        else:
            yield lambda *_, **__: None


@contextmanager
def _bar(description: str) -> Iterator[Callable[..., None]]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        # Warnings are printed above the bar by this console, which must not fold them.
        console=console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bars:
        task = bars.add_task(description, total=None)

        def update(done: int, total: int | None = None, description: str | None = None) -> None:
            bars.update(task, completed=done, total=total, description=description)

        yield update
