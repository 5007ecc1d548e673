"""The file that names a night's reference stars."""

from pathlib import Path

from napari_bispectrum.errors import DataError
from napari_bispectrum.observing.spreadsheets import find_table, read_text, split_rows

_NAME_HEADINGS = ("name", "names", "target", "object", "reference", "references", "star", "file", "id")


def read_references(path: Path) -> tuple[str, ...]:
    """The names in a list, one a line, or in a table's column of names."""
    text = read_text(path)
    if table := find_table(text, _NAME_HEADINGS):
        headings, rows = table
        column = next(headings.index(heading) for heading in _NAME_HEADINGS if heading in headings)
        names = [cells[column] for _, cells in rows if len(cells) > column]
    else:
        delimiter = next((each for each in "\t;" if each in text), ",")
        names = [cell for _, cells in split_rows(text, delimiter) for cell in cells]
    if not (found := tuple(filter(None, (name.partition(" #")[0].strip() for name in names)))):
        raise DataError(f"{path} names no references. Put a target or a file on each line.")
    return found
