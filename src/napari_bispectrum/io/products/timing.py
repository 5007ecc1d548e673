"""When the frames were taken that went into a product."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.instrument import BEFORE_THE_FRAMES, BETWEEN_STARTS, Observation, Rank
from napari_bispectrum.io.cards import get_text, number
from napari_bispectrum.io.codes import MatchCode
from napari_bispectrum.io.headers.times import moment_of
from napari_bispectrum.io.options import with_values
from napari_bispectrum.io.products.record import observer_cards
from napari_bispectrum.notes import Note

# Seconds. Jupiter, 23″ in radius, turns in 595 minutes, so the middle of its disc moves by 0.24″ a minute. Half of
# this span moves it by the 0.45″ that 25 cm resolve in green. The Sun's granules, at 2 km/s, move nearly as fast.
_LONGEST_SPAN = 220

# An input's cards that tell when its series began, and those that also depend on when it ended.
_OF_THE_START = re.compile(
    r"(DATE|TIME|MJD|JD|UTC?|LST)([-_]?(OBS|BEG|STA?RT|LOC|UTC))?|OBSTIME|T_OBS|TSTART|EXPSTART|STARTOBS|RECSTART"
)
_OF_THE_END = re.compile(
    r"(DATE|TIME|MJD|JD|UTC?|LST|EXP|T)[-_]?(AVG|MID|END|STOP|HELIO)|[HB]JD.*|TELAPSE|XPOSURE|END(TIME|OBS)"
)


def frames_used(cube: Cube, chosen: range, used: np.ndarray) -> tuple[Observation, fits.Header]:
    """The observation and the observer's cards of a product of the frames that were ``used`` among those ``chosen``."""
    observation, cards = cube.observation, observer_cards(cube.header)
    if cube.times is None and len(used) == len(cube) == number(cube.header, "NAXIS3"):
        return observation, cards
    if (times := _frame_times(cube)) is None:
        observation = with_values(observation, {"duration": None}, "")
        if chosen.start and moment_of(observation.time):
            observation = with_values(observation, {"time": observation.time}, BEFORE_THE_FRAMES)
        return observation, without_times(cards, keeps_start=not chosen.start)
    source = observation.sources.get("duration", Rank.HEADER.source("times of the frames"))
    observation = with_values(observation, {"duration": round(float(np.ptp(times[used])), 6)}, source)
    # Cubes may have been joined out of order, and the observation starts with the earliest.
    if (delay := float(times[used].min() - times.min())) and (start := moment_of(observation.time)):
        is_guess = observation.rank("duration") is Rank.GUESS
        source = source if is_guess else observation.sources.get("time", source)
        observation = with_values(
            observation, {"time": (start + timedelta(seconds=delay)).isoformat()}, source
        )
    return observation, without_times(cards, keeps_start=times[used].min() == times[0])


def span_notes(cube: Cube, chosen: range, used: Observation) -> list[Note]:
    """A warning if the frames of a wide field, whose times `frames_used` gave, lie too far apart."""
    seconds = used.duration
    if seconds is None and len(chosen) == len(cube):
        seconds = cube.observation.duration
    # The rate at which one video plays need not be that at which it was taken.
    is_playing_time = used.rank("duration") is Rank.GUESS and len(cube.paths) == 1
    if seconds is None or seconds <= _LONGEST_SPAN or is_playing_time:
        return []
    message = (
        f"its frames span {seconds / 60:.1f} minutes, in which a planet turns and the Sun changes. "
        "Detail that has moved is smeared."
    )
    remedy = (
        "Make a series of shorter spans with --window (mosaic_series), or reduce each recording by itself."
    )
    return [MatchCode.LONG_SPAN.note(message, remedy).about(cube.name)]


def spanning(one: Observation, other: Observation) -> Observation:
    """The first observation, with the times of both together."""
    start, other_start = moment_of(one.time), moment_of(other.time)
    duration = None
    if start and other_start:
        if one.duration is not None and other.duration is not None:
            gap = (other_start - start).total_seconds()
            duration = round(max(one.duration, gap + other.duration) - min(gap, 0), 6)
        if (other_start, _is_early(other)) < (start, _is_early(one)):
            one = with_values(one, {"time": other.time}, other.sources.get("time", "header"))
    return replace(one, duration=duration)


def without_times(cards: fits.Header, *, keeps_start: bool) -> fits.Header:
    """The observer's cards, less those whose times hold only for the whole of one recording."""

    def is_stale(key: str) -> bool:
        # Andor's FRAME is the start, and other programs' is the role.
        is_start = _OF_THE_START.fullmatch(key) or (key == "FRAME" and _moment_in(cards, key))
        return bool(_OF_THE_END.fullmatch(key) or (is_start and not keeps_start))

    return fits.Header([card for card in cards.cards if not is_stale(card.keyword)])


def _frame_times(cube: Cube) -> np.ndarray | None:
    """Seconds to each frame: its stamp, or else at an even pace through a series whose length is known."""
    if cube.times is not None:
        return np.asarray(cube.times, float)
    observation = cube.observation
    duration = None if observation.sources.get("duration") == BETWEEN_STARTS else observation.duration
    start, end = moment_of(observation.time), _moment_in(cube.header, "DATE-END")
    if duration is None and start and end and number(cube.header, "NAXIS3") == len(cube):
        duration = (end - start).total_seconds() - (cube.instrument.exposure or 0)
    # A header that ends with its first frame leaves the others no time.
    is_possible = duration and duration >= (len(cube) - 2) * (cube.instrument.exposure or 0)
    return np.linspace(0, duration, len(cube)) if duration and duration > 0 and is_possible else None


def _moment_in(header: fits.Header, key: str) -> datetime | None:
    return moment_of(get_text(header, key))


def _is_early(observation: Observation) -> bool:
    return observation.sources.get("time") == BEFORE_THE_FRAMES
