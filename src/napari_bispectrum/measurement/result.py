"""`Measurement`, and the files that it writes."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import atomic_write, write_fits

FORMAT_VERSION = 1
# A quadrant counts as settled from this probability on.
SETTLED = 0.997
FITS_ENDINGS = (".fits", ".fit", ".fts", ".fits.gz")


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """A star's companions and detection limits. A value that cannot be known is masked.

    Attributes
    ----------
    companions
        One row for each, brightest first: ``dx``, ``dy``, ``separation``, ``position_angle`` and
        ``delta_mag``, each with its ``_err``; ``significance``, ``quadrant_probability`` and ``epoch``.
    contrast
        The 5σ limit ``delta_mag`` at each ``separation_px`` and ``separation``, with the companions removed.
        It is empty if the object could not be measured, as when it is extended.
    notes
        All warnings, with those of the spectra.
    instrument
        The optics that turned pixels into angles.
    header
        The provenance as FITS cards. The tables hold it in ``meta``.
    """

    companions: QTable
    contrast: QTable
    notes: tuple[str, ...] = ()
    instrument: Instrument = field(default_factory=Instrument)
    header: fits.Header = field(default_factory=fits.Header)

    def __repr__(self) -> str:
        count = len(self.companions)
        return f"<Measurement: {count} companion{'s' * (count != 1)}, {len(self.notes)} warnings>"

    def to_dict(self) -> dict[str, Any]:
        """The provenance and both tables for strict JSON, in the tables' units, with None where masked."""
        return {
            **self.companions.meta,
            "companions": _rows(self.companions),
            "contrast": _rows(self.contrast),
        }

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Save both tables, and return the paths written.

        A FITS file holds them as the extensions COMPANIONS and CONTRAST. An ECSV or CSV file holds one table,
        so ``star.ecsv`` gets the companions and ``star_contrast.ecsv`` the contrast.
        """
        paths = table_paths(path)
        tables = {"COMPANIONS": self.companions, "CONTRAST": self.contrast}
        if len(paths) == 1:
            extensions = [fits.table_to_hdu(_plain(table)) for table in tables.values()]
            for extension, name in zip(extensions, tables, strict=True):
                extension.name = name
            hdus = fits.HDUList([fits.PrimaryHDU(header=self.header), *extensions])
            write_fits(hdus, paths[0], overwrite=overwrite)
            return paths
        with ExitStack() as stack:
            files = [stack.enter_context(atomic_write(one, overwrite=overwrite)) for one in paths]
            for file, table in zip(files, tables.values(), strict=True):
                plain = _plain(table)
                if file.suffix.lower() == ".csv":
                    plain["format_version"] = np.full(len(plain), FORMAT_VERSION)
                else:
                    plain.meta = table.meta
                plain.write(file, format=f"ascii{file.suffix.lower()}")
        return paths


def table_paths(path: str | PathLike[str]) -> list[Path]:
    """The files that `Measurement.write` makes for a path, so that they can be checked before the work."""
    path = Path(path).expanduser()
    if path.name.lower().endswith(FITS_ENDINGS):
        return [path]
    if path.suffix.lower() in (".ecsv", ".csv"):
        return [path, path.with_stem(f"{path.stem}_contrast")]
    raise SettingError(f"Cannot tell the format of {path}. End its name in .ecsv, .csv or .fits.")


def _plain(table: QTable) -> Table:
    """The table without its provenance, and without the formats that would round what is written."""
    plain = Table(table)
    plain.meta = {}
    for column in plain.itercols():
        column.info.format = None
    return plain


def _rows(table: QTable) -> list[dict[str, float | None]]:
    columns = [column.tolist() for column in _plain(table).itercols()]
    return [dict(zip(table.colnames, row, strict=True)) for row in zip(*columns, strict=True)]
