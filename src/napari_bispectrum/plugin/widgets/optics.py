"""The optics: what a header says, and what the user says instead."""

from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from psygnal import Signal

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import with_options
from napari_bispectrum.plugin.widgets.parts import Box, Page, field, parse_number, tip

# The label, the unit shown, how many of it make the unit of `Instrument`, and the tooltip.
_FIELDS = {
    "pixel_scale": ("Pixel scale", "mas", 1000, "The angle on the sky across one pixel."),
    "wavelength": ("Wavelength", "nm", 1, "The centre of the filter."),
    "bandwidth": ("Bandwidth", "nm", 1, "The full width of the filter."),
    "diameter": ("Aperture", "m", 1, "The diameter of the telescope."),
    "obstruction": ("Obstruction", "m", 1, "The diameter of the secondary mirror's shadow."),
    "north_angle": (
        "North",
        "deg",
        1,
        "From up to north, counter-clockwise, with row 0 at the bottom. A video is shown the other way up.",
    ),
}


class Optics(Box):
    """``edits`` are the options of `read_cube` that the user has set."""

    edited = Signal(dict)
    refused = Signal(Exception)

    def __init__(self) -> None:
        self.boxes = {name: LineEdit(tooltip=tip(about)) for name, (*_, about) in _FIELDS.items()}
        self.mirrored = CheckBox(
            text="Mirrored", tooltip=tip("East is clockwise from north, with row 0 at the bottom.")
        )
        rows = [
            field(_FIELDS[name][0], box, *[self.mirrored] * (name == "north_angle"))
            for name, box in self.boxes.items()
        ]
        super().__init__(*rows)
        self.page = Page("Optics", "The telescope, filter and camera. All of it may be left unknown.", self)
        for name, box in self.boxes.items():
            box.native.editingFinished.connect(lambda name=name: self.edit(name, self.boxes[name].value))
        self.mirrored.changed.connect(self._mirror)
        self.fill(Instrument(), {})

    def fill(self, header: Instrument, edits: dict[str, Any]) -> None:
        self._header, self.edits = header, edits
        instrument = with_options(self._header, **self.edits)
        for name, box in self.boxes.items():
            _, unit, _, about = _FIELDS[name]
            source = "you" if name in self.edits else instrument.sources.get(name)
            box.value = _text(instrument, name)
            box.tooltip = tip(f"{about} From: {source}." if source else about)
            box.native.setPlaceholderText(f"unknown ({unit})")
        with self.mirrored.changed.blocked():
            self.mirrored.value = instrument.mirrored

    def edit(self, name: str, text: str) -> None:
        """Take a number, with any unit or in the one shown. An empty box goes back to the header."""
        text = text.strip()
        if text == _text(with_options(self._header, **self.edits), name):
            return
        if (number := parse_number(text)) is not None:
            text = f"{number:.10g} {_FIELDS[name][1]}"
        self._set(name, None if text in ("", _text(self._header, name)) else text)

    def _mirror(self, mirrored: bool) -> None:
        is_stated = self._header.parity_known and mirrored == self._header.mirrored
        self._set("mirrored", None if is_stated else mirrored)

    def _set(self, name: str, value: Any) -> None:
        edits = {key: given for key, given in (self.edits | {name: value}).items() if given is not None}
        try:
            with_options(self._header, **edits)
        except SettingError as error:
            self.fill(self._header, self.edits)
            self.refused.emit(error)
        else:
            self.fill(self._header, edits)
            self.edited.emit(edits)


def _text(instrument: Instrument, name: str) -> str:
    value, (_, unit, factor, _) = getattr(instrument, name), _FIELDS[name]
    return "" if value is None else f"{value * factor:.6g} {unit}"
