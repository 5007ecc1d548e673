"""Small controls that the widgets are put together from."""

import html
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from magicgui.widgets import CheckBox, ComboBox, Container, Label, LineEdit, PushButton, Slider, Widget
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QSizePolicy,
    QSlider,
    QWidget,
)

SPACING = 4


def tip(text: str) -> str:
    """A tooltip that wraps, and in which any text stays text."""
    return f"<qt>{html.escape(text)}</qt>"


def text_width(widget: Widget, text: str) -> int:
    return widget.native.fontMetrics().horizontalAdvance(text)


class Box(Container):
    """A tight container without labels. Plain Qt widgets may be among its parts."""

    def __init__(self, *parts: Widget | QWidget, layout: str = "vertical") -> None:
        super().__init__(layout=layout, labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.add(*parts)

    def add(self, *parts: Widget | QWidget) -> None:
        for part in parts:
            if isinstance(part, Widget):
                self.append(part)
            # This also moves it behind any Qt widget, which magicgui does not count.
            self.native.layout().addWidget(part.native if isinstance(part, Widget) else part)


def row(*parts: Widget | QWidget) -> Box:
    return Box(*parts, layout="horizontal")


def field(name: str, control: Widget, *others: Widget) -> Box:
    """A row with its name in a column that all rows share."""
    label = Label(value=name, tooltip=control.tooltip)
    label.native.setFixedWidth(text_width(label, "Regularizer") + 14)
    control.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return row(label, control, *others)


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(text=text, tooltip=tip(tooltip))
    made.changed.connect(action, max_args=0)
    return made


def main_button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """The one button to press first."""
    made = button(text, tooltip, action)
    made.native.setStyleSheet(
        "QPushButton { background: #2f6fd0; color: white; font-weight: bold; padding: 6px }"
        "QPushButton:hover { background: #4583e0 }"
        "QPushButton:disabled { background: transparent; color: gray }"
    )
    return made


def spin_box(kind: type[Widget], tooltip: str, **options: Any) -> Any:
    """A box for a number, which counts once it has been typed to the end."""
    made = kind(tooltip=tip(tooltip), **options)
    made.native.setKeyboardTracking(False)
    return made


def paragraph() -> Label:
    """Plain text that wraps and can be copied. A long path in it does not widen the dock."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    label.native.setWordWrap(True)
    return label


def ask_save_path(parent: Widget, title: str, suggestion: str, kinds: str) -> Path | None:
    """Ask where to save. The dialog adds a missing ending before it asks whether to replace a file."""
    dialog = QFileDialog(parent.native, title, suggestion, kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(suggestion).suffix)
    dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(kind.rpartition("*.")[2].rstrip(")")))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


class Page(NamedTuple):
    title: str
    tooltip: str
    content: Box


class Folds(Box):
    """A row of headings. Clicking one opens its page below the row, in place of any other."""

    def __init__(self, *pages: Page) -> None:
        self._pages = pages
        self._headings = [button("", page.tooltip, partial(self.toggle, page.title)) for page in pages]
        for heading in self._headings:
            heading.native.setStyleSheet(
                "text-align: left; background: transparent; border: none; padding: 2px 0"
            )
        super().__init__(row(*self._headings), *(page.content for page in pages))
        self.toggle("")

    def toggle(self, title: str) -> None:
        for page, heading in zip(self._pages, self._headings, strict=True):
            opens = page.title == title and page.content.native.isHidden()
            page.content.native.setVisible(opens)
            heading.text = f"{'▾' if opens else '▸'} {page.title}"


class Choice(ComboBox):
    """A list whose entries come from a function. ``changed`` tells only of what the user chooses."""

    def __init__(
        self, entries: Callable[[], Iterable[tuple[str, Any]]], tooltip: str, *, nothing: str | None = None
    ) -> None:
        self._entries, self.null_string = entries, nothing or ""
        self._listed: list[tuple[str, Any]] | None = None
        super().__init__(nullable=nothing is not None, tooltip=tip(tooltip))
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(6)

    def reset_choices(self, *_: Any) -> None:
        self.display(self.value)

    def display(self, value: Any) -> None:
        """List the entries anew, and show this one, or the first if it is not among them."""
        with self.changed.blocked():
            if (entries := list(self._entries())) != self._listed:
                self.native.clear()
                self.choices = self._listed = entries
            self.native.setCurrentIndex(self.choices.index(value) if value in self.choices else 0)

    def name_nothing(self, text: str) -> None:
        if self.native.itemText(0) != text:
            self.native.setItemText(0, text)


class AutoSlider(Box):
    """A slider with its number and an "auto" box, which any move clears."""

    #: The user has chosen a number, or None for "auto".
    picked = Signal(object)

    def __init__(
        self, tooltip: str, number_at: Callable[[float], float], position_of: Callable[[float], float]
    ) -> None:
        self._number_at, self._position_of = number_at, position_of
        self._number, self._text = 1.0, ""
        self.slider = Slider(readout=False, tooltip=tip(tooltip))
        self.readout = LineEdit(tooltip=tip(tooltip))
        self.readout.native.setFixedWidth(text_width(self.readout, "0.00025") + 12)
        self.auto = CheckBox(text="auto", value=True, tooltip=tip("Let the data choose."))
        super().__init__(self.slider, self.readout, self.auto, layout="horizontal")
        self.tooltip = tip(tooltip)
        self.slider.changed.connect(self._slid)
        self.readout.native.editingFinished.connect(self._typed)
        self.auto.changed.connect(self._ticked)

    def choose(self, number: float | None) -> None:
        """Do as the user would."""
        self.display(number, self._number)
        self.picked.emit(None if number is None else self._number)

    def display(self, chosen: float | None, automatic: float | None) -> None:
        """Show the user's number, or else the data's if it is known, within the slider's range."""
        number = automatic if chosen is None else chosen
        least, most = self._number_at(self.slider.min), self._number_at(self.slider.max)
        self._number = min(max(self._number if number is None else number, least), most)
        self._text = "" if number is None else f"{self._number:.4g}"
        if not (self.readout.native.hasFocus() and self.readout.native.isModified()):
            self.readout.value = self._text
        with self.slider.changed.blocked(), self.auto.changed.blocked():
            self.auto.value = chosen is None
            if self._number_at(self.slider.value) != self._number:
                self.slider.value = round(self._position_of(self._number))

    def limit(self, least: float, most: float) -> None:
        with self.slider.changed.blocked():
            self.slider.range = (round(self._position_of(least)), round(self._position_of(most)))

    def _ticked(self, is_automatic: bool) -> None:
        self.choose(None if is_automatic else self._number)

    def _slid(self, position: int) -> None:
        self.choose(self._number_at(position))

    def _typed(self) -> None:
        text = self.readout.value
        self.readout.native.setModified(False)
        number = parse_number(text)
        if number is None or text == self._text:
            self.readout.value = self._text
        else:
            self.choose(number)


class _WheelFilter(QObject):
    def eventFilter(self, _control: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # It goes on to the scroll area.
        return True


def ignore_wheel(panel: QWidget) -> None:
    """Let the wheel scroll a panel, and not change whichever control passes under the pointer."""
    wheel_filter = _WheelFilter(panel)
    for control in panel.findChildren(QWidget):
        if isinstance(control, QSlider | QComboBox | QAbstractSpinBox):
            control.installEventFilter(wheel_filter)


def parse_number(text: str) -> float | None:
    """A finite number, written with a decimal point or comma, or else None."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if abs(number) < float("inf") else None
