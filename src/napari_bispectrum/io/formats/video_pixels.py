"""From a decoder's picture to counts."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

# Most video keeps black at 16 and white at 235, of 255 (ITU-R BT.601).
_BLACK, _WHITE = 16, 235
_LIMITED_RANGE, _FULL_RANGE = 1, 2
# How far rounding takes the chroma of a grey picture from neutral, of 255 (tests/io/formats/test_video.py).
_GREY_CHROMA = 2
# A codec takes under this share of the pixels so far out of range, and true blue is less than so many times as
# rough as red (the same tests).
_OVERSHOOT, _NOISY_BLUE = (10, 0.01), 4
# The orientation tag of TIFF and Exif that the signs of a display matrix (a, b, c, d) amount to.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


@dataclass(frozen=True)
class PixelForm:
    """How the pictures of one video become arrays: grey if they have no colour, and otherwise RGB.

    Grey comes straight from the luma plane. A limited range is stretched so that black is 0, as floats,
    since rounding and clipping would distort the noise of the sky.
    """

    shape: tuple[int, ...]
    bits: int
    is_limited: bool = False
    mosaic: str | None = None
    #: Whether 16-bit grey pixels were stored as a bitmap of 16-bit colour, for want of a tag for them.
    is_mislabelled: bool = False

    @classmethod
    def of(cls, samples: list[Any], is_raw: bool) -> "PixelForm":
        first = samples[0]
        size, name, bits = (first.height, first.width), first.format.name, _bits(first)
        samples = [frame for frame in samples if frame.format.name == name]
        if name.startswith("bayer_"):
            return cls(size, 8 if name.endswith("8") else 16, mosaic=name[6:10].upper())
        if is_raw and name in ("rgb555le", "rgb565le") and any(map(_is_deep_grey, samples)):
            return cls(size, 16, is_mislabelled=True)
        if not all(map(_is_grey, samples)):
            return cls((*size, 3), 8 if bits <= 8 else 16)
        if not _has_luma(first):
            return cls(size, 8 if bits <= 8 else 16)
        is_limited = not name.startswith(("gray", "ya", "yuvj")) and first.color_range != _FULL_RANGE
        if is_limited and first.color_range != _LIMITED_RANGE:
            is_limited = not any(
                _exceeds_range(_plane(_planar(frame), 0) >> (bits - 8), is_raw) for frame in samples
            )
        return cls(size, bits, is_limited)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("f4" if self.is_limited else "u1" if self.bits <= 8 else "u2")

    @property
    def saturation(self) -> float:
        return 2.0**self.bits - 1

    def suits(self, frame: Any) -> bool:
        return (frame.height, frame.width) == self.shape[:2]

    def convert(self, frame: Any, out: np.ndarray) -> None:
        if len(self.shape) == 3:
            out[...] = _rgb(frame, self.bits)
        elif self.mosaic or self.is_mislabelled:
            out[...] = _plane(frame, 0, self.bits)
        elif not _has_luma(frame):
            out[...] = _rgb(frame, self.bits)[..., 1]
        elif self.is_limited:
            step = 2 ** (self.bits - 8)
            np.subtract(_plane(_planar(frame), 0), np.float32(_BLACK * step), out=out)
            out *= np.float32(self.saturation)
            out /= np.float32((_WHITE - _BLACK) * step)
        else:
            out[...] = _plane(_planar(frame), 0)


def display_orientation(frame: Any) -> int:
    """How a player turns the picture, as the value of an orientation tag."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    corner = np.frombuffer(bytes(matrix), np.int32)[[0, 1, 3, 4]]
    return _ORIENTATIONS.get(tuple(np.sign(corner).tolist()), 1)


def _bits(frame: Any) -> int:
    return min(max(frame.format.components[0].bits, 8), 16)


def _has_luma(frame: Any) -> bool:
    form = frame.format
    return not (form.is_rgb or form.has_palette or form.components[0].bits not in range(8, 17))


def _is_grey(frame: Any) -> bool:
    if not _has_luma(frame):
        rgb = _rgb(frame, _bits(frame))
        return bool((rgb == rgb[..., :1]).all())
    frame, step = _planar(frame), 2 ** (_bits(frame) - 8)
    chroma = (_plane(frame, index) for index in range(1, min(len(frame.planes), 3)))
    return all(np.abs(plane.astype(np.int32) - 128 * step).max() <= _GREY_CHROMA * step for plane in chroma)


def _exceeds_range(levels: np.ndarray, is_raw: bool) -> bool:
    """Whether a video that does not state its range uses all of it. A codec overshoots a little, at sharp edges."""
    margin, share = (0, 0) if is_raw else _OVERSHOOT
    return bool(np.mean((levels < _BLACK - margin) | (levels > _WHITE + margin)) > share)


def _is_deep_grey(frame: Any) -> bool:
    """Whether the five bits of blue are noise beside those of red, as the low bits of a number are."""
    words = _plane(frame, 0, 16).astype(np.int32)
    blue, red = (np.abs(np.diff(field % 32)).sum() for field in (words, words >> 10))
    return bool(blue > _NOISY_BLUE * red)


def _planar(frame: Any) -> Any:
    """The picture with a plane for each component, and its values unchanged."""
    name, bits = frame.format.name, _bits(frame)
    if name.startswith(("gray", "yuv")):
        return frame
    family = "gray" if name.startswith("ya") else "yuv444p"
    return frame.reformat(format=family + (f"{bits}le" if bits > 8 else ""))


def _plane(frame: Any, index: int, bits: int | None = None) -> np.ndarray:
    plane = frame.planes[index]
    dtype = np.dtype("u1" if (bits or _bits(frame)) <= 8 else ">u2" if frame.format.is_big_endian else "<u2")
    return _rows(plane, plane.width * dtype.itemsize).view(dtype)


def _rows(plane: Any, row_bytes: int) -> np.ndarray:
    """A plane's bytes without padding, top row first. The rows of a bottom-up bitmap step backward in memory."""
    step = abs(plane.line_size)
    lowest = plane.buffer_ptr + min(plane.line_size, 0) * (plane.height - 1)
    memory = (ctypes.c_ubyte * (step * (plane.height - 1) + row_bytes)).from_address(lowest)
    memory.owner = plane  # The memory is the picture's, which must outlive the array.
    rows = np.ndarray((plane.height, row_bytes), np.uint8, memory, strides=(step, 1))
    return rows[::-1] if plane.line_size < 0 else rows


def _rgb(frame: Any, bits: int) -> np.ndarray:
    if frame.format.has_palette:
        palette = np.frombuffer(frame.planes[1], np.uint8).reshape(256, 4)[:, 2::-1]
        indices = _plane(frame, 0)
        # Monochrome cameras may write 8-bit bitmaps with no palette at all.
        return palette[indices] if palette.any() else np.broadcast_to(indices[..., None], (*indices.shape, 3))
    name, dtype = ("rgb24", np.dtype("u1")) if bits <= 8 else ("rgb48le", np.dtype("<u2"))
    plane = frame.reformat(format=name).planes[0]
    return _rows(plane, 3 * plane.width * dtype.itemsize).view(dtype).reshape(plane.height, plane.width, 3)
