"""May these frames be added to those, or calibrate them? What a header leaves out is no objection."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto

from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import Flip, Instrument, Rank
from napari_bispectrum.io.codes import MatchCode
from napari_bispectrum.io.headers.times import parse_time
from napari_bispectrum.notes import Note, Severity
from napari_bispectrum.recording import Recording

# Each pair is what earns a warning, and what is refused (tests/io/test_comparison.py). At the first, a companion
# 100 pixels out moves by one.
_OPTICS_FRACTIONS = 0.01, 0.05
_TURN_DEGREES = 0.5, 5
# Speckles last about as long as an exposure, so their contrast changes noticeably over this ratio.
_EXPOSURE_RATIO = 1.5
_DARK_EXPOSURE_RATIO = 1.05
_SLEW_DEGREES = 0.5
_NIGHT = timedelta(hours=14)
_APART = "Reduce them apart."
_DONE = {
    Flip.ROWS: "flipped top to bottom",
    Flip.COLUMNS: "flipped left to right",
    Flip.HALF_TURN: "turned by 180°",
}


class Use(Enum):
    """What is to be done with the second series."""

    #: Its frames follow the first's, in one cube.
    JOIN = auto()
    #: Its sums are added to the first's. The frames may differ in size.
    ADD = auto()
    REFERENCE = auto()
    DARK = auto()
    FLAT = auto()


@dataclass(frozen=True)
class Comparison:
    """The answer of `compare`.

    Attributes
    ----------
    notes
        The differences. Those of the severity ``FAILURE`` forbid the use. None has been issued as a warning.
    flip
        What to do to the second series first, with `flipped`.
    is_copy
        Whether the second series adds nothing, being a copy of frames in the first.
    """

    notes: tuple[Note, ...]
    flip: Flip
    is_copy: bool

    @property
    def obstacle(self) -> Note | None:
        """The first reason why the two do not go together, if there is one."""
        return next((note for note in self.notes if note.severity is Severity.FAILURE), None)

    def checked(self) -> "Comparison":
        """This answer, or a `DataError` if there is an obstacle."""
        if self.obstacle:
            raise DataError(self.obstacle)
        return self


def compare(first: Recording, second: Recording, use: Use = Use.ADD) -> Comparison:
    """Say whether the second series may be put to a use with the first. No frame is read."""
    is_adding, is_calibration = use in (Use.JOIN, Use.ADD), use in (Use.DARK, Use.FLAT)
    flip, lie = _on_the_sky(first, second) if is_adding else _on_the_sensor(first, second, use)
    is_repeat = first.repeats(second, if_flipped=bool(flip))
    notes = [
        *_shapes(first, second, use),
        *(() if is_calibration else _optics(first, second)),
        *(() if use is Use.DARK else _filters(first, second, use)),
        *_cameras(first, second, use),
        *_exposures(first, second, use),
        *(_targets(first, second) if is_adding else ()),
        *lie,
    ]
    # Equal pixels under headers that tell them apart were put there on purpose.
    is_copy = is_adding and is_repeat and not notes and set(second.fingerprints) <= set(first.fingerprints)
    if is_copy:
        notes.append(
            MatchCode.COPY.note(f"{second.name} is a copy of frames in {first.name}, and is counted once.")
        )
    elif is_repeat:
        harm = "errors will look smaller than they are" if is_adding else "it cannot calibrate them"
        message = f"{second.name} repeats frames of {first.name}, so {harm}."
        notes.append(MatchCode.COPY.note(message, "Give each recording once."))
    return Comparison(tuple(notes), flip, is_copy)


def _difference(
    code: MatchCode,
    first: Recording,
    second: Recording,
    how: str,
    remedy: str = _APART,
    *,
    forbids: bool = False,
) -> Note:
    names = f"{first.name} and {second.name}"
    if forbids:
        return Note(code, Severity.FAILURE, f"{names} do not go together: {how}.", remedy)
    return code.note(f"{names} may not go together: {how}.", remedy)


def _shapes(first: Recording, second: Recording, use: Use) -> Iterator[Note]:
    if use not in (Use.ADD, Use.REFERENCE) and first.shape and second.shape and first.shape != second.shape:
        one, two = (f"{shape[1]}×{shape[0]}" for shape in (first.shape, second.shape))
        remedy = _APART if use is Use.JOIN else "Record both with one region of the sensor."
        yield _difference(
            MatchCode.SHAPE, first, second, f"their frames are {one} and {two} pixels", remedy, forbids=True
        )


def _optics(first: Recording, second: Recording) -> Iterator[Note]:
    for name, unit in (("pixel_scale", "arcsec"), ("wavelength", "nm"), ("diameter", "m")):
        one, two = getattr(first.instrument, name), getattr(second.instrument, name)
        if one and two and not math.isclose(one, two, rel_tol=_OPTICS_FRACTIONS[0]):
            forbids = not math.isclose(one, two, rel_tol=_OPTICS_FRACTIONS[1])
            how = f"the {name.replace('_', ' ')} is {one:g} and {two:g} {unit}"
            how += "" if forbids else ", so the finest detail may be miscalibrated"
            remedy = f"Use frames from the same camera and filter, or correct --{name.replace('_', '-')} ({name}=)."
            yield _difference(MatchCode.OPTICS, first, second, how, remedy, forbids=forbids)


def _filters(first: Recording, second: Recording, use: Use) -> Iterator[Note]:
    one, two = first.instrument, second.instrument
    if _names_differ(one.filter, two.filter):
        # Where both wavelengths are known, they have been compared.
        forbids = use is Use.FLAT or (use is not Use.REFERENCE and not (one.wavelength and two.wavelength))
        how = f"their filters are {one.filter!r} and {two.filter!r}"
        yield _difference(
            MatchCode.FILTER, first, second, how, "Use frames through one filter.", forbids=forbids
        )


def _cameras(first: Recording, second: Recording, use: Use) -> Iterator[Note]:
    one, two, is_calibration = first.instrument, second.instrument, use in (Use.DARK, Use.FLAT)
    remedy = "Use frames from one camera, with the same settings."
    # Binning is known only where a file states it, and equal scales make it no matter.
    is_stated = "binning" in one.sources and "binning" in two.sources
    if one.binning != two.binning and (is_calibration or not (one.pixel_scale and two.pixel_scale)):
        how = f"their pixels are binned by {one.binning} and by {two.binning}"
        yield _difference(MatchCode.OPTICS, first, second, how, remedy, forbids=is_stated)
    if use is Use.REFERENCE:
        return
    # A name that a profile gave is not the camera's.
    names = (each.name if each.rank("name") is not Rank.PROFILE else None for each in (one, two))
    for a, b in (tuple(names), (one.serial_number, two.serial_number)):
        if _names_differ(a, b):
            how = f"their cameras are {a!r} and {b!r}"
            yield _difference(MatchCode.CAMERA, first, second, how, remedy, forbids=is_calibration)
            return
    if use is Use.DARK and one.gain is not None and two.gain is not None and one.gain != two.gain:
        yield _difference(
            MatchCode.GAIN, first, second, f"their gains are {one.gain:g} and {two.gain:g}", remedy
        )


def _exposures(first: Recording, second: Recording, use: Use) -> Iterator[Note]:
    one, two = first.instrument.exposure, second.instrument.exposure
    if not (one and two) or use in (Use.FLAT, Use.REFERENCE):
        return
    if max(one / two, two / one) > (_DARK_EXPOSURE_RATIO if use is Use.DARK else _EXPOSURE_RATIO):
        # A shorter dark serves as a bias, but a longer one would take off too much.
        forbids = use is Use.DARK and two > one
        how = f"their exposures differ ({1000 * one:g} and {1000 * two:g} ms)"
        yield _difference(
            MatchCode.EXPOSURE, first, second, how, "Use frames of one exposure.", forbids=forbids
        )


def _targets(first: Recording, second: Recording) -> Iterator[Note]:
    here, there = first.observation, second.observation
    for what, one, two in (("targets", here.target, there.target), ("roles", here.role, there.role)):
        if _names_differ(one, two):
            how = f"their {what} differ ({one!r} and {two!r})"
            yield _difference(
                MatchCode.TARGET, first, second, how, "If they are not of one object, reduce them apart."
            )
    start, other_start = (parse_time(each.time or "") for each in (here, there))
    if start and other_start and abs(start - other_start) > _NIGHT:
        yield _difference(MatchCode.VISIT, first, second, "they are of different nights")
    if here.ra is not None and here.dec is not None and there.ra is not None and there.dec is not None:
        across = math.remainder(here.ra - there.ra, 360) * math.cos(math.radians(here.dec))
        if (slew := math.hypot(across, here.dec - there.dec)) > _SLEW_DEGREES:
            yield _difference(
                MatchCode.VISIT, first, second, f"the telescope pointed elsewhere, by {slew:.1f}°"
            )


def _on_the_sensor(first: Recording, second: Recording, use: Use) -> tuple[Flip, list[Note]]:
    """Darks, flats and a telescope's aberrations keep to the camera, whichever way it lies on the sky."""
    flip = first.flip_on_sensor(second)
    if flip is None:
        how = "some of the frames were turned, and others not"
        remedy = "Give the cubes one by one, or reduce each side of the pier apart."
        forbids = use is not Use.REFERENCE
        return Flip.NONE, [_difference(MatchCode.ORIENTATION, first, second, how, remedy, forbids=forbids)]
    return flip, _flipping(first, second, flip, "so that their pixels match") or _unstated_rows(first, second)


def _on_the_sky(first: Recording, second: Recording) -> tuple[Flip, list[Note]]:
    one, two = first.instrument, second.instrument
    causes = {}
    if {one.top_down, two.top_down} == {True, False}:
        causes[Flip.ROWS] = "their rows run opposite ways"
    if {one.pier_side, two.pier_side} == {"east", "west"}:
        causes[Flip.HALF_TURN] = "they were taken on opposite sides of the pier"
    cause = " and ".join(causes.values())
    by_cards = Flip.COLUMNS if len(causes) == 2 else next(iter(causes), Flip.NONE)

    # One angle that was given for all files cannot be true of both.
    is_given_once = one.north_angle == two.north_angle and two.rank("north_angle") is not Rank.HEADER
    if one.north_angle is None or two.north_angle is None or (causes and is_given_once):
        return by_cards, _flipping(first, second, by_cards, f"since {cause}") or _unstated_rows(first, second)
    is_mirrored = bool(one.mirrored) != bool(two.mirrored)
    if not (one.parity_known and two.parity_known):
        is_mirrored = by_cards.mirrors
    flips = (Flip.ROWS, Flip.COLUMNS) if is_mirrored else (Flip.NONE, Flip.HALF_TURN)
    flip = min(flips, key=lambda flip: _turn(one, two.flipped(flip)))
    notes = _flipping(first, second, flip, "so that north and east lie alike in both")
    if (turn := _turn(one, two.flipped(flip))) > _TURN_DEGREES[0]:
        how = f"they lie differently on the sky, by {turn:.1f}°, which smears companions"
        notes.append(_difference(MatchCode.ORIENTATION, first, second, how, forbids=turn > _TURN_DEGREES[1]))
    elif causes and not flip:
        how = f"their headers put north alike, although {cause}"
        notes.append(
            _difference(MatchCode.ORIENTATION, first, second, how, "Reduce them apart, and compare.")
        )
    elif not (one.parity_known and two.parity_known):
        notes += _unstated_rows(first, second)
    return flip, notes


def _flipping(first: Recording, second: Recording, flip: Flip, why: str) -> list[Note]:
    return (
        [MatchCode.TURNED.note(f"{second.name} is {_DONE[flip]} to match {first.name}, {why}.")]
        if flip
        else []
    )


def _unstated_rows(first: Recording, second: Recording) -> list[Note]:
    if {first.instrument.top_down, second.instrument.top_down} != {True, None}:
        return []
    how = "only one says that its rows run top-down, and they are used as they lie"
    return [_difference(MatchCode.ROW_ORDER, first, second, how, "Add ROWORDER to the other's header.")]


def _turn(one: Instrument, two: Instrument) -> float:
    return abs(math.remainder((one.north_angle or 0) - (two.north_angle or 0), 360))


def _names_differ(one: str | None, two: str | None) -> bool:
    return (
        bool(one and two) and len({re.sub(r"[\s_]+", "", name or "").casefold() for name in (one, two)}) > 1
    )
