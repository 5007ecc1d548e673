"""What is known of the optics and of the observation. What is not known is ``None``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import Flag, IntEnum
from typing import Any, Self

import astropy.units as u
import numpy as np

RADIANS_PER_ARCSEC = math.pi / (180 * 3600)
# The width at half maximum of a long exposure, in units of λ/r₀.
SEEING_WIDTH = 0.976


class Rank(IntEnum):
    """How far the source of a value is believed. Where two sources differ, the higher wins."""

    GUESS = 1
    PROFILE = 2
    HEADER = 3
    CALIBRATION = 4
    OPTION = 5

    def source(self, words: str) -> "Source":
        """A source of this rank."""
        return Source(self, words)


class Source(str):
    """Where a value came from: its `Rank`, and as a string the words for a reader, such as ``"header CD"``."""

    rank: Rank

    def __new__(cls, rank: Rank, words: str) -> Self:
        source = super().__new__(cls, words)
        source.rank = Rank(rank)
        return source

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rank, str(self))

    @classmethod
    def of(cls, words: str) -> "Source":
        """A source as it is, or one that release 0.1.0 kept as words alone."""
        if isinstance(words, Source):
            return words
        return cls(
            next((rank for start, rank in _RELEASED_WORDS if words.startswith(start)), Rank.HEADER), words
        )


_RELEASED_WORDS = (
    (("header ROWORDER", "header FILTER", "assumed"), Rank.GUESS),
    (("profile",), Rank.PROFILE),
    (("calibrated",), Rank.CALIBRATION),
    (("option",), Rank.OPTION),
)
#: The source of a parity that nothing speaks for or against.
ASSUMED = Rank.GUESS.source("assumed")
#: The source of a time that is a recording's start, where the frames that were used came an unknown while later.
BEFORE_THE_FRAMES = Rank.HEADER.source("start of the recording, before the frames that were used")
#: The source of a duration that lacks the length of the last of several cubes.
BETWEEN_STARTS = Rank.GUESS.source("from the first cube's start to the last one's")


class Flip(Flag):
    """A reversal of a frame's rows, its columns or both. Two in turn make ``one ^ other``."""

    NONE = 0
    ROWS = 1
    COLUMNS = 2
    HALF_TURN = 3

    @property
    def mirrors(self) -> bool:
        return self in (Flip.ROWS, Flip.COLUMNS)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """A view of an array with its last two axes flipped."""
        return frames[..., :: -1 if Flip.ROWS in self else 1, :: -1 if Flip.COLUMNS in self else 1]


@dataclass(frozen=True, kw_only=True)
class _Sourced:
    """Values that remember where they came from."""

    sources: Mapping[str, str] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", {name: Source.of(words) for name, words in self.sources.items()})

    def rank(self, name: str) -> Rank | None:
        """The rank of a value's source, or None if it has none."""
        return Source.of(self.sources[name]).rank if name in self.sources else None

    def to_dict(self) -> dict[str, Any]:
        """The values, their sources and the sources' ranks, for JSON."""
        values = {
            name: each.item() if isinstance(each, np.generic) else each for name, each in vars(self).items()
        }
        ranks = {name: Source.of(words).rank.name.lower() for name, words in self.sources.items()}
        return values | {
            "sources": {name: str(words) for name, words in self.sources.items()},
            "ranks": ranks,
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. It also reads the records of release 0.1.0, which have no ranks."""
        values = dict(record)
        sources, ranks = dict(values.pop("sources", {})), values.pop("ranks", {})
        sources |= {name: Rank[rank.upper()].source(sources[name]) for name, rank in ranks.items()}
        return cls(**values, sources=sources)


@dataclass(frozen=True, kw_only=True)
class Instrument(_Sourced):
    """The telescope, filter and camera, as plain floats in fixed units.

    Attributes
    ----------
    pixel_scale
        Arcseconds per pixel.
    wavelength, bandwidth
        Centre and width of the filter, in nanometres.
    diameter, obstruction
        Diameters of the aperture and of its central obstruction, in metres.
    exposure
        Seconds per frame.
    north_angle
        Degrees from the +y axis (rising row number) to north, counter-clockwise with row 0 at the bottom.
    mirrored
        False if east is 90° counter-clockwise from north in that view, as on the sky. It is only a guess
        unless `parity_known`.
    binning
        Sensor pixels along each side of a pixel, by binning in the camera or of a Bayer mosaic.
    pixel_scale_err, north_angle_err
        The standard errors of a calibration, in the units of their values.
    vertical_angle
        On an alt-azimuth mount without a derotator, degrees from +y to the zenith, counted like `north_angle`.
        None on any other mount.
    pier_side
        ``"east"`` or ``"west"``, on a German equatorial mount. Changing sides turns the sky by 180°.
    top_down
        Whether row 0 is the top of the picture.
    serial_number, gain
        Of the camera. The gain is its setting, on the maker's own scale.
    sources
        Where each value came from, by attribute name. Each is a string that also has a ``rank``.
    """

    name: str | None = None
    filter: str | None = None
    pixel_scale: float | None = None
    wavelength: float | None = None
    bandwidth: float | None = None
    diameter: float | None = None
    obstruction: float | None = None
    exposure: float | None = None
    north_angle: float | None = None
    mirrored: bool = False
    binning: int = 1
    pixel_scale_err: float | None = None
    north_angle_err: float | None = None
    vertical_angle: float | None = None
    pier_side: str | None = field(default=None, compare=False)
    top_down: bool | None = field(default=None, compare=False)
    serial_number: str | None = field(default=None, compare=False)
    gain: float | None = field(default=None, compare=False)

    @property
    def parity_known(self) -> bool:
        """Whether something settles `mirrored`. The order of the rows does not, since a diagonal mirrors too."""
        if "mirrored" in self.sources:
            return self.rank("mirrored") is not Rank.GUESS
        return bool(self.mirrored) or self.north_angle is not None

    @property
    def cutoff(self) -> float | None:
        """The diffraction cut-off D/λ, in cycles per pixel."""
        if self.pixel_scale is None or self.wavelength is None or self.diameter is None:
            return None
        return self.diameter / (self.wavelength * 1e-9) * self.pixel_scale * RADIANS_PER_ARCSEC

    @property
    def sky_axes(self) -> np.ndarray | None:
        """The matrix that turns a pixel offset (dx, dy) into (east, north), still in pixels."""
        if self.north_angle is None:
            return None
        sine, cosine = math.sin(math.radians(self.north_angle)), math.cos(math.radians(self.north_angle))
        east = (cosine, sine) if self.mirrored else (-cosine, -sine)
        return np.array([east, (-sine, cosine)])

    def flipped(self, flip: Flip) -> Self:
        """The instrument that would have given the frames as they lie after a flip."""

        def turned(angle: float | None) -> float | None:
            if angle is None or not flip:
                return angle
            return (180 * (Flip.ROWS in flip) + (-angle if flip.mirrors else angle)) % 360

        is_made_up = flip.mirrors and not self.parity_known
        other_side = {"east": "west", "west": "east"}.get(self.pier_side or "")
        return replace(
            self,
            north_angle=turned(self.north_angle),
            vertical_angle=turned(self.vertical_angle),
            mirrored=bool(self.mirrored) != flip.mirrors,
            top_down=None if self.top_down is None else self.top_down != flip.mirrors,
            pier_side=other_side if Flip.COLUMNS in flip else self.pier_side,
            sources={"mirrored": ASSUMED, **self.sources} if is_made_up else self.sources,
        )


@dataclass(frozen=True, kw_only=True)
class Observation(_Sourced):
    """What was observed, and when.

    Attributes
    ----------
    time
        Start of the series, ISO 8601 in UTC.
    ra, dec
        Degrees, in the ICRS.
    role
        ``"object"``, ``"reference"``, ``"dark"`` or ``"flat"``, where the file says so.
    latitude, longitude
        Of the site, in degrees north and east.
    duration
        Seconds from the first frame to the last.
    """

    target: str | None = None
    time: str | None = None
    ra: float | None = None
    dec: float | None = None
    role: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    duration: float | None = field(default=None, compare=False)

    @property
    def parallactic_angle(self) -> float | None:
        """The position angle of the zenith in the middle of the series, in degrees east of north."""
        return self.parallactic_angle_at((self.duration or 0) / 2)

    def parallactic_angle_at(self, seconds: float) -> float | None:
        """The same, so long after the start. None unless the site, the target and the time in UTC are known."""
        if self.ra is None or self.dec is None or self.latitude is None or self.longitude is None:
            return None
        if "T" not in (self.time or "") or self.rank("time") is Rank.GUESS:
            return None
        import erfa

        start = datetime.fromisoformat(self.time or "")
        days = (
            (start - datetime(2000, 1, 1, 12, tzinfo=start.tzinfo and UTC)).total_seconds() + seconds
        ) / 86400
        # UTC stands for both UT1 and TT, which moves the zenith by under 15 arcseconds.
        to_earth = erfa.c2t06a(erfa.DJ00, days, erfa.DJ00, days, 0, 0)
        zenith = to_earth.T @ erfa.s2c(*np.radians([self.longitude, self.latitude]))
        return math.degrees(erfa.pap(erfa.s2c(*np.radians([self.ra, self.dec])), zenith))


def seeing_on_sky(pixels: float | None, instrument: Instrument) -> u.Quantity | None:
    """The width of a seeing disc of so many pixels, if the pixel scale is known."""
    return (
        None
        if pixels is None or instrument.pixel_scale is None
        else pixels * instrument.pixel_scale * u.arcsec
    )


def fried_parameter_of(seeing: u.Quantity | None, instrument: Instrument) -> u.Quantity | None:
    """r₀ at the observed wavelength, if that and the seeing are known."""
    if seeing is None or instrument.wavelength is None:
        return None
    return SEEING_WIDTH * instrument.wavelength * 1e-9 / (seeing.value * RADIANS_PER_ARCSEC) * u.m
