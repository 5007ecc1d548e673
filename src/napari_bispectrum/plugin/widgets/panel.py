"""What every dock widget has: a tab in the one dock, a scrolling body, and its results and messages in sight."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any

from magicgui.widgets import ProgressBar, Widget
from psygnal import SignalInstance
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QWidget

from napari_bispectrum.plugin.activity import Activity
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.jobs import Runner
from napari_bispectrum.plugin.widgets.notes import COLOURS, Notes
from napari_bispectrum.plugin.widgets.parts import Box, button, ignore_wheel, paragraph, row, text_width

_PATIENCE_MILLISECONDS = 700


class _Scroll(QScrollArea):
    """Scrolls up and down only, and asks for a width in which the controls are at ease."""

    def __init__(self, content: QWidget, width: int) -> None:
        super().__init__()
        self._width = width
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def minimumSizeHint(self) -> QSize:
        return QSize(self._width, 120)

    def sizeHint(self) -> QSize:
        return QSize(self._width, 400)


class Panel(Box):
    """Shows an `Activity`. Subclasses give `come_forward`, for when their tab is chosen."""

    def __init__(self, viewer: Any, activity: Activity) -> None:
        super().__init__()
        self.canvas, self.activity = Canvas.of(viewer), activity
        self.viewer = self.canvas.viewer
        self.is_in_front = True
        #: What to do when the widget is shut or Qt deletes it. None of it may touch the widget's controls.
        self.exits = exits = ExitStack()
        self.message, self.notes = paragraph(), Notes()
        self.message.native.setAlignment(Qt.AlignmentFlag.AlignBottom)
        self.message_row = row(self.message)
        self.message_row.native.layout().setStretch(0, 1)
        self.progress = ProgressBar()
        self.progress.native.setTextVisible(False)
        # The bar moves by itself once a job has been silent. Doing so at once would slow a quick one down.
        self._silence = QTimer(self.native)
        self._silence.setInterval(_PATIENCE_MILLISECONDS)
        self._silence.timeout.connect(self._wait)
        self.cancel_button = button("Cancel", "Stop, and leave what is on screen.", self.cancel)
        self.native_parent_changed.connect(self._reparented)
        self.native.destroyed.connect(lambda: exits.close())

    @property
    def runner(self) -> Runner:
        return self.activity.runner

    def lay_out(
        self, body: Iterable[Widget | QWidget], actions: Iterable[Widget], *, grows: Widget | QWidget
    ) -> None:
        """The body scrolls, or one part of it ``grows``. Notes, messages and actions stay in sight below."""
        self.body = Box(*body)
        layout = self.body.native.layout()
        layout.setStretchFactor(grows.native if isinstance(grows, Widget) else grows, 100)
        layout.addStretch(1)
        self.body.margins = (0, 0, 4, 0)
        self.margins = (6, 2, 4, 2)
        scroll = _Scroll(self.body.native, text_width(self, "n" * 45))
        self.add(scroll, self.notes, self.message_row, row(self.progress, self.cancel_button), row(*actions))
        self.native.layout().setStretch(0, 1)
        ignore_wheel(self.native)
        self.listen(self.activity.changed, self.show_activity)
        self.listen(self.activity.advanced, self._advance)
        self.show_activity()

    def listen(self, signal: SignalInstance, slot: Callable[..., object]) -> None:
        """Connect to something that outlives the widget, until the widget is shut."""
        signal.connect(slot)
        self.exits.callback(signal.disconnect, slot)

    def show_activity(self) -> None:
        activity = self.activity
        style = f"color: {COLOURS['failure']}" if activity.is_error else ""
        if style != self.message.native.styleSheet():
            self.message.native.setStyleSheet(style)
        self._put_message()
        self.cancel_button.enabled = activity.is_running
        if not activity.is_running:
            self._advance(0, 1)
            self._silence.stop()

    def cancel(self) -> None:
        raise NotImplementedError

    def come_forward(self) -> None:
        raise NotImplementedError

    def shut(self) -> None:
        """Its dock was closed."""
        self.exits.close()

    def _put_message(self) -> None:
        label = self.message.native
        if self.message.value != self.activity.message:
            self.message.value = self.activity.message
            # Room for two lines at least, so that the layout holds still as messages come and go.
            label.setMinimumHeight(2 * label.fontMetrics().lineSpacing() + 10)

    def _wait(self) -> None:
        self.progress.native.setRange(0, 0)
        self._put_message()

    def _advance(self, done: int, total: int) -> None:
        self._put_message()
        # Left to itself the bar repaints at once, and the whole window is then drawn twice.
        self.progress.native.setUpdatesEnabled(False)
        self.progress.range = (0, total)
        self.progress.value = min(done, total)
        self.progress.native.setUpdatesEnabled(True)
        self._silence.start()

    def _reparented(self, parent: Any) -> None:
        if parent is None:
            self.shut()
        elif isinstance(dock := self.native.parentWidget(), QDockWidget):
            dock.setProperty("bispectrum", True)
            dock.dockLocationChanged.connect(self._join_the_others)
            dock.visibilityChanged.connect(self._tab_changed)

    def _join_the_others(self) -> None:
        """Become a tab beside our other widgets. Left to napari, they would be stacked beyond the screen."""
        dock = self.native.parentWidget()
        dock.dockLocationChanged.disconnect(self._join_the_others)
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
        window: QMainWindow = dock.parentWidget()
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not dock
            and other.property("bispectrum")
            and other.widget()
            and not other.isFloating()
        ]
        if others:
            QTimer.singleShot(0, dock, partial(_tabify, window, others[-1], dock))

    def _tab_changed(self, is_visible: bool) -> None:
        was_in_front, self.is_in_front = self.is_in_front, is_visible
        if is_visible and not was_in_front:
            self.come_forward()


def _tabify(window: QMainWindow, first: QDockWidget, second: QDockWidget) -> None:
    if first not in window.tabifiedDockWidgets(second):
        window.tabifyDockWidget(first, second)
        second.show()
        second.raise_()
