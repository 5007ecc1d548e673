"""The reconstruction widget: turn a knob, and watch the image sharpen."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.plugin import exports, results
from napari_bispectrum.plugin.script import write_script
from napari_bispectrum.plugin.widgets.compare import Compare
from napari_bispectrum.plugin.widgets.diagnostics import Diagnostics
from napari_bispectrum.plugin.widgets.knobs import Knobs
from napari_bispectrum.plugin.widgets.parts import Folds, button, main_button
from napari_bispectrum.plugin.widgets.target_panel import TargetPanel
from napari_bispectrum.recovery import Reconstruction

_IMAGE_KINDS = "FITS (*.fits);;16-bit TIFF (*.tif);;16-bit PNG (*.png)"
_FIGURE_KINDS = "PDF (*.pdf);;PNG (*.png);;SVG (*.svg)"


class ReconstructWidget(TargetPanel):
    """Recovers an image from the frames of a layer, and again at every turn of a knob."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        pipeline = self.pipeline
        self.knobs, self.compare, self.diagnostics = (
            Knobs(pipeline.set),
            Compare(pipeline),
            Diagnostics(pipeline),
        )
        self.folds = Folds(*self.inputs.pages, self.knobs.page)
        self.start_button = main_button(
            "Reconstruct",
            "Recover the image from scratch. After that, every control acts at once.",
            self.start,
        )
        self.keep_button = button(
            "Keep", "Freeze this image as a layer, to compare it with the next.", self.keep
        )
        self.save_button = button(
            "Save…",
            "Write this image as FITS with its WCS and settings, or as 16-bit TIFF or PNG.",
            self._ask_save,
        )
        self.figure_button = button(
            "Figure…", "Write this image with axes, compass and labels.", self._ask_figure
        )
        self.copy_button = button("Copy as Python", "Copy a script that makes this very image.", self.copy)
        self._actions = self.keep_button, self.save_button, self.figure_button, self.copy_button
        self.lay_out(
            [self.inputs, self.start_button, self.knobs, self.folds, self.compare, self.diagnostics],
            self._actions,
            grows=self.diagnostics,
        )
        self.listen(self.canvas.changed, self.diagnostics.ruler.clear)
        self.listen(self.canvas.changed, self.compare.comparison.caption)
        self.exits.callback(self.compare.runner.cancel)
        self.follow()

    @property
    def result(self) -> Reconstruction | Mosaic | None:
        """The current target's newest iterate, or its finished mosaic."""
        outcome = self.target.outcome if self.target else None
        if outcome is None:
            return None
        return outcome.result if outcome.is_final else outcome.patch

    def start(self) -> None:
        self.pipeline.start()

    def display(self) -> None:
        self.show_account()
        self.knobs.fill(self.target)
        self.compare.display()
        self.diagnostics.display()
        for action in self._actions:
            action.enabled = self.result is not None and not self.pipeline.is_covered

    def keep(self) -> None:
        assert self.target is not None
        kept = results.keep(self.canvas, self.target)
        self.pipeline.targets.flush()
        self.activity.say(f"Kept as “{kept.name}”.")

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the live image as FITS, or as 16-bit TIFF or PNG if the name ends so."""
        self._write(exports.save_image, path, overwrite)

    def save_figure(self, path: str | Path, *, overwrite: bool = False) -> None:
        self._write(exports.save_figure, path, overwrite)

    def script(self) -> str:
        """The Python that makes the live image."""
        assert self.target is not None and self.target.outcome is not None
        return write_script(self.target.outcome.reduction, self.target.outcome.steps)

    def copy(self) -> None:
        QApplication.clipboard().setText(self.script())
        self.activity.say("The script is on the clipboard.")

    def shut(self) -> None:
        super().shut()
        self.compare.clear()
        self.diagnostics.ruler.arm(False)

    def _write(self, write: Callable[..., None], path: str | Path, overwrite: bool) -> None:
        with self.activity.reporting():
            write(self.target, path, overwrite=overwrite)
            self.activity.say(f"Saved {Path(path).name}.")

    def _ask_save(self) -> None:
        self.ask_to_save("Save the image", "_image.fits", _IMAGE_KINDS, self.save)

    def _ask_figure(self) -> None:
        self.ask_to_save("Save the figure", "_figure.pdf", _FIGURE_KINDS, self.save_figure)
