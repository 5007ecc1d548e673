"""`Options`: everything that can be asked of a reduction.

Keywords, flags, widgets, a night's recipe and the header are all views of this one class. It imports nothing heavy,
so that the commands' help is quick.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol, Self

from napari_bispectrum.errors import SettingError, UnknownOptionError

SMALLEST_SIDE = 8
SMALLEST_TILE, LARGEST_TILE = 32, 256
GREATEST_STRENGTH, GREATEST_DRIZZLE = 2.0, 4
_TILINGS = ("auto", "on", "off")
#: The solver's options that act on tiles too.
CONTROLS = ("radius", "regularizer", "alpha", "method", "max_iterations")
#: The options that name frames to calibrate with, and those that may name an image.
CALIBRATIONS, IMAGES = ("dark", "flat", "bad_pixels"), ("start", "lower", "upper", "support")


class Stage(Enum):
    """Where on the way an option acts. The value heads its flags in the help."""

    OPTICS = "Optics (these overrule the header)"
    FILES = "Files"
    FRAMES = "Frames"
    SPECTRA = "Spectra (radii are in cycles across the field)"
    SOLVER = "Solver (what is left out is chosen from the data)"
    TILES = "Wide fields: the Sun, the Moon, large planets"


#: The stages of `read_cube`, and all that come before the solver.
READING = Stage.OPTICS, Stage.FILES
SUMMING = *READING, Stage.FRAMES, Stage.SPECTRA


class About(NamedTuple):
    """What the views need to know of an option. Without ``help`` it has no flag of its own."""

    stage: Stage
    help: str | None = None
    metavar: str | None = None
    #: Turns a flag's text into the value, or raises a ValueError that says what to give.
    parse: Callable[[str], Any] = str
    #: Whether it can suit one target only, and so no night.
    is_particular: bool = False
    #: The chief of the flags that make up its value, if it has none of its own.
    flag: str | None = None


class Frames(Protocol):
    """What choosing frames needs to know of a cube."""

    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...


def _option(default: Any, *about: Any, **more: Any) -> Any:
    return field(default=default, metadata={"about": About(*about, **more)})


def _frame_range(text: str) -> slice:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (2, 3) or not all(part.lstrip("+-").isdecimal() for part in parts if part):
        raise ValueError("give START:STOP, such as 100:600 or :500")
    return slice(*(int(part) if part else None for part in parts))


def _crop_box(text: str) -> tuple[int, ...]:
    parts = text.split(",")
    if len(parts) != 4 or not all(part.strip().isdecimal() for part in parts):
        raise ValueError("give four whole numbers, such as 100,80,256,256")
    return tuple(map(int, parts))


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _number_or_auto(text: str) -> float | str:
    if text != "auto" and isinstance(_number_or_text(text), str):
        raise ValueError("give auto or a number")
    return _number_or_text(text)


def _tile_choice(text: str) -> str | int:
    if text not in _TILINGS and not text.isdecimal():
        raise ValueError("give auto, on, off or the side of a tile in pixels, such as 64")
    return int(text) if text.isdecimal() else text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """The keywords of `read_cube`, `estimate_spectra` and `reconstruct`, which describe them."""

    pixel_scale: Any = _option(None, Stage.OPTICS, "Of a pixel in the file: 10mas.", "ANGLE")
    wavelength: Any = _option(None, Stage.OPTICS, "Centre of the filter: 832nm.", "LENGTH")
    bandwidth: Any = _option(None, Stage.OPTICS, "Width of the filter: 40nm.", "LENGTH")
    diameter: Any = _option(None, Stage.OPTICS, "Of the aperture: 8.1m.", "LENGTH")
    obstruction: Any = _option(None, Stage.OPTICS, "Its diameter: 1.02m.", "LENGTH")
    exposure: Any = _option(None, Stage.OPTICS, "Of one frame: 60ms.", "TIME")
    north_angle: Any = _option(None, Stage.OPTICS, "From +y to north, counter-clockwise: 30deg.", "ANGLE")
    mirrored: bool | None = _option(None, Stage.OPTICS, "Whether east is clockwise from north.", parse=bool)
    pier_side: str | None = _option(None, Stage.OPTICS, "On a German mount: east or west.", "NAME")
    ra: Any = _option(None, Stage.OPTICS, "Of the target: 18:44:20.3.", "ANGLE")
    dec: Any = _option(None, Stage.OPTICS, "Of the target: +39:40:12.", "ANGLE")
    latitude: Any = _option(None, Stage.OPTICS, "Of the site: 48.2deg.", "ANGLE")
    longitude: Any = _option(None, Stage.OPTICS, "Of the site, eastward: -70.7deg.", "ANGLE")
    profile: Any = _option(
        None, Stage.OPTICS, "Fills the header's gaps: alopeke, zorro, nessi or a TOML file.", "NAME"
    )

    hdu: int | str | None = _option(None, Stage.FILES, "Number or name of the FITS HDU.", "NAME")
    channel: int | str | None = _option(
        None, Stage.FILES, "Of colour frames: red, green, blue, mean, raw or an index.", "NAME"
    )
    byte_order: str | None = _option(None, Stage.FILES, "Of a 16-bit SER file: little or big.", "NAME")

    dark: Any = _option(None, Stage.FRAMES, "A dark or bias: a frame or a cube.", "PATH")
    flat: Any = _option(None, Stage.FRAMES, "A flat: a frame or a cube.", "PATH")
    bad_pixels: Any = _option(None, Stage.FRAMES, "A mask, not zero at faulty pixels.", "PATH")
    frames: Any = _option(
        None, Stage.FRAMES, "Of each cube of the target, from 0.", "START:STOP", _frame_range
    )
    crop: Any = _option(None, Stage.FRAMES, "The part of the target's frames to use.", "X,Y,W,H", _crop_box)
    keep: float = _option(1.0, Stage.FRAMES, "Keep only the sharpest frames.", "FRACTION", float)
    gamma: float = _option(
        1.0,
        Stage.FRAMES,
        "Undo a gamma curve: stored = light ** gamma. Video has about 0.45.",
        "NUMBER",
        float,
    )
    repair: bool = _option(True, Stage.FRAMES, "Find and repair hot pixels and cosmic rays.", parse=bool)

    spectra_radius: Any = _option(
        None,
        Stage.SPECTRA,
        "How far they reach, or auto. By default, to --radius.",
        "NUMBER",
        _number_or_auto,
    )
    inner_radius: float | None = _option(
        None, Stage.SPECTRA, "The longest short side of a triplet.", "NUMBER", float
    )
    noise: Any = _option(None, Stage.SPECTRA, flag="--gain")
    like: Any = _option(None, Stage.SPECTRA, is_particular=True)

    radius: float | None = _option(
        None, Stage.SOLVER, "The highest frequency, in cycles across the field.", "NUMBER", float
    )
    objective: str | None = _option(
        None, Stage.SOLVER, "joint, e2-image, e1-image, e2-phase or e1-phase.", "NAME"
    )
    method: str | None = _option(None, Stage.SOLVER, "lbfgs, pgn, pgd, gn, gd or recursive.", "NAME")
    regularizer: Any = _option(None, Stage.SOLVER, "tv, sparse, gradient, positivity or none.", "NAME")
    alpha: float | str = _option("auto", Stage.SOLVER, "The regularizer's weight.", "NUMBER", _number_or_auto)
    start: Any = _option(
        None,
        Stage.SOLVER,
        "recursive, projection, error-reduction or an earlier image.",
        "NAME|PATH",
        is_particular=True,
    )
    lower: Any = _option(
        None,
        Stage.SOLVER,
        "Least counts in a pixel; 0 by default.",
        "NUMBER|PATH",
        _number_or_text,
        is_particular=True,
    )
    upper: Any = _option(
        None, Stage.SOLVER, "Most counts in a pixel.", "NUMBER|PATH", _number_or_text, is_particular=True
    )
    support: Any = _option(
        None, Stage.SOLVER, "A mask of the image, zero where it must be dark.", "PATH", is_particular=True
    )
    max_iterations: int | None = _option(None, Stage.SOLVER, "Replaces the method's own limit.", "COUNT", int)
    uncertainty: bool = _option(
        False, Stage.SOLVER, "Add an error map and the resolution reached.", parse=bool
    )

    tiles: str | int = _option(
        "auto", Stage.TILES, "Whether to use tiles, or their side.", "auto|on|off|SIZE", _tile_choice
    )
    colour: bool = _option(False, Stage.TILES, "Make a colour image from colour frames.", parse=bool)
    drizzle: int = _option(
        1,
        Stage.TILES,
        "Make pixels so many times narrower. 2 gives raw colour the sensor's own.",
        "NUMBER",
        int,
    )
    strength: float | None = _option(
        None, Stage.TILES, "Of the restoration: 0 is a stack, 1 automatic, 2 the most.", "NUMBER", float
    )
    window: int | None = _option(
        None,
        Stage.TILES,
        "Make a numbered series of images, of so many frames each.",
        "FRAMES",
        int,
        is_particular=True,
    )

    def __post_init__(self) -> None:
        """What can be checked without the frames, the solver's tables or astropy's units."""
        if not _is_within(self.keep, 0, 1) or not self.keep:
            raise SettingError(f"keep is {self.keep}. Give a fraction above 0 and at most 1, such as 0.5.")
        if not _is_within(self.gamma, 0.2, 5):
            raise SettingError(
                f"gamma is {self.gamma}. Give the exponent in stored = light ** gamma, from 0.2 to 5. "
                "Ordinary video has about 0.45."
            )
        if self.max_iterations is not None and not _is_within(self.max_iterations, 0, kind=Integral):
            raise SettingError(
                f"max_iterations is {self.max_iterations!r}. Give a whole number that is not negative."
            )
        if self.tiles not in _TILINGS and not _is_within(self.tiles, SMALLEST_TILE, LARGEST_TILE, Integral):
            raise SettingError(
                f"tiles is {self.tiles!r}. Give auto, on, off, or the side of a tile: a whole number of pixels from "
                f"{SMALLEST_TILE} to {LARGEST_TILE}."
            )
        if not _is_within(self.drizzle, 1, GREATEST_DRIZZLE, Integral):
            raise SettingError(
                f"drizzle is {self.drizzle!r}. Give a whole number from 1 to {GREATEST_DRIZZLE}, such as 2."
            )
        if self.strength is not None and not _is_within(self.strength, 0, GREATEST_STRENGTH):
            raise SettingError(
                f"strength is {self.strength!r}. Give a number from 0 to {GREATEST_STRENGTH:g}; 1 is automatic."
            )

    def __repr__(self) -> str:
        return f"Options({', '.join(f'{name}={value!r}' for name, value in self.given().items())})"

    @classmethod
    def of(cls, keywords: Mapping[str, Any], *stages: Stage, taker: str = "reconstruct") -> Self:
        """From the keywords of a call that takes the options of some ``stages``, or all. None is the default."""
        taken = names(*stages)
        for name in keywords.keys() - taken:
            remedy = "Give it to reconstruct." if name in ABOUT else f"Choose from {', '.join(taken)}."
            raise UnknownOptionError(f"{taker} has no option {name!r}. {remedy}")
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def given(self, *stages: Stage) -> dict[str, Any]:
        """The options of some stages, or of all, that are not at their defaults, as keywords."""
        values = vars(self)
        return {name: values[name] for name in names(*stages) if not _is_default(name, values[name])}

    def only(self, *stages: Stage) -> Self:
        """These options, with those of the other stages at their defaults."""
        return type(self)(**self.given(*stages))

    def changed(self, **keywords: Any) -> Self:
        """These options with some of them set, or with None put back to their defaults."""
        return self.of(self.given() | keywords)

    def frame_range(self, cube: Frames) -> range:
        """The numbers of the frames to use."""
        chosen = slice(None) if self.frames is None else self.frames
        try:
            if not isinstance(chosen, slice):
                start, stop = chosen
                chosen = slice(start, stop)
            numbers = range(cube.shape[0])[chosen]
        except (TypeError, ValueError):
            raise SettingError(f"frames is {self.frames!r}. Give whole numbers, as (start, stop).") from None
        if self.frames is not None and (len(numbers) < 2 or numbers.step < 0):
            raise SettingError(
                f"{cube.name}: frames={self.frames!r} does not select two or more frames in order. "
                f"Give a range within 0 to {cube.shape[0]}."
            )
        return numbers

    def region(self, cube: Frames) -> tuple[slice, slice]:
        """The rows and columns to use, with explicit ends."""
        height, width = cube.shape[1:]
        if self.crop is None:
            return slice(0, height), slice(0, width)
        try:
            if len(self.crop) == 2:
                rows, columns = range(height)[self.crop[0]], range(width)[self.crop[1]]
            else:
                x0, y0, across, down = map(operator.index, self.crop)
                rows, columns = range(y0, y0 + down), range(x0, x0 + across)
            fits = all(
                len(span) >= SMALLEST_SIDE and span.step == 1 and span.start >= 0 and span.stop <= side
                for span, side in ((rows, height), (columns, width))
            )
        except (TypeError, ValueError, IndexError):
            fits = False
        if not fits:
            raise SettingError(
                f"{cube.name}: crop={self.crop!r} is not a box of at least {SMALLEST_SIDE} pixels a side "
                f"inside frames {width} wide and {height} high. Give whole numbers, (x0, y0, width, height)."
            )
        return slice(rows.start, rows.stop), slice(columns.start, columns.stop)


ABOUT: dict[str, About] = {each.name: each.metadata["about"] for each in fields(Options)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Options)}


def names(*stages: Stage) -> list[str]:
    """The options of some stages, or of all."""
    return [name for name, about in ABOUT.items() if not stages or about.stage in stages]


def spelled(names: list[str]) -> str:
    """Options for a message, which may reach a script or a terminal: as keywords, and as flags."""

    def both(name: str) -> str:
        flag = (
            f"--{'no-' * (DEFAULTS[name] is True)}{name.replace('_', '-')}"
            if ABOUT[name].help
            else ABOUT[name].flag
        )
        return f"{name}= or {flag}" if flag else f"{name}="

    return ", ".join(map(both, names))


def _is_default(name: str, value: Any) -> bool:
    # An array has no single answer to ==.
    return value is DEFAULTS[name] or (isinstance(value, str | Real) and value == DEFAULTS[name])


def _is_within(value: Any, least: float, most: float = float("inf"), kind: Any = Real) -> bool:
    return isinstance(value, kind) and least <= value <= most
