"""The files that describe the whole night, kept up to date."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from astropy.table import Table

from napari_bispectrum.measurement import catalogue_table, format_catalogue
from napari_bispectrum.notes import Note
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.log import format_log
from napari_bispectrum.observing.rows import NightRow
from napari_bispectrum.observing.spreadsheets import marked
from napari_bispectrum.observing.store import Store, saving_note
from napari_bispectrum.observing.summary import format_summary

# The least and the most seconds between rewritings, and the share of the time that they may take within those.
_SHORTEST_REST, _LONGEST_REST, _SHARE = 1.0, 10.0, 1 / 20


class Logbook:
    """The page and the tables. One that cannot be replaced now is tried again, and the page says so.

    Attributes
    ----------
    notes
        What stands in the way of the night as a whole.
    """

    def __init__(self, store: Store, folder: Path) -> None:
        self._store, self._folder = store, folder
        self.page = store.claim("log", "index", ".html")
        self.summary = store.claim("summary", "summary", ".ecsv")
        self._plain_summary = store.claim("plain summary", "summary", ".csv")
        self.catalogues = [
            store.claim(f"catalogue{ending}", "catalogue", ending) for ending in (".csv", ".tex", ".mrt")
        ]
        self._catalogued: list[dict[str, Any]] | None = None
        self.notes: tuple[Note, ...] = ()
        self._written: object = None
        self._due = 0.0

    def update(self, rows: Sequence[NightRow], notes: Sequence[Note], *, live: bool) -> None:
        """Write, if there is news and the last writing was long enough ago."""
        if (rows, notes) != self._written and (began := time.monotonic()) > self._due:
            self.write(rows, notes, live=live)
            self._due = began + min(max(_SHORTEST_REST, (time.monotonic() - began) / _SHARE), _LONGEST_REST)

    def write(self, rows: Sequence[NightRow], notes: Sequence[Note], *, live: bool) -> None:
        ecsv, csv = format_summary(rows, self._store.out)
        tables = {self.summary: ecsv, self._plain_summary: csv}
        failures = [note for path, text in tables.items() for note in self._write(path, text)]
        failures += self._write_catalogues()
        links = [*tables, *filter(Path.exists, self.catalogues)]
        self._say(*notes, *failures)
        page = format_log(rows, self._folder, links, self.notes, live=live)
        if page_failures := self._write(self.page, page):
            self._say(*self.notes, *page_failures)
            self._overwrite_page(rows, live)
        self._written = None if failures or page_failures else (rows, notes)

    def _write_catalogues(self) -> list[Note]:
        entries = [entry for result in self._store.results.values() for entry in result.get("catalogue", ())]
        if entries == self._catalogued:
            return []
        table, failures = catalogue_table(entries), []
        for path in self.catalogues:
            if entries or path.suffix == ".csv":
                failures += self._write_catalogue(table, path)
            else:
                with suppress(OSError):
                    path.unlink()
        self._catalogued = None if failures else entries
        return failures

    def _write_catalogue(self, table: Table, path: Path) -> list[Note]:
        try:
            text = format_catalogue(table, path.suffix)
        except Exception as error:  # A value that one of astropy's writers refuses must not end the night.
            return [NightCode.NOT_SAVED.note(f"Cannot write {path}: {error}", "Use the summary instead.")]
        return self._write(path, marked(text) if path.suffix == ".csv" else text)

    def _say(self, *notes: Note) -> None:
        self.notes = tuple(dict.fromkeys(notes))

    def _write(self, path: Path, text: str) -> list[Note]:
        try:
            self._store.write_bytes(path, text.encode())
        except OSError as error:
            return [saving_note(error)]
        return []

    def _overwrite_page(self, rows: Sequence[NightRow], live: bool) -> None:
        """Write the page over the old one, which needs no more room. If it must, leave out the rows."""
        for shown in (rows, None):
            with suppress(OSError), self.page.open("r+b") as file:
                file.write(format_log(shown, self._folder, [], self.notes, live=live).encode())
                file.truncate()
                return
