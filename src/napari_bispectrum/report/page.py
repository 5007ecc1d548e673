"""The one-page report. It is laid out by hand, in inches from the top, which is several times quicker."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import get_hinting_flag
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Affine2D

from napari_bispectrum import __version__
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io import atomic_write
from napari_bispectrum.measurement import Measurement
from napari_bispectrum.recovery import Reconstruction
from napari_bispectrum.report import text
from napari_bispectrum.report.images import (
    draw_autocorrelation,
    draw_fringes,
    draw_residual,
    draw_sky,
    primary_place,
    view_reach,
)
from napari_bispectrum.report.limits import draw_contrast, draw_nothing
from napari_bispectrum.report.visibilities import draw_visibilities
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.agreement import mean_beneath

WIDTH, MOST_HEIGHT, MARGIN, LINE = 7.5, 11.7, 0.3, 0.165
SIZE, DOTS_PER_INCH = 8.5, 200
MOST_ROWS, FEWEST_WARNINGS = 15, 4
FAILURE = "#c92a2a"
# Matplotlib's caches of fonts and text are shared by all figures.
DRAWING = threading.Lock()

AnyPath = str | PathLike[str]


def write_report(
    paths: AnyPath | Iterable[AnyPath],
    spectra: Spectra,
    measurement: Measurement,
    image: np.ndarray | Reconstruction,
    *,
    overwrite: bool = False,
) -> None:
    """Write a page with the image, what the model leaves of it, the autocorrelation, the contrast and the warnings.

    Parameters
    ----------
    paths
        One or more names that end in ``.png`` or ``.pdf``.
    image
        ``reconstruct(spectra)``, whose verdict and warnings are then shown too. Or else an image of that shape,
        with the target at ``shape // 2``.
    """
    result = image if isinstance(image, Reconstruction) else None
    picture = np.asarray(result.restored if result else image)
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    for file in files:
        if file.suffix.lower() not in (".png", ".pdf"):
            raise SettingError(f"Cannot tell the format of {file}. End its name in .png or .pdf.")
    if picture.shape != spectra.shape:
        raise DataError(
            f"The image has the shape {picture.shape}, but {spectra.name} has {spectra.shape}. "
            "Give reconstruct(spectra)."
        )
    with ExitStack() as stack:
        temporaries = [stack.enter_context(atomic_write(file, overwrite=overwrite)) for file in files]
        with DRAWING:
            figure = report_figure(spectra, measurement, picture, result)
            for file in temporaries:
                is_png = file.suffix.lower() == ".png"
                options: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if is_png else {}
                figure.savefig(file, dpi=DOTS_PER_INCH, **options)


def report_figure(
    spectra: Spectra, measurement: Measurement, image: np.ndarray, result: Reconstruction | None = None
) -> Figure:
    """The page, as tall as its contents."""
    page = _Page()
    calibration = result.calibration if result and result.spectra is spectra else Calibration(spectra)
    page.write(text.title(spectra), size=14, weight="bold", lines=1)
    for line in text.circumstances(spectra, calibration, measurement):
        page.write(line, lines=1)
    if result and result.verdict:
        style: dict[str, Any] = (
            {} if result.verdict.status == "passed" else {"color": FAILURE, "weight": "bold"}
        )
        page.write(f"Self-check: {result.verdict.summary}.", **style)
    _draw_panels(page, spectra, calibration, measurement, image, result)

    if len(measurement.companions):
        page.table(text.companion_rows(measurement))
    elif len(measurement.contrast):
        page.write("No companion was detected.", weight="bold")
    for line in (text.limits(measurement), *text.remarks(measurement)):
        page.write(line)

    if notes := text.warnings(spectra, measurement, result.notes if result else ()):
        page.top += 0.08
        page.write("Warnings", weight="bold")
    for number, note in enumerate(notes):
        if number >= FEWEST_WARNINGS and page.top + 6 * LINE > MOST_HEIGHT - MARGIN:
            page.write(f"… and {len(notes) - number} more, in the measurement's notes.", size=7.5)
            break
        page.write(note, size=7.5, lines=4, bullet="•")
    page.top += 0.05
    page.write(f"napari-bispectrum {__version__}", size=6.5, color="0.45")
    return page.finish()


def _draw_panels(
    page: "_Page",
    spectra: Spectra,
    calibration: Calibration,
    measurement: Measurement,
    image: np.ndarray,
    result: Reconstruction | None,
) -> None:
    side, gap, left = 1.42, 0.09, MARGIN + 0.5
    instrument, companions = measurement.instrument, measurement.companions
    reach = view_reach(image, companions)
    page.top += 0.32
    blurred, sky, leaves, lags = (
        page.axes(left + place * (side + gap), side, side, title)
        for place, title in enumerate(
            ("(a) Aligned mean", "(b) Image", "(c) Left by the fit", "(d) Autocorrelation")
        )
    )
    mean = mean_beneath(np.nan_to_num(image), spectra.target_sums, calibration.transfer.seeing_radius)
    middle = primary_place(image, companions) if len(companions) else None
    draw_sky(blurred, mean, instrument, reach=reach, middle=middle).set_norm(Normalize(0, 1))
    shown = draw_sky(sky, image, instrument, companions, reach=reach)
    if result is None or result.residual is None:
        leaves.set_axis_off()
        draw_nothing(leaves, "No fit")
    else:
        draw_residual(leaves, result.residual / image.max(), instrument, reach, middle)
    draw_autocorrelation(lags, calibration, instrument, reach, shown.norm)
    for axes in (sky, leaves, lags):
        axes.set_ylabel("")
        axes.tick_params(labelleft=False)
    bar = page.figure.colorbar(
        shown, cax=page.axes(left + 4 * side + 3 * gap + 0.05, 0.07, side), format="{x:g}"
    )
    # Ticks that the stretch would crowd together are left out.
    ticks = np.array([0.001, 0.01, 0.1, 1])
    bar.set_ticks([0, *ticks[np.asarray(shown.norm(ticks)) > 0.1]])
    bar.ax.yaxis.set_minor_locator(NullLocator())
    page.top += side + 0.75

    draw_fringes(page.axes(left, side, side, "(e) Power spectrum"), spectra, calibration, reach=2 * reach)
    if len(measurement.contrast):
        # Their legends take the line under the title.
        page.top += LINE
        draw_visibilities(page.axes(left + side + 0.6, 1.85, side, "(f) Model", raised=LINE), measurement)
        draw_contrast(page.axes(WIDTH - MARGIN - 1.95, 2.0, side, "(g) Contrast", raised=LINE), measurement)
    page.top += side + 0.55


class _Page:
    """A figure that is filled from the top down."""

    def __init__(self) -> None:
        self.figure, self.top = Figure((WIDTH, MOST_HEIGHT)), MARGIN
        self._shift = Affine2D()
        self._from_top = self._shift + self.figure.dpi_scale_trans
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}

    def axes(self, left: float, width: float, height: float, title: str = "", raised: float = 0.0) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set_title(title, loc="left", size=9.5, y=1, pad=5 + 72 * raised)
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(SIZE)
        self._boxes[axes] = (left, self.top + height, width, height)
        return axes

    def write(
        self, words: str, *, size: float = SIZE, lines: int = 2, bullet: str = "", **style: Any
    ) -> None:
        """Add a paragraph, cut short after so many lines."""
        left = MARGIN + 0.12 * bool(bullet)
        self._put(MARGIN, bullet, size=size)
        font = FontProperties(size=size, weight=style.get("weight"))
        for line in _wrapped(words, font, WIDTH - MARGIN - left, lines):
            self._put(left, line, size=size, **style)
            self.top += LINE * size / SIZE

    def table(self, rows: list[list[str]]) -> None:
        rows, left_out = rows[: MOST_ROWS + 1], len(rows) - 1 - MOST_ROWS
        widths = np.array([max(map(len, column)) + 2 for column in zip(*rows, strict=True)])
        rights = MARGIN + np.cumsum(widths) / widths.sum() * (WIDTH - 2 * MARGIN - 0.05)
        for number, row in enumerate(rows):
            if number < 2:
                self._rule(0.5 if number else 0.9)
            for right, cell in zip(rights, row, strict=True):
                self._put(right, cell, size=8, ha="right")
            self.top += LINE
        self._rule(0.9)
        if left_out > 0:
            self.write(f"… and {left_out} fainter ones.")

    def finish(self) -> Figure:
        height = self.top + MARGIN / 2
        self.figure.set_size_inches(WIDTH, height)
        self._shift.scale(1, -1).translate(0, height)
        for axes, (left, bottom, across, up) in self._boxes.items():
            axes.set_position((left / WIDTH, 1 - bottom / height, across / WIDTH, up / height))
        return self.figure

    def _put(self, x: float, words: str, *, size: float, **style: Any) -> None:
        baseline = self.top + 0.85 * size / 72
        plain: dict[str, Any] = {"parse_math": False, "usetex": False}
        self.figure.text(x, baseline, words, size=size, transform=self._from_top, **plain, **style)

    def _rule(self, thickness: float) -> None:
        ends = (MARGIN, WIDTH - MARGIN), (self.top, self.top)
        self.figure.add_artist(Line2D(*ends, linewidth=thickness, color="0.3", transform=self._from_top))
        self.top += 0.06


def _wrapped(words: str, properties: FontProperties, inches: float, most: int) -> list[str]:
    """Lines that fit a width, in characters that the font has. They break at spaces where they can."""
    font = get_font(findfont(properties))
    font.set_size(properties.get_size_in_points(), 72)
    words = "".join(
        " " if not letter.isprintable() else letter if font.get_char_index(ord(letter)) else "?"
        for letter in words[:2000]
    ).strip()
    advances = {
        letter: font.load_char(ord(letter), get_hinting_flag()).linearHoriAdvance / 65536 / 72
        for letter in set(words)
    }
    lines: list[str] = []
    while words and len(lines) < most:
        end = int(np.searchsorted(np.cumsum([advances[letter] for letter in words]), inches - 0.2))
        if end < len(words) and (space := words.rfind(" ", end // 2, end + 1)) > 0:
            end = space
        lines.append(words[:end])
        words = words[end:].lstrip()
    if words:
        lines[-1] += "…"
    return lines
