"""Opening files and arrays as a Cube."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError, warn
from napari_bispectrum.instrument import Rank, Source
from napari_bispectrum.io.cards import get_text, number
from napari_bispectrum.io.codes import FileCode
from napari_bispectrum.io.colour import CHANNELS, one_channel
from napari_bispectrum.io.combine import combine
from napari_bispectrum.io.folders import open_series
from napari_bispectrum.io.formats.arrays import stored_array
from napari_bispectrum.io.formats.files import open_file
from napari_bispectrum.io.formats.frames import Stored, join
from napari_bispectrum.io.headers.interpret import interpret_series, settle
from napari_bispectrum.io.headers.profiles import Profile, read_profile
from napari_bispectrum.io.headers.times import parse_time
from napari_bispectrum.io.headers.translators import translator_for
from napari_bispectrum.io.options import MEASURES, plain_values, with_pixels
from napari_bispectrum.io.streams import CompressedStream, PathLike, open_stream
from napari_bispectrum.options import Stage, names

Measure: TypeAlias = u.Quantity | str | None
# Single frames that agree on these cards share one reading of the header.
_SERIES_CARDS = ("OBJECT", "FILTER", "OBSTYPE", "IMAGETYP", "ROWORDER", "BAYERPAT", "XBINNING", "PIERSIDE")


def read_cube(
    source: PathLike | Iterable[PathLike],
    *,
    pixel_scale: Measure = None,
    wavelength: Measure = None,
    bandwidth: Measure = None,
    diameter: Measure = None,
    obstruction: Measure = None,
    exposure: Measure = None,
    north_angle: Measure = None,
    mirrored: bool | None = None,
    pier_side: str | None = None,
    ra: Measure = None,
    dec: Measure = None,
    latitude: Measure = None,
    longitude: Measure = None,
    profile: PathLike | Profile | None = None,
    hdu: int | str | None = None,
    channel: str | int | None = None,
    byte_order: str | None = None,
) -> Cube:
    """Open FITS, SER, video, pictures or .npy frames. They are read on demand, and rows are never flipped.

    Parameters
    ----------
    source
        A file, a folder, a glob, or a list of these to combine. A single image is a cube of one frame.
    pixel_scale, wavelength, bandwidth, diameter, obstruction, exposure
        Quantities, or strings such as ``"10mas"``, which overrule the header. The scale is that of a pixel
        in the file, the obstruction is a diameter, and the exposure is that of one frame.
    north_angle
        The angle from the +y axis to north, counter-clockwise with row 0 at the bottom.
    mirrored
        Whether east is clockwise from north in that view.
    pier_side
        ``"east"`` or ``"west"``, which turns the north of a profile that was calibrated on the other side.
    ra, dec, latitude, longitude
        The target in the ICRS, and the site with east positive: angles, or text such as ``"18:44:20.3"``.
    profile
        An instrument profile: a TOML file, ``"alopeke"``, ``"zorro"`` or ``"nessi"``.
    hdu
        The number or name of the HDU, in a FITS file with more than one series.
    channel
        ``"red"``, ``"green"``, ``"blue"``, ``"mean"`` or an index. The default is green for colour frames
        and the mean of each 2×2 cell for a Bayer mosaic, which ``"raw"`` leaves as it is.
    byte_order
        ``"little"`` or ``"big"``, for a 16-bit SER file whose pixels do not show it.
    """
    cube, fresh_notes = _gather(
        source,
        pixel_scale=pixel_scale,
        wavelength=wavelength,
        bandwidth=bandwidth,
        diameter=diameter,
        obstruction=obstruction,
        exposure=exposure,
        north_angle=north_angle,
        mirrored=mirrored,
        pier_side=pier_side,
        ra=ra,
        dec=dec,
        latitude=latitude,
        longitude=longitude,
        profile=profile,
        hdu=hdu,
        channel=channel,
        byte_order=byte_order,
    )
    for note in fresh_notes:
        warn(note)
    return cube


def as_cube(frames: Any, **options: Any) -> Cube:
    """Make a Cube of a Cube, a path, an array (lazy or not), an NDData, an image HDU, or a list of these.

    The options are those of `read_cube`, and overrule what ``frames`` carries.
    """
    cube, fresh_notes = _gather(frames, **options)
    for note in fresh_notes:
        warn(note)
    return cube


def _gather(
    frames: Any,
    *,
    profile: PathLike | Profile | None = None,
    hdu: int | str | None = None,
    channel: str | int | None = None,
    byte_order: str | None = None,
    **optics: Any,
) -> tuple[Cube, list[str]]:
    """The cube, and the notes that the caller has yet to issue, so that warnings point at the user's line."""
    # Refuse a bad option before any file is opened.
    profile = None if profile is None else read_profile(profile)
    stated = reading_record(profile=profile, hdu=hdu, channel=channel, byte_order=byte_order, **optics)
    hdu, channel = stated.get("hdu"), stated.get("channel")

    items = _items(frames)
    titles, parts, notes = [], list[Cube | Stored](), []
    for item in items:
        if isinstance(item, str | os.PathLike):
            files, left_out = open_series(_path(item), partial(open_file, hdu=hdu, byte_order=byte_order))
            parts += files
            notes += left_out
            titles.append(os.fspath(item))
        else:
            parts.append(item if isinstance(item, Cube) else stored_array(item))
            titles.append(parts[-1].name)
    cubes = []
    for _, run in groupby(parts, _series_key):
        alike: list[Any] = list(run)
        if isinstance(alike[0], Cube):
            cubes += [_overruled(cube, profile, stated) for cube in alike]
        else:
            cubes.append(replace(_cube(alike, channel, profile, optics), options=stated))

    cube = combine(cubes, titles[0] if len(titles) == 1 else f"{titles[0]} and {len(titles) - 1} more")
    issued = {note for item in items if isinstance(item, Cube) for note in item.notes}
    if notes:
        cube = replace(cube, notes=(*notes, *cube.notes))
    return cube, [note for note in cube.notes if note not in issued]


def reading_record(
    *, profile: Any = None, hdu: Any = None, channel: Any = None, byte_order: Any = None, **optics: Any
) -> dict[str, Any]:
    """Options of `read_cube`, checked, as plain text and numbers that are equal if they mean the same."""
    record = {
        name: f"{value!r} {MEASURES[name][0]}" if name in MEASURES else value
        for name, value in plain_values(optics).items()
    }
    hdu, channel = _whole_number(hdu), _whole_number(channel.lower() if isinstance(channel, str) else channel)
    if not (hdu is None or isinstance(hdu, str) or (isinstance(hdu, int) and hdu >= 0)):
        raise SettingError(f"hdu must be a name or a number from 0, not {hdu!r}.")
    if channel not in (None, *CHANNELS, 0, 1, 2, 3):
        raise SettingError(f"channel must be {', '.join(CHANNELS)} or an index from 0, not {channel!r}.")
    if byte_order not in (None, "little", "big"):
        raise SettingError(f"byte_order must be 'little' or 'big', not {byte_order!r}.")
    source = None if profile is None else read_profile(profile).source
    others = {"profile": source, "hdu": hdu, "channel": channel, "byte_order": byte_order}
    return record | {name: value for name, value in others.items() if value is not None}


@dataclass(frozen=True)
class Contents:
    """How many whole frames a file or folder holds now, and how many it says it will, if it says."""

    frames: int
    promised: int | None


def probe(path: PathLike) -> Contents:
    """Count the frames of something that may still be growing, cheaply and without warnings.

    What cannot be read, or not yet, holds no frames; `read_cube` says why.
    """
    path = _path(path)
    with suppress(DataError, OSError):
        stream = open_stream(path) if path.is_file() else None
        if not (isinstance(stream, CompressedStream) and stream.is_bzip2 and not stream.bzip2_is_closed()):
            files, _ = open_series(path, partial(open_file, may_grow=True))
            return Contents(
                sum(len(stored.frames) for stored in files), files[0].promised if stream else None
            )
    return Contents(0, None)


def _whole_number(given: Any) -> Any:
    return (
        int(given)
        if isinstance(given, np.integer) or (isinstance(given, str) and given.isdecimal())
        else given
    )


def _path(given: PathLike) -> Path:
    if not os.fspath(given):
        raise SettingError("The path is empty. Give a file, a folder or a glob of frames.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path.expanduser raises on a name like ~frames.fits)


def _items(frames: Any) -> list[Any]:
    """Tell a list of things to combine from one thing."""
    if isinstance(frames, str) or hasattr(frames, "shape") or not isinstance(frames, Iterable):
        return [frames]
    if isinstance(frames, fits.HDUList):
        frames = [unit for unit in frames if unit.is_image and unit.data is not None]
    items = list(frames)
    if not items:
        raise DataError("No frames were given. Give at least one file or array.")
    return [items] if isinstance(items[0], list | int | float) else items


def _series_key(part: Cube | Stored) -> Any:
    if isinstance(part, Cube) or len(part.frames) != 1:
        return id(part)
    return part.frames.shape, part.frames.dtype, [get_text(part.header, key) for key in _SERIES_CARDS]


def _overruled(cube: Cube, profile: Profile | None, stated: dict[str, Any]) -> Cube:
    """A cube that is open already, under options of which it may have had some."""
    optics = {name: stated[name] for name in names(Stage.OPTICS) if name in stated}
    if optics.items() <= cube.options.items():
        return cube
    options, profiles = (
        {**cube.options, **optics},
        [profile] if optics.pop("profile", None) and profile else [],
    )
    instrument, observation, more = settle(cube.instrument, cube.observation, cube.header, profiles, optics)
    notes = dict.fromkeys((*cube.notes, *(note.about(cube.name) for note in more)))
    return replace(cube, instrument=instrument, observation=observation, notes=tuple(notes), options=options)


def _cube(
    files: list[Stored], channel: str | int | None, profile: Profile | None, optics: dict[str, Any]
) -> Cube:
    """The cube of one file, or of a run of single frames that the first one's header describes."""
    first = files[0]
    if len(first.frames) == 0:
        raise DataError(
            f"{first.name} is cut short and holds no whole frame. Wait until it is written, or copy it again."
        )
    stated_level = number(first.header, "SATURATE") or 0
    saturation = stated_level if stated_level > 0 else first.saturation
    reduced = [one_channel(replace(stored, saturation=saturation), channel) for stored in files]
    _, shown, cell = reduced[0]
    source = join([frames for frames, _, _ in reduced])
    times, timing = _frame_times(files, len(source))
    duration = None if times is None else (float(times[-1]), timing)
    instrument, observation, notes = interpret_series(first.header, duration, profile, optics)
    if cell > 1:
        message = (
            f"each 2×2 cell of its colour mosaic is read as one pixel ({shown}), so the pixel scale doubles."
        )
        notes += (
            FileCode.MOSAIC_BINNED.note(
                message,
                "For a wide field, --drizzle 2 gives the sensor's own pixels. "
                "If the camera is monochrome, give --channel raw (channel='raw').",
            ),
        )
        instrument = with_pixels(instrument, cell, "doubled for the Bayer cell")
    return Cube(
        source,
        first.name,
        instrument,
        observation,
        first.header,
        notes=(
            *(note for stored in files for note in stored.notes),
            *(note.about(first.name) for note in notes),
        ),
        saturation=saturation,
        channel=shown,
        paths=tuple(stored.path for stored in files if stored.path),
        times=times,
    )


def _frame_times(files: list[Stored], count: int) -> tuple[np.ndarray | None, Source]:
    """Seconds from the first frame to each, if they are known, and how."""
    first = files[0]
    if len(files) > 1:
        starts = [
            start for stored in files if (start := parse_time(get_text(stored.header, "DATE-OBS") or ""))
        ]
        times = np.array([(start - starts[0]).total_seconds() for start in starts])
        source = Rank.HEADER.source("header DATE-OBS of each file")
    elif first.times is not None:
        # A recorder may state any rate for playing a video.
        is_video = first.kind in ("AVI", "MP4")
        times = first.times
        source = (
            Rank.GUESS.source("frame rate of the video") if is_video else Rank.HEADER.source("time stamps")
        )
    else:
        interval, card = translator_for(first.header).frame_interval()
        times, source = np.arange(count) * (interval or 0.0), Rank.HEADER.source(f"header {card}")
    is_sound = len(times) == count > 1 and times[-1] > 0 and (np.diff(times) >= 0).all()
    return times if is_sound else None, source
