"""Getting numbers and text into and out of header cards, whatever state the cards are in."""

import math
import re
import string
from typing import Any
from urllib.parse import quote, unquote

from astropy.io import fits

_PLAIN = string.punctuation.replace("%", "") + " "
# Quotes, colons, ampersands and end spaces mean something to a card's parser, in some places.
_ALWAYS_PLAIN = re.sub("[':& ]", "", _PLAIN)
_SEXAGESIMAL = re.compile(
    r"([-+NSEW]?) *(\d{1,3})[ :hd°]+(\d\d?(?:\.\d*)?)(?:[ :m'′]+(\d\d?(?:\.\d*)?))?[s\"m'′″]? *([NSEW]?)"
)


def value(header: fits.Header, key: str) -> Any:
    """The value of a card, or None if it is absent or cannot be parsed."""
    try:
        return header.get(key)
    except (fits.VerifyError, ValueError):
        return None


def number(header: fits.Header, key: str) -> float | None:
    """The finite number in a card, even if it was written as a string."""
    found = value(header, key)
    if isinstance(found, str):
        found = found.replace(",", ".")
    try:
        return float(found) if not isinstance(found, bool) and math.isfinite(float(found)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def sexagesimal(text: str) -> float | None:
    """The number that text such as ``-16 10 58.8``, ``18h20m48s`` or ``70:44 W`` stands for."""
    parts = _SEXAGESIMAL.fullmatch(text.strip().replace("−", "-"))
    if parts is None:
        return None
    size = float(parts[2]) + float(parts[3]) / 60 + float(parts[4] or 0) / 3600
    return -size if {parts[1], parts[5]} & set("-SW") else size


def set_number(header: fits.Header, key: str, amount: float, comment: str) -> None:
    """Store a float with all its digits; astropy's own format keeps only 20 characters."""
    card = fits.Card.fromstring(f"{key:8}= {repr(float(amount)).upper():>20} / {comment}"[:80])
    header.append(card)


def set_text(header: fits.Header, key: str, text: str, comment: str = "") -> None:
    """Store any text so that `get_text` returns it. What a card cannot hold is percent-encoded UTF-8."""
    stored = quote(text, safe=_PLAIN, errors="surrogatepass")
    if not _survives(key, stored):
        stored = quote(text, safe=_ALWAYS_PLAIN, errors="surrogatepass")
    if len(fits.Card(key, stored).image) > fits.Card.length:
        header["LONGSTRN"] = ("OGIP 1.0", "Long strings continue on CONTINUE cards")
    fits_beside = len(fits.Card(key, stored).image.rstrip().ljust(30)) + 3 + len(comment) <= fits.Card.length
    header[key] = (stored, comment if fits_beside else "")


def get_text(header: fits.Header, key: str, default: str | None = None) -> str | None:
    """Return the text that `set_text` stored, or that of any other card."""
    found = value(header, key)
    if found is None:
        return default
    try:
        return unquote(str(found), errors="surrogatepass")
    except UnicodeDecodeError:
        return str(found)


def _survives(key: str, stored: str) -> bool:
    try:
        return not stored.endswith((" ", "&")) and (
            fits.Card.fromstring(fits.Card(key, stored).image).value == stored
        )
    except (fits.VerifyError, ValueError):
        return False
