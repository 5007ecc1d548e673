"""CSV text as spreadsheets and editors save it, and as they open it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from napari_bispectrum.errors import DataError, MissingFileError, warn
from napari_bispectrum.io.streams import marked_encoding
from napari_bispectrum.observing.codes import NightCode

_DELIMITERS = ",;\t| "
_ESCAPE = re.compile(r"\\(?:x([89a-f][0-9a-f])|u([0-9a-f]{4})|U(000[0-9a-f]{5}))")


def format_csv(rows: Iterable[Iterable[object]]) -> str:
    """One line a row, with nothing for None, and no text that a spreadsheet would run."""
    text = io.StringIO()
    cells = ([inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


def marked(text: str) -> str:
    """Text for a file in UTF-8, with the byte-order mark without which Excel garbles all but ASCII."""
    return text if text.isascii() else f"\ufeff{text}"


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, nor a reader for a comment."""
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@", "#")) else text


def ungarbled(text: str) -> Iterator[str]:
    """What text may have been before it was redirected to a file on Windows.

    Python writes an escape for a letter that the code page lacks, and PowerShell takes UTF-8 for a code page.
    """
    yield _ESCAPE.sub(lambda escape: chr(int(escape[escape.lastindex or 0], 16)), text)
    for code_page in ("cp437", "cp850", "cp1252"):
        with suppress(UnicodeError):
            yield text.encode(code_page).decode("utf-8-sig")


def find_table(text: str, wanted: tuple[str, ...]) -> tuple[list[str], list[tuple[int, list[str]]]] | None:
    """The headings and numbered rows from the first line with a wanted heading, by the best delimiter."""
    tables = []
    for delimiter in _DELIMITERS if text.startswith("# %ECSV") else _DELIMITERS.strip(" "):
        rows = split_rows(text, delimiter)
        for at, (_, cells) in enumerate(rows):
            if set(wanted) & set(headings := [cell.casefold() for cell in cells]):
                tables.append((headings, [row for row in rows[at + 1 :] if row[1] != cells]))
                break
    return max(tables, key=lambda table: len(table[0]), default=None)


def split_rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that are neither empty nor comments, with their line numbers."""
    lines = (
        "\n" if re.match(r"#(\s|#|$)|sep=.$|```", line) else line for line in io.StringIO(text, newline=None)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    kept = (cells for cells in reader if cells and not re.match(r"#(\s|$)", cells[0]))
    rows = [(reader.line_num, [_cell(cell) for cell in cells]) for cells in kept]
    return [(number, cells) for number, cells in rows if any(cells)]


def _cell(text: str) -> str:
    text = re.sub("[\u200b\ufeff\x1a]", "", text).replace("\xa0", " ").strip()
    return text[1:] if inert(text[1:]) == text else text


def read_text(path: Path) -> str:
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise MissingFileError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    remedy = "Save it as CSV in UTF-8."
    if contents.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise DataError(f"{path} is a workbook. {remedy}")
    encoding = marked_encoding(contents)
    try:
        text = contents.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise DataError(
                f"{path} is not the {encoding.upper()} text that it claims to be. {remedy}"
            ) from error
        # This is what Excel calls CSV. A wrong guess shows, since names must be found in the folder.
        text, line = contents.decode("cp1252", "replace"), contents.count(b"\n", 0, error.start) + 1
        message = f"{path} is not UTF-8 at line {line}, and is read as Windows-1252."
        warn(NightCode.ENCODING_GUESSED.note(message, "If letters are wrong, save it as UTF-8."))
    if "\0" in text or any(len(line) > csv.field_size_limit() for line in text.splitlines()):
        raise DataError(f"{path} is not plain text. {remedy}")
    return text
