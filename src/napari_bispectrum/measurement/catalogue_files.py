"""Writing a catalogue for a spreadsheet, a manuscript or a journal's archive."""

import io
import re
import unicodedata
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.table import MaskedColumn, Table

from napari_bispectrum.errors import SettingError
from napari_bispectrum.io import atomic_write

# Each column's label in a machine-readable table, where "e_" marks an error, and its heading in LaTeX.
_LABELS = {
    "wds": ("WDS", "WDS"),
    "name": ("Name", "Name"),
    "companion": ("Comp", "No."),
    "epoch": ("Epoch", "Epoch"),
    "position_angle": ("PA", r"$\theta$"),
    "position_angle_err": ("e_PA", r"$\sigma_\theta$"),
    "position_angle_cal_err": ("PAcal", r"$\sigma_{\theta,\mathrm{cal}}$"),
    "separation": ("Sep", r"$\rho$"),
    "separation_err": ("e_Sep", r"$\sigma_\rho$"),
    "separation_cal_err": ("Sepcal", r"$\sigma_{\rho,\mathrm{cal}}$"),
    "delta_mag": ("Dmag", r"$\Delta m$"),
    "delta_mag_err": ("e_Dmag", r"$\sigma_{\Delta m}$"),
    "flags": ("Flags", "Flags"),
    "filter": ("Filter", "Filter"),
    "wavelength": ("lambda", r"$\lambda$"),
    "bandwidth": ("Dlambda", r"$\Delta\lambda$"),
    "aperture": ("Aper", "$D$"),
    "closest": ("Sepmin", r"$\rho_\mathrm{min}$"),
    "limit_near": ("Dmag0.2", r"$\Delta m_{0.2''}$"),
    "limit_far": ("Dmag1.0", r"$\Delta m_{1''}$"),
    "limit_best": ("Dmagmax", r"$\Delta m_\mathrm{max}$"),
}
_TEX_SIGNS = {sign: rf"\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "*": "{*}",
}


def write_catalogue(catalogue: Table, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Save a table from `make_catalogue`, or some of its rows and columns, in the format that the name implies.

    ``.csv`` is plain CSV, ``.ecsv`` keeps the units, ``.tex`` is a LaTeX table, and ``.mrt`` is the
    machine-readable table of the AAS journals.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise SettingError(f"Cannot tell the format of {path}. End its name in {', '.join(_FORMATS)}.")
    text = format_catalogue(catalogue, path.suffix.lower())
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")


def format_catalogue(catalogue: Table, ending: str) -> str:
    """The text of the file whose name has this ending."""
    return "\n".join(_FORMATS[ending](catalogue).splitlines()) + "\n"


def _csv(catalogue: Table) -> str:
    # A spreadsheet would run a name that begins like a formula.
    return _text(_respelled(catalogue, lambda text: re.sub(r"^(?=[=+\-@#])", "'", text)), "ascii.csv")


def _ecsv(catalogue: Table) -> str:
    return _text(_respelled(catalogue, str), "ascii.ecsv")


def _latex(catalogue: Table) -> str:
    table = _respelled(catalogue, lambda text: _ascii(text).translate(str.maketrans(_TEX_SIGNS)))
    return _text(_labelled(table, 1), "ascii.latex", latexdict={"header_end": r"\hline"})


def _machine_readable(catalogue: Table) -> str:
    if not len(catalogue):
        raise SettingError("A machine-readable table needs at least one row. Write this catalogue as .csv.")
    table = _labelled(_respelled(catalogue, _ascii), 0)
    table.meta = {}
    return _text(table, "ascii.mrt")


_FORMATS = {".csv": _csv, ".ecsv": _ecsv, ".tex": _latex, ".mrt": _machine_readable}


def _text(table: Table, form: str, **options: object) -> str:
    table.write(text := io.StringIO(), format=form, **options)
    return text.getvalue()


def _labelled(table: Table, style: int) -> Table:
    """The table under its printed labels, without the columns of which nothing is known."""
    if len(table):
        table = table[[name for name in table.colnames if not np.ma.getmaskarray(table[name]).all()]]
    known = [name for name in table.colnames if name in _LABELS]
    table.rename_columns(known, [_LABELS[name][style] for name in known])
    return table


def _respelled(catalogue: Table, respell: Callable[[str], str]) -> Table:
    """A copy in which each text is on one line, and then respelled."""
    table = Table(catalogue, masked=True)
    for column in list(table.itercols()):
        if column.dtype.kind == "U":
            lines = (
                "".join(c if c.isprintable() else " " for c in text).strip() for text in column.filled("")
            )
            texts = np.array([respell(line) for line in lines], str)
            table[column.name] = MaskedColumn(texts, mask=column.mask, description=column.description)
    return table


def _ascii(text: str) -> str:
    """Greek letters by their names, as in "epsilon Lyr", and other letters without their accents."""
    letters = []
    for letter in unicodedata.normalize("NFKD", text.replace("−", "-")):
        name = unicodedata.name(letter, "")
        if name.startswith("GREEK"):
            letters.append(name.split()[-1].lower().replace("lamda", "lambda"))
        elif not unicodedata.combining(letter):
            letters.append(letter if letter.isascii() else "?")
    return "".join(letters)
