"""The watching widget: a folder reduced as it fills, with the newest image on screen."""

from contextlib import closing
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QAbstractItemView, QFileDialog

from napari_bispectrum.errors import SettingError
from napari_bispectrum.observing import Night, NightRow
from napari_bispectrum.plugin.activity import Activity
from napari_bispectrum.plugin.jobs import Job
from napari_bispectrum.plugin.reader import read_layers
from napari_bispectrum.plugin.results import put_image
from napari_bispectrum.plugin.widgets.optics import Optics
from napari_bispectrum.plugin.widgets.panel import Panel
from napari_bispectrum.plugin.widgets.parts import (
    Box,
    Folds,
    button,
    field,
    main_button,
    paragraph,
    parse_number,
    tip,
)
from napari_bispectrum.plugin.widgets.table import TextTable
from napari_bispectrum.plugin.wording import passed_words

# The eight columns of the night's table, stacked to fit a dock.
_HEADINGS = ("Target\nfilter, state", "Frames\nseeing", "Companions\ncontrast, warnings")


class WatchWidget(Panel):
    """Reduces each cube as it lands in a folder, as `bispectrum watch` does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Activity())
        self.preview: Any = None
        self.rows: tuple[NightRow, ...] = ()
        self._night: Night | None = None
        self._shown: NightRow | None = None
        self.folder = _line("where the camera writes", "The folder of observations, with any sub-folders.")
        self.out = _line("“reduced”, in that folder", "Where images, tables, reports and the night log go.")
        self.references = _line(
            "from the headers",
            "Names of targets or files that are reference stars, such as HR*, with commas between.",
        )
        self.contrast = _line(
            "Δm, such as 5", "The contrast that you need, in magnitudes. You are told when it is reached."
        )
        self.contrast_at = _line(
            "at, such as 0.5arcsec", "The separation at which you need it, as an angle or in px."
        )
        self.advice = paragraph()
        self.optics = Optics()
        self.optics.refused.connect(self.activity.fail)
        self.start_button = main_button(
            "Watch", "Reduce what is there, and then whatever arrives.", self.start
        )
        self.cancel_button.text, self.cancel_button.tooltip = (
            "Stop",
            tip("Stop watching. Nothing finished is lost."),
        )
        self.follow = CheckBox(
            text="Show the newest image", value=True, tooltip=tip("Or click a row to see its own.")
        )
        self.table = TextTable("Click a row for its image and its warnings in full.")
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.cellClicked.connect(self.pick)
        self.report_button = button(
            "Open report", "The one-page report of the target on screen.", self._open_report
        )
        self.log_button = button("Open night log", "The whole night, in the web browser.", self._open_log)
        self.report_button.enabled = self.log_button.enabled = False
        self._settings = Box(
            field(
                "Folder", self.folder, button("Choose…", "Pick a folder.", lambda: self._choose(self.folder))
            ),
            field("Results", self.out, button("Choose…", "Pick a folder.", lambda: self._choose(self.out))),
            field("References", self.references),
            field("Goal", self.contrast, self.contrast_at),
            Folds(self.optics.page),
            self.start_button,
        )
        self.lay_out(
            [self._settings, self.follow, self.table, self.advice],
            [self.report_button, self.log_button],
            grows=self.table,
        )
        self.table.fill(_HEADINGS, [])
        self.exits.callback(self.runner.cancel)
        self.activity.say("Choose the folder that the camera writes to.")

    def start(self) -> None:
        with self.activity.reporting():
            if not (folder := self.folder.value.strip()):
                raise SettingError("Choose the folder that the camera writes to.")
            names = [name.strip() for name in self.references.value.split(",") if name.strip()]
            out = self.out.value.strip() or Path(folder) / "reduced"
            self._night = night = Night(folder, out, references=names, **self._goal(), **self.optics.edits)

            def watch(job: Job) -> None:
                with closing(night.watch()) as updates:
                    for rows in updates:
                        job.send(self._update, rows)

            self.activity.run("Starting…", watch)

    def cancel(self) -> None:
        self.activity.stop("Stopped. Watch goes on from here.")

    def pick(self, number: int) -> None:
        """Show a row's image and warnings, and stay with it."""
        self.follow.value = False
        self._show(self.rows[number])

    def show_activity(self) -> None:
        super().show_activity()
        self._settings.enabled = not self.activity.is_running

    def come_forward(self) -> None:
        if self._shown is not None:
            self._show(self._shown)

    def _goal(self) -> dict[str, Any]:
        text = self.contrast.value.strip()
        if text and parse_number(text) is None:
            raise SettingError(f"The goal is “{text}”. Give a contrast in magnitudes, such as 5.")
        return {"contrast": parse_number(text), "contrast_at": self.contrast_at.value.strip() or None}

    def _update(self, rows: tuple[NightRow, ...]) -> None:
        assert self._night is not None
        busy = sum(row.state in ("waiting", "growing", "reducing") for row in rows)
        self.activity.advance(len(rows) - busy, len(rows) or 1)
        self.activity.say(
            f"Watching {self._night.folder.name}: {len(rows) - busy} finished, {busy} under way."
        )
        self.log_button.enabled = self._night.log is not None
        if rows != self.rows:
            self._tabulate(rows)
        self._annotate()

    def _tabulate(self, rows: tuple[NightRow, ...]) -> None:
        seen, self.rows = {(row.image, row.revision) for row in self.rows}, rows
        self.table.fill(_HEADINGS, [_stacked(row) for row in rows])
        fresh = [row for row in rows if row.image and (row.image, row.revision) not in seen]
        if not self.follow.value:
            fresh = [row for row in fresh if self._shown and row.cubes[:1] == self._shown.cubes[:1]]
        if fresh:
            self._show(fresh[-1])
            self.table.selectRow(rows.index(fresh[-1]))

    def _show(self, row: NightRow) -> None:
        self._shown = row
        self.report_button.enabled = row.report is not None
        self._annotate()
        with self.activity.reporting():
            if row.image is None:
                if self.preview in self.viewer.layers:  # It would be taken for this row's.
                    self.preview.visible = False
            elif self.is_in_front:
                self._preview(row.image, f"{row.target} {row.filter}".strip())

    def _annotate(self) -> None:
        """Show the troubles of the whole night, and the advice and notes of the row on screen as it is now."""
        shown = self._shown
        row = next((row for row in self.rows if shown and row.cubes[:1] == shown.cubes[:1]), None)
        passed = passed_words(row.self_check) if row and row.verdict == "passed" else ""
        self.notes.fill(
            (*(self._night.notes if self._night else ()), *(row.notes if row else ())), passed=passed
        )
        self.advice.value = f"{row.target}: {row.advice}" if row and row.advice else ""

    def _preview(self, path: Path, name: str) -> None:
        """Show a saved image in place of the last. The view stays while one target sharpens."""
        image, options, _ = read_layers(path)[-1]
        options |= {"name": name, "metadata": options["metadata"] | {"role": "preview"}}
        is_new = self.preview is None or self.preview.metadata["paths"] != options["metadata"]["paths"]
        self.preview = put_image(self.canvas, self.preview, image, options, name)
        self.canvas.present(self.preview)
        if is_new:
            self.canvas.look_at(self.preview)

    def _choose(self, line: LineEdit) -> None:
        line.value = (
            QFileDialog.getExistingDirectory(self.native, "Choose a folder", line.value) or line.value
        )

    def _open_report(self) -> None:
        assert self._shown is not None
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._shown.report)))

    def _open_log(self) -> None:
        assert self._night is not None
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._night.log)))


def _line(placeholder: str, tooltip: str) -> LineEdit:
    line = LineEdit(tooltip=tip(tooltip))
    line.native.setPlaceholderText(placeholder)
    return line


def _stacked(row: NightRow) -> list[str]:
    target, band, state, frames, seeing, companions, contrast, warnings = row.cells()
    first = (
        target if len(target) < 17 else f"{target[:7]}…{target[-8:]}",
        band,
        "" if state == "done" else state,
    )
    columns = first, (frames, seeing), (companions, contrast, warnings and f"⚠ {warnings}")
    return ["\n".join(filter(None, column)) for column in columns]
