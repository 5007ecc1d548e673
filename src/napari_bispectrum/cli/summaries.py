"""Results in a few lines of text."""

import re
import shutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from napari_bispectrum.cli.streams import printable
from napari_bispectrum.cli.terminal import say, say_columns

if TYPE_CHECKING:
    from napari_bispectrum.measurement import Measurement
    from napari_bispectrum.mosaic import Mosaic
    from napari_bispectrum.recovery import Reconstruction
    from napari_bispectrum.spectra import Calibration, Spectra

Rows = list[tuple[str, str]]


def result_rows(result: "Reconstruction | Mosaic") -> Rows:
    from napari_bispectrum.mosaic import Mosaic

    rows = _mosaic_rows(result) if isinstance(result, Mosaic) else _patch_rows(result)
    if verdict := result.verdict:
        rows += [("Self-check", verdict.summary), *([("Why", str(verdict.note))] if verdict.note else [])]
    return rows


def spectra_rows(spectra: "Spectra", calibration: "Calibration | None" = None) -> Rows:
    from napari_bispectrum.spectra import Calibration

    calibration = calibration or Calibration(spectra)
    counts, (height, width) = spectra.frame_counts, spectra.shape
    return [
        ("Frames", f"{spectra.frames} of {counts.read} used, in a field of {width}×{height} px"),
        ("Modulus", calibration.transfer.description),
        _seeing_row(calibration),
    ]


def _seeing_row(source: "Calibration | Mosaic") -> tuple[str, str]:
    seeing = f"{source.seeing_in_pixels:.1f} px"
    fried = "needs --pixel-scale and --wavelength"
    if source.seeing is not None:
        seeing, fried = f"{source.seeing.value:.2f}″", "needs --wavelength"
    if source.fried_parameter is not None:
        fried = f"{100 * source.fried_parameter.value:.1f} cm"
    return "Seeing", f"{seeing}; r₀ {fried}"


def _patch_rows(result: "Reconstruction") -> Rows:
    rows = spectra_rows(result.spectra, result.calibration)
    rows.append(("Solver", f"objective {result.objective}, method {result.method}, radius {result.radius:g}"))
    if result.settings.is_regularized:
        origin = "automatic" if result.is_alpha_automatic else "as given"
        rows.append(("Regularizer", f"{result.regularizer}, α = {result.alpha:.3g} ({origin})"))
    rows.append(("Stopped", f"at iteration {result.iterations}: {result.stop_reason}"))
    if result.content == "mean":
        rows.append(("Image", "the aligned mean of the frames"))
    elif result.is_smoothed:
        rows.append(("Beam", f"{result.beam:.2f} px at half maximum"))
    if result.resolution is not None:
        rows.append(("Resolution", f"{result.resolution:.3g}, where two halves of the frames still agree"))
    return rows


def _mosaic_rows(mosaic: "Mosaic") -> Rows:
    (height, width), log = mosaic.image.shape[:2], mosaic.frame_log
    used = f"{mosaic.frames} of {len(log)} used ({log.number[0]} to {log.number[-1]})"
    rows = [("Frames", f"{used}, in a field of {width}×{height} px"), ("Mosaic", mosaic.summary)]
    if mosaic.seeing_in_pixels is not None:
        rows.append(_seeing_row(mosaic))
    if (settings := mosaic.settings) and mosaic.detail.any():
        weight = f", α = {settings.alpha:.3g}" * settings.is_regularized
        rows.append(("Blur undone", str(mosaic.undone)))
        rows.append(
            ("Solver", f"{settings.method}, {settings.regularizer}{weight}, radius {settings.radius:g}")
        )
    if mosaic.finest_period is not None:
        rows.append(
            ("Resolution", f"{mosaic.finest_period:.1f} px, where two halves of the frames still agree")
        )
    return rows


def say_companions(measurement: "Measurement") -> None:
    """The table of companions, and the limits on others."""
    from napari_bispectrum.report import companion_rows
    from napari_bispectrum.report.text import limits

    if len(measurement.companions):
        say_columns(_within_terminal(companion_rows(measurement)))
    else:
        say(
            "No companion was detected." if len(measurement.contrast) else "This cannot be measured as stars."
        )
    if text := limits(measurement):
        say(text)


def _within_terminal(rows: list[list[str]]) -> Sequence[Sequence[str]]:
    """The rows, with errors and units under their values if the terminal is too narrow for one line."""
    width = sum(2 + max(len(printable(cell)) for cell in column) for column in zip(*rows, strict=True))
    if not (sys.stdout and sys.stdout.isatty()) or width - 2 <= shutil.get_terminal_size().columns:
        return rows
    folded: list[Sequence[str]] = []
    for row in rows:
        parts = [re.split(r" (?=[±(])|$", cell)[:2] for cell in row]
        folded += zip(*parts, strict=True)
    return folded
