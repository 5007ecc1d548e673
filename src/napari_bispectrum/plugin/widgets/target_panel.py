"""A panel that shows the current target, and shares it and its work with the others."""

from collections.abc import Callable, Iterable
from typing import Any

from napari_bispectrum.plugin.pipeline import Pipeline
from napari_bispectrum.plugin.target import Target
from napari_bispectrum.plugin.widgets.inputs import Inputs
from napari_bispectrum.plugin.widgets.panel import Panel
from napari_bispectrum.plugin.widgets.parts import ask_save_path, button
from napari_bispectrum.plugin.wording import account_of


class TargetPanel(Panel):
    """Subclasses give `display`, and call `follow` once they are laid out."""

    def __init__(self, viewer: Any) -> None:
        self.pipeline = Pipeline.of(viewer)
        super().__init__(viewer, self.pipeline.activity)
        self.pipeline.attend(self)
        self.exits.callback(self.pipeline.leave, self)
        self.inputs = Inputs(self.pipeline)
        self.back_button = button("Back", "Show the object's own image again.", self.pipeline.targets.present)
        self.message_row.add(self.back_button)

    @property
    def target(self) -> Target | None:
        return self.pipeline.targets.current

    def follow(self) -> None:
        self.listen(self.pipeline.targets.listed, self.inputs.fill)
        self.listen(self.pipeline.updated, self.display)
        self.listen(self.canvas.changed, self.display)
        self.display()

    def display(self) -> None:
        raise NotImplementedError

    def show_account(self, more_notes: Iterable[str] = ()) -> None:
        """Show the verdict and the notes of whichever image is on top."""
        account = account_of(self.canvas.top)
        self.notes.fill([*more_notes, *account.notes], account.files, passed=account.passed)
        self.back_button.native.setVisible(self.pipeline.is_covered)

    def ask_to_save(self, title: str, ending: str, kinds: str, save: Callable[..., None]) -> None:
        assert self.target is not None
        if path := ask_save_path(self, title, self.target.suggest_name(ending), kinds):
            save(path, overwrite=True)

    def cancel(self) -> None:
        self.pipeline.cancel()

    def come_forward(self) -> None:
        if self.canvas.top is not None and self.canvas.top.metadata.get("role") == "preview":
            self.pipeline.targets.present()
