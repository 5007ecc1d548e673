"""The controls that set the aligned mean or the best frame against the live image."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, Slider

from napari_bispectrum.plugin.comparison import PICTURES, Comparison
from napari_bispectrum.plugin.jobs import Job, Runner
from napari_bispectrum.plugin.pipeline import Pipeline
from napari_bispectrum.plugin.target import Outcome
from napari_bispectrum.plugin.widgets.parts import Box, Choice, field, tip


class Compare(Box):
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._subject: tuple[object, ...] | None = None
        self.other = Choice(
            lambda: [(name, name) for name in PICTURES],
            "Lay another picture over the image, in register and at the same stretch.",
            nothing="with nothing",
        )
        self.blink = CheckBox(text="Blink", tooltip=tip("Show the two by turns, and not side by side."))
        self.split = Slider(
            value=50, min=0, max=100, readout=False, tooltip=tip("Where the two pictures meet.")
        )
        self._split_row = field("Split", self.split)
        super().__init__(field("Compare", self.other, self.blink), self._split_row)
        self.comparison = Comparison(pipeline.canvas, self.native)
        # A job of its own, so that finding a frame in a long video stops no solve.
        self.runner = Runner(self._fail, lambda: None)
        self.other.changed.connect(self._chosen)
        for control in (self.blink, self.split):
            control.changed.connect(self._arrange)
        self._arrange()

    def display(self) -> None:
        """Follow the live image, once it has settled."""
        target = self._pipeline.targets.current
        outcome, name = target and target.outcome, self.other.value
        self.enabled = outcome is not None
        if not (outcome and name and self._subject and self._subject[1] is outcome.reduction):
            self.clear()
        # One patch may move from solve to solve, but a mosaic keeps its place at any strength.
        if (
            outcome
            and name
            and outcome.is_final
            and self._subject != (subject := (name, outcome.reduction, outcome.patch))
        ):
            self._subject = subject
            self.runner.start(partial(self._fetch, name, outcome))

    def clear(self) -> None:
        self._subject = None
        self.runner.cancel()
        self.comparison.clear()

    def _chosen(self) -> None:
        self._pipeline.targets.present()
        self._arrange()
        self.display()

    def _fetch(self, name: str, outcome: Outcome, job: Job) -> None:
        job.send(self._show, name, PICTURES[name](outcome))

    def _show(self, name: str, picture: np.ndarray) -> None:
        target = self._pipeline.targets.current
        assert target is not None
        self.comparison.show(target.image, picture, name)

    def _arrange(self) -> None:
        self._split_row.native.setVisible(self.other.value is not None and not self.blink.value)
        self.comparison.arrange(None if self.blink.value else self.split.value / 100)

    def _fail(self, error: Exception) -> None:
        self.other.value = None
        self._pipeline.activity.fail(error)
