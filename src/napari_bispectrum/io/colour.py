"""Reducing colour frames and Bayer mosaics to one channel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io.formats.frames import MOST_CHANNELS, Converted, Frames, Planes, Stored
from napari_bispectrum.io.headers.translators import translator_for

COLOURS = ("red", "green", "blue")
CHANNELS = (*COLOURS, "mean", "raw")
# The weights of cubic interpolation at every half step. Green's grid is turned by 45°.
_CUBIC = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 16
_ROWS, _COLUMNS = np.indices((7, 7)) - 3
_GREEN_WEIGHTS = np.pad(_CUBIC, 3)[6 + _ROWS + _COLUMNS] * np.pad(_CUBIC, 3)[6 + _ROWS - _COLUMNS]


class Channel(Converted):
    """Grey frames that remember the colour frames, or the mosaic, that they were made from."""

    def __init__(self, source: Frames, convert: Callable[[np.ndarray], np.ndarray], stored: Stored) -> None:
        super().__init__(source, convert)
        self.stored = stored

    def in_colours(self, on_sensor: bool) -> list[Frames]:
        stored = replace(self.stored, frames=_Remembered(self.stored.frames))
        try:
            return [one_channel(stored, colour, on_sensor=on_sensor)[0] for colour in COLOURS]
        except SettingError:
            return []


class _Remembered(Frames):
    """Frames that keep the last one read, so that its three colours cost one reading."""

    def __init__(self, source: Frames) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype
        self._last: tuple[int, np.ndarray] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        if stop == start + 1 and (last := self._last) and last[0] == start:
            return last[1]
        block = self.source.read(start, stop)
        self._last, self.damage = (start, block) if stop == start + 1 else None, self.source.damage
        return block


def split_colours(cube: Cube) -> tuple[Cube, Cube, Cube]:
    """The red, green and blue cubes of a cube that was read from colour frames or from a Bayer mosaic.

    Nothing is read. They have the cube's shape and optics, its wavelength included. In a mosaic the red and blue
    sites lie a quarter of a binned pixel from green along each axis, on opposite sides.
    """
    if not (colours := colours_of(cube)):
        raise DataError(
            f"{cube.name} has no red, green and blue: it is grey, or a mosaic that does not name its pattern. "
            "Reduce it without --colour."
        )
    return colours[0], colours[1], colours[2]


def colours_of(cube: Cube, *, on_sensor: bool = False) -> list[Cube]:
    """`split_colours`, or nothing for a grey cube.

    With ``on_sensor`` each colour of a Bayer mosaic is interpolated to all the sensor's pixels, and so has twice the
    cube's rows and columns. Its instrument is still the cube's.
    """
    sources = cube.source.in_colours(on_sensor) if isinstance(cube.source, Frames) else []
    return [
        replace(cube, source=source, channel=colour, options={**cube.options, "channel": colour})
        for source, colour in zip(sources, COLOURS, strict=False)
    ]


def one_channel(
    stored: Stored, channel: str | int | None, *, on_sensor: bool = False
) -> tuple[Frames, str | None, int]:
    """Return grey frames, the channel that they show, and how many stored pixels lie along a side of one."""
    frames = stored.frames
    translator = translator_for(stored.header)
    if (
        len(frames.shape) == 3
        and len(frames) == 3
        and translator.mosaic(frames.shape[1]) is None
        and (channel in (*COLOURS, "mean") or translator.has_colour_planes())
    ):
        frames = Planes(frames, 3)
    if len(frames.shape) == 4:
        return *_from_planes(frames, channel, stored), 1
    pattern = translator.mosaic(frames.shape[1])
    if pattern is None or channel == "raw":
        return frames, None, 1

    channel = "mean" if channel is None else channel
    sites = [divmod(at, 2) for at in range(4) if channel == "mean" or pattern[at] == str(channel)[0].upper()]
    if not sites:
        raise SettingError(f"The {pattern} mosaic of {stored.name} has no channel {channel!r}. Use 'mean'.")
    if min(frames.shape[1:]) < 2:
        raise DataError(
            f"{stored.name} is too small to be a colour mosaic. Give --channel raw (channel='raw')."
        )
    if on_sensor:
        return (
            Channel(frames, partial(_interpolate, sites=sites, saturation=stored.saturation), stored),
            str(channel),
            1,
        )
    return Channel(frames, partial(_bin, sites=sites, saturation=stored.saturation), stored), str(channel), 2


def _from_planes(frames: Frames, channel: str | int | None, stored: Stored) -> tuple[Frames, str]:
    axis = 3 if frames.shape[3] <= MOST_CHANNELS else 1
    count = frames.shape[axis]
    names = COLOURS if count > 2 else ()
    if channel is None and names:
        channel = "green"
    if channel == "mean":
        return Channel(
            frames, partial(_mean_of_planes, axis=axis, saturation=stored.saturation), stored
        ), "mean"
    index = names.index(channel) if channel in names else channel
    if index not in range(count):
        choices = ", ".join([*names, *map(str, range(count)), "mean"])
        raise SettingError(
            f"{stored.name} has {count} channels. Choose with --channel (channel=) from {choices}."
        )
    return Channel(frames, partial(_plane, index=int(index or 0), axis=axis), stored), str(channel)


def _plane(block: np.ndarray, index: int, axis: int) -> np.ndarray:
    return np.moveaxis(block, axis, 0)[index].copy()  # Several times quicker than np.take.


def _bin(block: np.ndarray, sites: list[tuple[int, int]], saturation: float | None) -> np.ndarray:
    """Average sites of each 2×2 cell. Unlike interpolation, this leaves the noise white."""
    height, width = (length // 2 * 2 for length in block.shape[1:])
    return _mean([block[:, row:height:2, column:width:2] for row, column in sites], saturation)


def _interpolate(block: np.ndarray, sites: list[tuple[int, int]], saturation: float | None) -> np.ndarray:
    """One colour at every pixel, by cubic interpolation on the square grid of its own sites."""
    height, width = (length // 2 * 2 for length in block.shape[1:])
    full = np.zeros((len(block), height, width), np.float32)
    for row, column in sites:
        full[:, row::2, column::2] = block[:, row:height:2, column:width:2]
    # Mirrored about the outer pixels, which keeps the pattern.
    wide = np.pad(full, ((0, 0), (3, 3), (3, 3)), "reflect")
    weights = _GREEN_WEIGHTS if len(sites) == 2 else np.outer(_CUBIC, _CUBIC)
    for row, column in np.ndindex(2, 2):
        if (row, column) in sites:
            continue
        wanted = full[:, row::2, column::2]
        for down, across in np.argwhere(weights):
            if ((row + down - 3) % 2, (column + across - 3) % 2) in sites:
                wanted += (
                    weights[down, across]
                    * wide[:, row + down :: 2, column + across :: 2][:, : height // 2, : width // 2]
                )
    return full if saturation is None else np.minimum(full, saturation, out=full)


def green_response(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What interpolating a mosaic's green multiplies a wave by, at these cycles a pixel along the two axes."""
    phases = np.multiply.outer(rows, _ROWS) + np.multiply.outer(columns, _COLUMNS)
    return np.tensordot(np.cos(2 * np.pi * phases), _GREEN_WEIGHTS, 2) / 2


def _mean_of_planes(block: np.ndarray, axis: int, saturation: float | None) -> np.ndarray:
    return _mean(list(np.moveaxis(block, axis, 0)[:3]), saturation)


def _mean(planes: list[np.ndarray], saturation: float | None) -> np.ndarray:
    """The mean of some planes, saturated wherever one of them is so that this is still noticed."""
    mean = np.zeros(planes[0].shape, np.float32)
    for plane in planes:
        mean += plane
    mean /= len(planes)
    if saturation is not None:
        for plane in planes:
            mean[plane >= saturation] = saturation
    return mean
