"""Dates and times, as programs write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

MJD_ZERO = datetime(1858, 11, 17)
_ISO = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8}(\.\d+)?")
_LOOSE = re.compile(
    r"(?P<first>\d{4}|\d\d?)[-/.:](?P<second>\d\d?)[-/.:](?P<third>\d{4}|\d\d?)"
    r"(?:[T_ ,]+(?P<hours>\d\d?)[:_-](?P<minutes>\d\d?)(?:[:_-](?P<seconds>\d\d?(?:[.,]\d*)?))?"
    r" *(?P<half>[AP]M)? *(?:Z|UTC?|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)


def parse_time(text: str) -> datetime | None:
    """A date and time, in UTC and without a zone. A date that ends with its year begins with its day, if it can."""
    with suppress(ValueError, OverflowError):
        moment = (
            _loosely(parts) if (parts := _LOOSE.fullmatch(text.strip())) else datetime.fromisoformat(text)
        )
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return None


def moment_of(text: str | None) -> datetime | None:
    """The same, but None for a date without a time of day."""
    return parse_time(text) if text and "T" in (iso_time(text) or "") else None


def iso_time(text: str) -> str | None:
    """The same as ISO 8601 text: a date alone if no time of day is given, and unchanged if it was that already."""
    if (moment := parse_time(text)) is None:
        return None
    if _ISO.fullmatch(text) and text[:19] == moment.isoformat(timespec="seconds"):
        return text
    parts = _LOOSE.fullmatch(text.strip())
    has_clock = parts["hours"] if parts else len(text.strip()) > len("2000-01-01")
    return moment.isoformat() if has_clock else moment.date().isoformat()


def is_ambiguous(text: str) -> bool:
    """Whether the day and the month could be exchanged. FITS itself once had DD/MM/YY, so that is not in doubt."""
    parts = _LOOSE.match(text.strip())
    if parts is None or len(parts["third"]) != 4:
        return False
    day, month = int(parts["first"]), int(parts["second"])
    return day != month and max(day, month) <= 12


def _loosely(parts: re.Match[str]) -> datetime:
    year, month, day = (int(parts[name]) for name in ("first", "second", "third"))
    if len(parts["first"]) < 4:
        year, day = day + (0 if day > 99 else 1900 if day >= 70 else 2000), year
        if month > 12:
            day, month = month, day
    hours, minutes = int(parts["hours"] or 0), int(parts["minutes"] or 0)
    seconds = float((parts["seconds"] or "0").replace(",", "."))
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].upper() == "PM")
    if hours > 24 or minutes > 60 or seconds >= 61:  # Rounding and leap seconds give 60.
        raise ValueError(parts[0])
    zone = datetime.fromisoformat(f"2000-01-01T00:00{parts['zone'] or ''}").tzinfo
    return datetime(year, month, day, tzinfo=zone) + timedelta(hours=hours, minutes=minutes, seconds=seconds)
