"""Instrument profiles: what a header leaves out or gets wrong, kept in small TOML files."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from astropy.io import fits

from napari_bispectrum.errors import DataError, MissingFileError, SettingError
from napari_bispectrum.io.cards import get_text
from napari_bispectrum.io.options import plain_value
from napari_bispectrum.io.streams import MEGABYTE, PathLike, Stream, marked_encoding

#: Format 2 adds keys, so files of format 1 are read as they are.
FORMAT = 2
ROW_ORDERS = {"top-down": True, "bottom-up": False}
_SHIPPED = Path(__file__).with_name("instruments")


@dataclass(frozen=True)
class Case:
    """Values, in the units of `Instrument`, that hold where header cards match some wildcard patterns."""

    cards: Mapping[str, str]
    values: Mapping[str, Any]

    def applies_to(self, header: fits.Header) -> bool:
        return all(
            any(
                fnmatchcase((get_text(header, key) or "").strip().lower(), one) for one in patterns.split("|")
            )
            for key, patterns in self.cards.items()
        )


@dataclass(frozen=True)
class Profile:
    """An instrument's values, and those of its modes and filters.

    Attributes
    ----------
    general
        Values that always hold. Its cards say which headers a shipped profile is chosen for.
    cases
        Values for certain headers. Later cases overrule earlier ones.
    calibrated
        Whether its scale and orientation were measured, and so overrule a header's.
    """

    name: str
    general: Case
    cases: tuple[Case, ...] = ()
    calibrated: bool = False
    #: What `read_profile` finds it by.
    source: str = field(default="", repr=False, compare=False)

    def values(self, header: fits.Header) -> dict[str, Any]:
        """The values for one header. The scale is that of an unbinned pixel."""
        values = dict(self.general.values)
        for case in self.cases:
            if case.applies_to(header):
                values |= case.values
        return values


def read_profile(name_or_path: PathLike | Profile) -> Profile:
    """Read a TOML profile, or one that ships with the package: ``alopeke``, ``zorro`` or ``nessi``."""
    if isinstance(name_or_path, Profile):
        return name_or_path
    path, shipped = Path(name_or_path).expanduser(), _shipped()
    if path.is_file():
        return _parse(path)
    name = str(name_or_path).lower().lstrip("'‘’ʻ")
    if name not in shipped:
        raise MissingFileError(
            f"There is no profile {path}. Give a TOML file, or one of {', '.join(shipped)}."
        )
    return shipped[name]


def shipped_profile(header: fits.Header, name: str | None = None) -> Profile | None:
    """The shipped profile of that name, or else of the instrument that a header names."""
    if name:
        return _shipped()[name]
    return next((profile for profile in _shipped().values() if profile.general.applies_to(header)), None)


@cache
def _shipped() -> dict[str, Profile]:
    return {path.stem: _parse(path) for path in sorted(_SHIPPED.glob("*.toml"))}


def _parse(path: Path) -> Profile:
    content = Stream(path).read(0, MEGABYTE)
    encoding = marked_encoding(content)
    try:
        # Text pasted from a web page brings no-break spaces.
        table = tomllib.loads("\n".join(content.decode(encoding).replace("\xa0", " ").splitlines()))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"The profile {path} is not Unicode text at line {line}. Save it as UTF-8."
        ) from error
    except tomllib.TOMLDecodeError as error:
        raise DataError(
            f'The profile {path} is not valid TOML: {error}. Write lines such as diameter = "8.1 m", '
            "with straight quotes."
        ) from error
    version, name = table.pop("format", FORMAT), str(table.pop("name", "") or path.stem)
    calibrated, cases = table.pop("calibrated", False), table.pop("case", [])
    if str(version) not in map(str, range(1, FORMAT + 1)):
        raise DataError(
            f"The profile {path} has format {version!r}, newer than {FORMAT}. Upgrade napari-bispectrum."
        )
    source = path.stem if path.parent == _SHIPPED else str(path.absolute())
    try:
        if not isinstance(calibrated, bool):
            raise SettingError(f"calibrated must be true or false, not {calibrated!r}.")
        if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
            raise SettingError("each case must begin with a line [[case]].")
        profile = Profile(name, _case(table), tuple(map(_case, cases)), calibrated, source)
    except SettingError as error:
        raise DataError(f"In the profile {path}: {error}") from error
    if not profile.general.values and not profile.cases:
        raise DataError(f'The profile {path} gives no values. Add lines such as diameter = "8.1 m".')
    return profile


def _case(table: dict[str, Any]) -> Case:
    cards = table.pop("header", {})
    if not isinstance(cards, dict):
        raise SettingError('header must be a table of cards, such as header = { FILTER = "Red-*" }.')
    values = dict(_entry(key, given) for key, given in table.items())
    return Case({key: str(pattern).lower() for key, pattern in cards.items()}, values)


def _entry(key: str, given: Any) -> tuple[str, Any]:
    if key == "orientation_doubt":
        return key, str(given)
    if key == "row_order":
        if str(given).lower() not in ROW_ORDERS:
            raise SettingError(f"row_order must be {' or '.join(ROW_ORDERS)}, not {given!r}.")
        return "top_down", ROW_ORDERS[str(given).lower()]
    like = {"wrong_pixel_scale": "pixel_scale", "assumed_mirrored": "mirrored"}.get(key, key)
    return key, plain_value(like, given)
