"""What explains an image. It is drawn in the dock, so the viewer keeps its sky and its units."""

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy, QStackedWidget

from napari_bispectrum.frames import FrameLog
from napari_bispectrum.plugin.pipeline import Pipeline
from napari_bispectrum.plugin.ruler import Ruler
from napari_bispectrum.plugin.target import Outcome
from napari_bispectrum.plugin.widgets.frame_graph import FrameGraph
from napari_bispectrum.plugin.widgets.parts import Box, Choice, field, tip
from napari_bispectrum.plugin.widgets.plots import Convergence, Picture, Profile
from napari_bispectrum.plugin.widgets.views import MAPS, VIEWS, View

FRAMES, PROFILE = "Frames", "Line profile"


class Diagnostics(Box):
    """One of the `VIEWS` or `MAPS`, the graph of the frames or the ruler's profile, above the solver's progress."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._drawn: object = None
        self._views = VIEWS
        self.ruler = Ruler(pipeline.canvas)
        self.view = Choice(
            lambda: [(name, name) for name in (*self._views, FRAMES, PROFILE)], "What to show below."
        )
        self.measuring = CheckBox(
            text="Ruler",
            tooltip=tip("Click two points for their separation, position angle and the profile."),
        )
        self.picture, self.enlarged, self.graph, self.profile = Picture(), Picture(), FrameGraph(), Profile()
        self.convergence = Convergence()
        self._stack = QStackedWidget()
        self._stack.setMinimumHeight(120)
        self._stack.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        for plot in (self.picture, self.graph, self.profile):
            self._stack.addWidget(plot)
        super().__init__(field("Show", self.view, self.measuring), self._stack, self.convergence)
        self.native.setMaximumHeight(440)
        self.enlarged.setParent(self.native, Qt.WindowType.Tool)
        self.enlarged.resize(660, 600)
        self.picture.setCursor(Qt.CursorShape.PointingHandCursor)
        self.graph.setToolTip(
            tip("Click to see a frame. Drag the dashed line to keep only the frames above it.")
        )
        self.convergence.setToolTip(
            tip(
                "The misfit above its lowest value, on a logarithmic scale. It levels off as the image settles."
            )
        )
        self.view.changed.connect(self._viewed)
        self.measuring.changed.connect(self._measure)
        self.ruler.changed.connect(self._plot_profile)
        self.picture.clicked.connect(self.enlarged.show)
        self.graph.picked.connect(self._show_frame)
        self.graph.cut.connect(self._keep)

    def display(self) -> None:
        target = self._pipeline.targets.current
        outcome = target.outcome if target else None
        patch = outcome.patch if outcome else None
        self._views = MAPS if target and target.is_wide else VIEWS
        self.view.reset_choices()
        self.convergence.setVisible(self._views is VIEWS)
        self.convergence.plot([line.objective for line in patch.rows] if patch else ())
        name = self.view.value
        self._stack.setCurrentWidget({FRAMES: self.graph, PROFILE: self.profile}.get(name, self.picture))
        if name == FRAMES:
            log = outcome.result.frame_log if outcome else FrameLog()
            self.graph.plot(log, round(100 * target.options.keep) if target else 100)
        elif view := self._views.get(name):
            self._draw(view, outcome)
            radius = (target.options.radius or patch.radius) if target and patch and view.is_fourier else None
            for picture in (self.picture, self.enlarged):
                picture.circle(radius)

    def _draw(self, view: View, outcome: Outcome | None) -> None:
        subject = view, outcome and (outcome if view.is_live else outcome.reduction)
        if subject == self._drawn:
            return
        self._drawn, shown = subject, view.draw(outcome.result) if outcome else None
        for picture in (self.picture, self.enlarged):
            picture.put(shown, top_down=bool(outcome and outcome.result.instrument.top_down))
        self.picture.setToolTip(tip(f"{view.about} Click to enlarge it."))
        self.enlarged.setWindowTitle(self.view.value)

    def _viewed(self, name: str) -> None:
        self.measuring.value = name == PROFILE
        self.display()

    def _measure(self, is_on: bool) -> None:
        self.ruler.arm(is_on)
        if is_on != (self.view.value == PROFILE):
            self.view.value = PROFILE if is_on else self.view.choices[0]

    def _plot_profile(self) -> None:
        if line := self.ruler.line:
            self.profile.plot(line.summary, *line.profile(self.ruler.pixels), line.length)
        else:
            self.profile.plot(
                f"Click the {'first' if self.ruler.start is None else 'second'} point on the image."
            )

    def _keep(self, percentage: int) -> None:
        self._pipeline.targets.set_option("keep", percentage / 100 if percentage < 100 else None)

    def _show_frame(self, number: int) -> None:
        target, canvas = self._pipeline.targets.current, self._pipeline.canvas
        assert target is not None
        if target.frames.ndim == 3:
            canvas.present(target.frames)
            dims = canvas.viewer.dims
            dims.set_point(dims.ndim - 3, target.frames.data_to_world((number, 0, 0))[0])
        self._pipeline.activity.say(self.graph.describe(number))
