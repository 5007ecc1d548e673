"""PNG and GIF, still or animated, and JPEG and BMP, through Pillow."""

import threading
from typing import Any

import numpy as np
from astropy.io import fits
from PIL import (
    BmpImagePlugin,
    ExifTags,
    GifImagePlugin,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
)

from napari_bispectrum.errors import DataError
from napari_bispectrum.io.formats.frames import Frames, Stored, check_size, cut_short, full_scale, upright
from napari_bispectrum.io.streams import Stream, decoding

_DECODERS: dict[str, Any] = {
    "PNG": PngImagePlugin.PngImageFile,
    "GIF": GifImagePlugin.GifImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "TIFF": TiffImagePlugin.TiffImageFile,
}
_ENDINGS = {"PNG": b"IEND", "GIF": b"\0;", "JPEG": b"\xff\xd9"}
# A camera sets the other orientations by its tilt sensor, which may change them within a series.
_MIRRORING_ORIENTATIONS = (2, 4, 5, 7)
_PNG_DEPTH_AND_COLOUR = 24
_PNG_DEEP_GREY_WITH_ALPHA, _PNG_DEEP_COLOUR_WITH_ALPHA = b"\x10\x04", b"\x10\x06"


class PictureFrames(Frames):
    """Frames that Pillow decodes. An animation keeps its place, since each frame builds on the last."""

    def __init__(self, stream: Stream, kind: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.stream, self.kind, self.shape, self.dtype = stream, kind, shape, dtype
        self._lock = threading.Lock()
        self._pictures: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.stream, self.kind, self.shape, self.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        frames = []
        with self._lock:
            for number in range(start, stop):
                try:
                    with decoding(self.stream.name, self.kind):
                        frames.append(self._decode(number).reshape(self.shape[1:]))
                except DataError as error:
                    self.report_undecodable(error, number)
        return np.array(frames, self.dtype) if frames else self.nothing()

    def _decode(self, number: int) -> np.ndarray:
        pictures, self._pictures = self._pictures, []
        if not pictures or number < pictures[0].tell():
            pictures = [_open(self.stream, self.kind)]
            if len(self.shape) == 4 and self.dtype.itemsize == 2:
                pictures.append(_low_bytes(_open(self.stream, self.kind)))
        for picture in pictures:
            picture.seek(number)
        if len(self.shape) == 3:
            pixels = np.asarray(picture.convert("L") if picture.mode in ("1", "LA") else picture)
        elif len(pictures) == 1:
            pixels = np.asarray(picture.convert("RGBA"))[..., :3]
        else:
            pixels = (256 * np.asarray(pictures[0], np.uint16) + np.asarray(pictures[1]))[..., :3]
        if number + 1 < len(self):
            self._pictures = pictures
        return pixels


def open_picture(stream: Stream, kind: str) -> Stored:
    """Open a PNG, GIF, JPEG or BMP file."""
    form = stream.read(_PNG_DEPTH_AND_COLOUR, 2) if kind == "PNG" else b""
    if form == _PNG_DEEP_GREY_WITH_ALPHA:
        raise DataError(
            f"{stream.name} is 16-bit grey with transparency, which cannot be read. Save it without."
        )
    is_whole = _is_whole(stream, kind)
    with decoding(stream.name, kind):
        picture = _open(stream, kind)
        check_size(stream.name, 0, picture.height, picture.width)
        is_grey = kind != "GIF" and picture.mode not in ("P", "RGB", "RGBA", "CMYK")
        shape = (picture.height, picture.width, *(() if is_grey else (3,)))
        dtype = np.dtype(np.uint16 if form.startswith(b"\x10") else np.uint8)
        count = getattr(picture, "n_frames", 1) if is_whole else _count_decodable(picture)
        orientation = picture.getexif().get(ExifTags.Base.Orientation) if kind == "JPEG" else None
    if form == _PNG_DEEP_COLOUR_WITH_ALPHA and count > 1:
        raise DataError(
            f"{stream.name} is a 16-bit animation with transparency, which cannot be read. Save it without."
        )
    check_size(stream.name, count, *shape[:2])
    frames: Frames = PictureFrames(stream, kind, (count, *shape), dtype)
    if orientation in _MIRRORING_ORIENTATIONS:
        frames = upright(frames, orientation)
    is_whole = is_whole or (count == 1 and kind in ("JPEG", "BMP"))
    notes = () if is_whole or (count == 1 and kind == "PNG") else (cut_short(stream.name, count, None),)
    header = fits.Header({"ROWORDER": "TOP-DOWN"})
    return Stored(stream.name, frames, header, count if is_whole else None, full_scale(dtype), notes)


def _is_whole(stream: Stream, kind: str) -> bool:
    """Whether a file ends as it should. Cameras add data after a JPEG's end, so False is no proof of damage."""
    if kind == "BMP":
        return 0 < int.from_bytes(stream.read(2, 4), "little") <= stream.size()
    return _ENDINGS[kind] in stream.read(max(stream.size() - 8, 0), 8)


def _open(stream: Stream, kind: str) -> Any:
    return _DECODERS[kind](stream.as_file())


def _low_bytes(picture: Any) -> Any:
    """Pillow keeps the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one."""
    picture.png.im_rawmode = picture.png.im_rawmode.replace("16B", "16L")
    picture.tile = [tile._replace(args=picture.png.im_rawmode) for tile in picture.tile]
    return picture


def _count_decodable(picture: Image.Image) -> int:
    count = 0
    try:
        while True:
            picture.seek(count)
            picture.load()
            count += 1
    except (EOFError, OSError, IndexError, SyntaxError, ValueError):
        return count
