"""The pairing table: the plan of a night as CSV, for the observer to check and correct."""

import difflib
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from napari_bispectrum.errors import DataError
from napari_bispectrum.observing.groups import Group, Part, Plan
from napari_bispectrum.observing.plan import Choice
from napari_bispectrum.observing.roles import ROLES
from napari_bispectrum.observing.series import printable
from napari_bispectrum.observing.spreadsheets import find_table, format_csv, read_text, ungarbled

COLUMNS = ("file", "role", "target", "filter", "reference", "dark", "flat", "time", "frames", "note")
AUTOMATIC = "auto"
BETWEEN_FILES = " | "


def format_pairing(plan: Plan) -> str:
    """The plan as CSV, one series a row. Given back unchanged, it makes the same plan."""
    rows = [
        (part, _pairing_cells(part, group, " ".join(group.notes)))
        for group in plan.groups
        for part in group.parts
    ]
    rows += [(part, _pairing_cells(part, None, note or "")) for part, _, note in plan.others]
    rows.sort(key=lambda row: (row[0].series.time, row[0].series.name))
    return format_csv([COLUMNS, *(cells for _, cells in rows)])


def _pairing_cells(part: Part, group: Group | None, note: str) -> list[str]:
    stars = [star.series for star in group.reference.parts] if group and group.reference else []
    files = [
        BETWEEN_FILES.join(each.name for each in kind) or AUTOMATIC
        for kind in (stars, part.darks, part.flats)
    ]
    series = part.series
    return [
        *(series.name, part.role, part.target, part.filter or AUTOMATIC * bool(series.problem)),
        *files,
        *((series.observation.time or "")[:19], str(series.frames), " ".join(note.split())),
    ]


def read_pairing(path: Path, names: Iterable[str]) -> dict[str, Choice]:
    """The choices in a CSV or ECSV table, whose files must be among ``names``."""
    text, files = read_text(path), _Files(names)
    try:
        return _choices(path, text, files)
    except DataError:
        for repaired in ungarbled(text):
            with suppress(DataError):
                return _choices(path, repaired, files)
        raise


def _choices(path: Path, text: str, files: "_Files") -> dict[str, Choice]:
    table = find_table(text, ("file",))
    if table is None:
        raise DataError(f"{path} has no column called 'file'. Start from the table that --dry-run prints.")
    headings, rows = table
    for heading in filter(None, headings):
        meant = difflib.get_close_matches(heading, COLUMNS[:7], 1, 0.75)
        if heading in COLUMNS[:7] and headings.count(heading) > 1:
            raise DataError(f"{path} has two columns called {heading!r}. Delete one.")
        if meant and meant[0] not in headings:
            raise DataError(
                f"{path} has a column {heading!r}. Call it {meant[0]!r}, or something else altogether."
            )
    choices: dict[str, Choice] = {}
    for number, cells in rows:
        try:
            if any(cells[len(headings) :]):
                raise DataError(
                    "it has more cells than there are headings. Put quotes around a cell with a comma."
                )
            row = dict(zip(headings, cells + [""] * len(headings), strict=False))
            if not row["file"]:
                raise DataError("it names no file. Name one, or delete the row.")
            name, choice = files.find(row["file"]), _choice(row, files)
            if choices.setdefault(name, choice) != choice:
                raise DataError(f"{name} is listed twice. Delete one of its rows.")
        except DataError as error:
            raise DataError(f"{path}, line {number}: {error}") from None
    if not choices:
        raise DataError(f"{path} lists no files. Start from the table that --dry-run prints.")
    return choices


def _choice(row: dict[str, str], files: "_Files") -> Choice:
    given = {heading: printable(cell) for heading, cell in row.items() if _loosely(cell) != AUTOMATIC}
    role = given.get("role", "").casefold() or None
    if role not in (None, *ROLES, "skip"):
        raise DataError(f"there is no role {row['role']!r}. Give {', '.join(ROLES)} or skip.")
    reference, dark, flat = (files.find_all(given[kind]) if kind in given else None for kind in COLUMNS[4:7])
    return Choice(
        role=role,
        target=given.get("target") or None,
        filter=given.get("filter"),
        reference=reference,
        dark=dark,
        flat=flat,
    )


class _Files:
    """Finds a series by its path, or by as much of the end of it as is unique, however it was retyped."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._endings: dict[str, list[str]] = {}
        for name in sorted(self._names):
            parts = _loosely(name).split("/")
            for start in range(len(parts)):
                self._endings.setdefault("/".join(parts[start:]), []).append(name)

    def find(self, text: str) -> str:
        if text in self._names:
            return text
        loose = _loosely(text).removeprefix("./")
        found = self._endings.get(loose, [])
        found = [name for name in found if _loosely(name) == loose] or found
        if len(found) > 1:
            raise DataError(f"{text!r} could be {found[0]} or {found[1]}. Give its path below the folder.")
        if not found:
            near = difflib.get_close_matches(text, self._names, 1)
            remedy = (
                f"Is it {near[0]}?" if near else "Give its path below the folder, as --dry-run prints it."
            )
            raise DataError(f"there is no series {text!r} in the folder. {remedy}")
        return found[0]

    def find_all(self, text: str) -> tuple[str, ...]:
        if text.casefold() in ("", "none", "-", "--"):
            return ()
        return tuple(self.find(each.strip()) for each in ([text] if text in self._names else text.split("|")))


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).replace("\\", "/").casefold().strip()
