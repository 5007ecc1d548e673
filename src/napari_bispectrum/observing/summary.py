"""The night in one table."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import MaskedColumn, Table

from napari_bispectrum import __version__
from napari_bispectrum.measurement.tables import COMPANION_COLUMNS, SHAPE_COLUMNS
from napari_bispectrum.notes import as_note
from napari_bispectrum.observing.pairing_table import BETWEEN_FILES
from napari_bispectrum.observing.rows import SEPARATIONS, NightRow
from napari_bispectrum.observing.spreadsheets import format_csv, inert, marked

FORMAT_VERSION = 2
_LISTS = ("cubes", "references", "darks", "flats", "notes")
# Each column's type, unit and description.
_COLUMNS: dict[str, tuple[type, Any, str]] = {
    "target": (str, None, "From the header, or else the file's name"),
    "filter": (str, None, "From the header, or else the wavelength"),
    "state": (str, None, "done, incomplete, failed, skipped or gone; or waiting, growing or reducing"),
    "time": (str, None, "Start of the first cube, UTC"),
    "frames": (int, None, "Frames used"),
    "seeing": (float, u.arcsec, "At the observed wavelength"),
    "seeing_px": (float, u.pix, "The same, whether or not the pixel scale is known"),
    "companions": (int, None, "How many were found"),
    "companion": (int, None, "Which of them this row holds, the brightest being 1"),
    **{name: (float, unit, description) for name, (unit, _, description) in COMPANION_COLUMNS.items()},
    **{f"contrast_{at}": (float, u.mag, f"5 sigma limit at {at} arcsec") for at in SEPARATIONS},
    "contrast_best": (float, u.mag, "Deepest 5 sigma limit"),
    "folder": (str, None, "Of its image, measurement and report"),
    **dict.fromkeys(_LISTS, (str, None, f"Separated by '{BETWEEN_FILES}'")),
    "note_codes": (str, None, "The code of each note"),
    "verdict": (str, None, "Of the image's self-check: passed, unknown, fallback or failed"),
    **{f"shape_{name}": (float, unit, description) for name, (unit, _, description) in SHAPE_COLUMNS.items()},
}


def format_summary(rows: Iterable[NightRow], out: Path) -> tuple[str, str]:
    """ECSV and plain CSV, with a row for each companion, each target without one and each file that failed."""
    records: list[dict[str, Any]] = []
    for row in rows:
        if row.role == "object" or row.state in ("failed", "skipped"):
            shared = vars(row) | {name: BETWEEN_FILES.join(getattr(row, name)) for name in _LISTS}
            shared |= {f"contrast_{at}": limit for at, limit in row.contrast.items()}
            shared |= {f"shape_{name}": value for name, value in (row.shape or {}).items()}
            shared["note_codes"] = BETWEEN_FILES.join(as_note(note).code for note in row.notes)
            shared["companions"] = None if row.companions is None else len(row.companions)
            shared["folder"] = row.image and row.image.parent.relative_to(out).as_posix()
            numbered = [{"companion": at, **found} for at, found in enumerate(row.companions or (), 1)]
            records += [shared | companion for companion in numbered or [{}]]
    table = Table(meta={"format_version": FORMAT_VERSION, "creator": f"napari-bispectrum {__version__}"})
    for name, (kind, unit, description) in _COLUMNS.items():
        values = [record.get(name) for record in records]
        filled = [inert(value or "") if kind is str else value or 0 for value in values]
        mask = [value is None for value in values]
        table[name] = MaskedColumn(np.array(filled, kind), mask=mask, unit=unit, description=description)
    table.write(text := io.StringIO(), format="ascii.ecsv", delimiter=",")
    plain = format_csv([_COLUMNS, *(map(record.get, _COLUMNS) for record in records)])
    return text.getvalue(), marked(plain)
