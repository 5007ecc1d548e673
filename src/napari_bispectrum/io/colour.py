"""Reducing colour frames and Bayer mosaics to one channel."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io.formats.frames import MOST_CHANNELS, Converted, Frames, Planes, Stored
from napari_bispectrum.io.headers.translators import translator_for

COLOURS = ("red", "green", "blue")
CHANNELS = (*COLOURS, "mean", "raw")


class Channel(Converted):
    """Grey frames that remember the colour frames, or the mosaic, that they were made from."""

    def __init__(self, source: Frames, convert: Callable[[np.ndarray], np.ndarray], stored: Stored) -> None:
        super().__init__(source, convert)
        self.stored = stored

    def in_colour(self, colour: str) -> Frames | None:
        with suppress(SettingError):
            return one_channel(self.stored, colour)[0]
        return None


def split_colours(cube: Cube) -> tuple[Cube, Cube, Cube]:
    """The red, green and blue cubes of a cube that was read from colour frames or from a Bayer mosaic.

    Nothing is read. They have the cube's shape and optics, its wavelength included. In a mosaic the red and blue
    sites lie a quarter of a binned pixel from green along each axis, on opposite sides.
    """
    sources = [
        cube.source.in_colour(colour) if isinstance(cube.source, Frames) else None for colour in COLOURS
    ]
    red, green, blue = (
        None
        if source is None
        else replace(cube, source=source, channel=colour, options={**cube.options, "channel": colour})
        for source, colour in zip(sources, COLOURS, strict=True)
    )
    if red is None or green is None or blue is None:
        raise DataError(
            f"{cube.name} has no red, green and blue: it is grey, or a mosaic that does not name its pattern. "
            "Reduce it without --colour."
        )
    return red, green, blue


def one_channel(stored: Stored, channel: str | int | None) -> tuple[Frames, str | None, int]:
    """Return grey frames, the channel that they show, and how many stored pixels lie along a side of one."""
    frames = stored.frames
    translator = translator_for(stored.header)
    if (
        len(frames.shape) == 3
        and len(frames) == 3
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
    return Channel(frames, partial(np.take, indices=index, axis=axis), stored), str(channel)


def _bin(block: np.ndarray, sites: list[tuple[int, int]], saturation: float | None) -> np.ndarray:
    """Average sites of each 2×2 cell. Unlike interpolation, this leaves the noise white."""
    height, width = (length // 2 * 2 for length in block.shape[1:])
    return _mean([block[:, row:height:2, column:width:2] for row, column in sites], saturation)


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
