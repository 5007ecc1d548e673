"""The measuring widget: companions on the image and in a table, and the contrast curve."""

from pathlib import Path
from typing import Any

from magicgui.widgets import FloatSpinBox
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QSizePolicy

from napari_bispectrum.io import check_output
from napari_bispectrum.measurement import Measurement
from napari_bispectrum.measurement.result import table_paths
from napari_bispectrum.plugin.jobs import Job
from napari_bispectrum.plugin.widgets.parts import (
    Box,
    Choice,
    Folds,
    Page,
    button,
    field,
    main_button,
    paragraph,
    spin_box,
)
from napari_bispectrum.plugin.widgets.table import TextTable
from napari_bispectrum.plugin.widgets.target_panel import TargetPanel
from napari_bispectrum.report import companion_rows, draw_contrast, draw_visibilities, write_report
from napari_bispectrum.report.text import limits, remarks

_PLOTS = {"Contrast curve": draw_contrast, "Visibilities": draw_visibilities}


class MeasureWidget(TargetPanel):
    """Finds a star's companions and detection limits. It shares target and image with the other widget.

    Attributes
    ----------
    measurement
        The one on show.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.measurement: Measurement | None = None
        self.start_button = main_button(
            "Measure", "Find companions, and how faint a one is ruled out.", self.start
        )
        about_darkening = "For a resolved disc: how much darker its edge is than its middle, from 0 to 1."
        self.darkening = spin_box(FloatSpinBox, about_darkening, min=0, max=1, step=0.1)
        shape = Page("Shape", "How a resolved body is fitted.", Box(field("Darkening", self.darkening)))
        self.folds, self.summary = Folds(*self.inputs.pages, shape), paragraph()
        self.view = Choice(
            lambda: [(name, name) for name in _PLOTS],
            "Any other companion above the contrast curve would have been seen at 5σ. "
            "The visibilities show how well the fitted stars or disc match the data.",
        )
        self._view_row = field("Show", self.view)
        self.table = TextTable("The companions, with 1σ errors. The position angle is east of north.")
        self.plot = FigureCanvasQTAgg(Figure(figsize=(3, 2.4), layout="constrained"))
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot.setMinimumHeight(130)
        self.plot.setMaximumHeight(340)
        self.tables_button = button(
            "Save tables…", "Write the companions and the contrast curve.", self._ask_tables
        )
        self.report_button = button(
            "Save report…", "Write one page with it all, fit for a paper.", self._ask_report
        )
        self._actions = self.tables_button, self.report_button
        self.lay_out(
            [self.inputs, self.start_button, self.folds, self.summary, self.table, self._view_row, self.plot],
            self._actions,
            grows=self.plot,
        )
        self._tabulate()
        self.follow()
        self.view.changed.connect(self._draw)
        self.darkening.changed.connect(self._darken)
        self.viewer.events.theme.connect(self._draw)
        self.exits.callback(self.viewer.events.theme.disconnect, self._draw)

    def start(self) -> None:
        self.pipeline.start(measuring=True)

    def display(self) -> None:
        # Numbers beside another picture would be taken for that picture's.
        is_shown = self.target is not None and self.target.shows_in(self.canvas.top)
        measurement = self.target.measurement if self.target and is_shown else None
        if measurement is not self.measurement:
            self.measurement = measurement
            self._tabulate()
        with self.darkening.changed.blocked():
            self.darkening.value = self.target.limb_darkening if self.target else 0
        self.show_account(measurement.notes if measurement else ())

    def save_tables(self, path: str | Path, *, overwrite: bool = False) -> None:
        """``overwrite`` is for ``path``. A second file beside it is replaced only along with the first."""
        assert self.target is not None and self.target.measurement is not None
        with self.activity.reporting():
            overwrite = overwrite and table_paths(path)[0].exists()
            check_output(path, overwrite=overwrite, inputs=self.target.image.metadata["paths"])
            written = self.target.measurement.write(path, overwrite=overwrite)
            self.activity.say(f"Saved {' and '.join(one.name for one in written)}.")

    def save_report(self, path: str | Path, *, overwrite: bool = False) -> None:
        assert self.target is not None and self.target.outcome is not None
        measurement, image, inputs = (
            self.target.measurement,
            self.target.outcome.patch,
            self.target.image.metadata["paths"],
        )
        assert measurement is not None and image is not None

        def write(job: Job) -> None:
            check_output(path, overwrite=overwrite, inputs=inputs)
            write_report(path, image.spectra, measurement, image, overwrite=overwrite)
            job.send(self.activity.say, f"Saved {Path(path).name}.")

        self.activity.run("Drawing the report…", write)

    def _ask_tables(self) -> None:
        kinds = "ECSV (*.ecsv);;CSV (*.csv);;FITS (*.fits)"
        self.ask_to_save("Save the tables", "_companions.ecsv", kinds, self.save_tables)

    def _ask_report(self) -> None:
        self.ask_to_save("Save the report", "_report.pdf", "PDF (*.pdf);;PNG (*.png)", self.save_report)

    def _darken(self, darkening: float) -> None:
        if self.target is not None:
            self.target.limb_darkening = round(darkening, 2)
            if self.target.measurement is not None:
                self.start()

    def _tabulate(self) -> None:
        measurement = self.measurement
        for action in self._actions:
            action.enabled = measurement is not None
        self.summary.value = _summary(measurement) if measurement else ""
        self.table.setVisible(bool(measurement and len(measurement.companions)))
        if measurement is not None and len(measurement.companions):
            self.table.fill(*_fitted(companion_rows(measurement)))
            self.table.fit_height()
        self._view_row.native.setVisible(measurement is not None)
        self.view.display(
            "Visibilities" if measurement and measurement.shape is not None else "Contrast curve"
        )
        self._draw()

    def _draw(self) -> None:
        theme, figure = get_theme(self.viewer.theme), self.plot.figure
        figure.clear()
        figure.set_facecolor(theme.background.as_hex())
        if self.measurement is not None:
            axes = figure.add_subplot(facecolor="none")
            _PLOTS[self.view.value](axes, self.measurement)
            colour = theme.text.as_hex()
            axes.tick_params(which="both", colors=colour, labelsize=8)
            axes.spines[:].set_color(colour)
            if legend := axes.get_legend():
                for text in legend.get_texts():
                    text.set(color=colour, fontsize=7)
            for text in (axes.xaxis.label, axes.yaxis.label):
                text.set(color=colour, fontsize=8)
            for text in () if axes.has_data() else axes.texts:
                text.set(color=colour, fontsize=8)
        self.plot.draw_idle()


def _fitted(rows: list[list[str]]) -> tuple[list[str], list[list[str]], list[str]]:
    """The headings, lines and names of lines of a table that is no wider than a dock."""
    headings, *companions = (row[1:] for row in rows)
    if len(companions) == 1:
        return ["Companion"], [[cell] for cell in companions[0]], headings
    # Several have a line each, with errors below their values, and what says least is left to the saved table.
    spare = ("dx", "dy", "P(") if any(heading.startswith("PA") for heading in headings) else ("Sep", "P(")
    shown = [column for column, heading in enumerate(headings) if not heading.startswith(spare)]
    lines = [[row[column].replace(" ±", "\n±") for column in shown] for row in companions]
    return [headings[column].replace(" (", "\n(") for column in shown], lines, [row[0] for row in rows[1:]]


def _summary(measurement: Measurement) -> str:
    count = len(measurement.companions)
    if not count and not len(measurement.contrast) and measurement.shape is None:
        return "Nothing could be measured."
    return " ".join(
        [f"{count or 'No'} companion{'s' * (count > 1)}.", *remarks(measurement), limits(measurement)]
    )
