"""The user's options for preparing frames."""

import operator
from dataclasses import dataclass
from typing import Any

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import SettingError

SMALLEST_SIDE = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Preparation:
    """How frames are calibrated and chosen. Every option may be left out.

    Parameters
    ----------
    dark, flat : path, array or Cube, optional
        One frame, or a cube to average, of the size of the frames. A bias serves as a dark.
    bad_pixels : path, array or Cube, optional
        Not zero where a pixel is to be replaced by the mean of its neighbours.
    frames : slice or (start, stop), optional
        The frames to use, counted from 0 and without ``stop``.
    crop : (row slice, column slice) or (x0, y0, width, height), optional
        The part of the stored frame to use. It turns off automatic cropping.
    keep : float
        The fraction of frames to keep, the sharpest ones.
    repair : bool
        Whether to find and repair hot pixels and cosmic rays. NaN and ``bad_pixels`` always are.
    gamma : float
        The exponent with which the camera recorded the light: stored = light ** gamma. It is undone in the
        frames, the dark and the flat. Ordinary video has about 0.45.
    """

    dark: Any = None
    flat: Any = None
    bad_pixels: Any = None
    frames: slice | tuple[int, int] | None = None
    crop: tuple[slice, slice] | tuple[int, int, int, int] | None = None
    keep: float = 1.0
    repair: bool = True
    gamma: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.keep <= 1:
            raise SettingError(f"keep is {self.keep}. Give a fraction above 0 and at most 1, such as 0.5.")
        if not 0.2 <= self.gamma <= 5:
            raise SettingError(
                f"gamma is {self.gamma}. Give the exponent in stored = light ** gamma, from 0.2 to 5. "
                "Ordinary video has about 0.45."
            )

    def frame_range(self, cube: Cube) -> range:
        """The numbers of the frames to use."""
        chosen = slice(None) if self.frames is None else self.frames
        try:
            if not isinstance(chosen, slice):
                start, stop = chosen
                chosen = slice(start, stop)
            numbers = range(len(cube))[chosen]
        except (TypeError, ValueError):
            raise SettingError(f"frames is {self.frames!r}. Give whole numbers, as (start, stop).") from None
        if self.frames is not None and (len(numbers) < 2 or numbers.step < 0):
            raise SettingError(
                f"{cube.name}: frames={self.frames!r} does not select two or more frames in order. "
                f"Give a range within 0 to {len(cube)}."
            )
        return numbers

    def region(self, cube: Cube) -> tuple[slice, slice]:
        """The rows and columns to use, with explicit ends."""
        height, width = cube.shape[1:]
        if self.crop is None:
            return slice(0, height), slice(0, width)
        crop: Any = self.crop
        try:
            if len(crop) == 2:
                rows, columns = range(height)[crop[0]], range(width)[crop[1]]
            else:
                x0, y0, across, down = map(operator.index, crop)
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
