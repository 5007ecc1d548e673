"""`Measurement`, and the files that it writes."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import atomic_write, write_fits
from napari_bispectrum.measurement.forecast import Forecast

# Version 2 adds the shape, and columns at the end of the companions' table.
FORMAT_VERSION = 2
# A quadrant counts as settled from this probability on.
SETTLED = 0.997
FITS_ENDINGS = (".fits", ".fit", ".fts", ".fits.gz")


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """A target's companions, shape and detection limits. A value that cannot be known is masked.

    Attributes
    ----------
    companions
        One row for each, brightest first: ``dx``, ``dy``, ``separation``, ``position_angle`` and
        ``delta_mag``, each with its ``_err``; ``significance``, ``quadrant_probability`` and ``epoch``; and
        ``separation_cal_err`` and ``position_angle_cal_err``, the errors that the calibration adds.
    contrast
        The 5σ limit ``delta_mag`` at each ``separation_px`` and ``separation``, with the companions removed.
        It is empty if the object could not be measured, as when it is extended.
    notes
        All warnings, with those of the spectra.
    instrument, observation
        The optics that turned pixels into angles, and what was observed.
    header
        The provenance as FITS cards. The tables hold it in ``meta``.
    shape
        None unless the primary is a resolved disc or ellipse. Then it has one row: the full widths ``major``
        and ``minor`` and the ``angle`` of the major axis in the frame, and ``major_sky``, ``minor_sky`` and
        ``position_angle`` on the sky, each with its ``_err``. The angles of a round disc are masked.
    visibilities
        The ``squared_visibility``, its ``_err`` and the fitted ``model`` at each ``frequency``.
    forecast
        A `Forecast` of the contrast that more frames would reach. It is None where there is no contrast curve.
    """

    companions: QTable
    contrast: QTable
    notes: tuple[str, ...] = ()
    instrument: Instrument = field(default_factory=Instrument)
    header: fits.Header = field(default_factory=fits.Header)
    shape: QTable | None = None
    visibilities: QTable | None = None
    forecast: Forecast | None = None
    observation: Observation = field(default_factory=Observation)

    def __repr__(self) -> str:
        count = len(self.companions)
        return f"<Measurement: {count} companion{'s' * (count != 1)}, {len(self.notes)} warnings>"

    @property
    def diameter_limit(self) -> u.Quantity | None:
        """The 3σ upper limit on an unresolved primary's diameter: an angle, or pixels if the scale is unknown."""
        pixels, scale = self.companions.meta.get("diameter_limit_px"), self.instrument.pixel_scale
        return pixels and pixels * (scale * u.arcsec if scale else u.pix)

    def to_dict(self) -> dict[str, Any]:
        """The provenance and the tables for strict JSON, in the tables' units, with None where masked."""
        return {
            **self.companions.meta,
            "companions": _rows(self.companions),
            "contrast": _rows(self.contrast),
            "shape": None if self.shape is None else _rows(self.shape)[0],
        }

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Save the tables, and return the paths written.

        A FITS file holds them as the extensions COMPANIONS, CONTRAST and, for a resolved body, SHAPE. An ECSV or
        CSV file holds one table, so ``star.ecsv`` gets the companions, ``star_contrast.ecsv`` the contrast and
        ``star_shape.ecsv`` any shape.
        """
        tables = {"COMPANIONS": self.companions, "CONTRAST": self.contrast}
        if self.shape is not None:
            tables["SHAPE"] = self.shape
        paths = table_paths(path, with_shape=self.shape is not None)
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


def table_paths(path: str | PathLike[str], *, with_shape: bool = False) -> list[Path]:
    """The files that `Measurement.write` makes for a path, so that they can be checked before the work."""
    path = Path(path).expanduser()
    if path.name.lower().endswith(FITS_ENDINGS):
        return [path]
    if path.suffix.lower() in (".ecsv", ".csv"):
        return [
            path,
            *(path.with_stem(f"{path.stem}_{name}") for name in ("contrast", "shape")[: 1 + with_shape]),
        ]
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
