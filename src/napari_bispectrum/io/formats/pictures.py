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
_ENDINGS = {"PNG": b"IEND", "GIF": b"\0;"}
# A camera sets the other orientations by its tilt sensor, which may change them within a series.
_MIRRORING_ORIENTATIONS = (2, 4, 5, 7)
_PNG_DEPTH_AND_COLOUR = 24
_PNG_DEEP_GREY_WITH_ALPHA = b"\x10\x04"


class PictureFrames(Frames):
    """Frames that Pillow decodes. An animation keeps its place, since each frame builds on the last."""

    def __init__(self, stream: Stream, kind: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.stream, self.kind, self.shape, self.dtype = stream, kind, shape, dtype
        self._lock = threading.Lock()
        self._picture: Image.Image | None = None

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
                    self._picture = None
                    self.report_undecodable(error, number)
        return np.array(frames, self.dtype) if frames else self.nothing()

    def _decode(self, number: int) -> np.ndarray:
        picture, self._picture = self._picture, None
        if picture is None or number < picture.tell():
            picture = _open(self.stream, self.kind)
        picture.seek(number)
        if len(self.shape) == 3:
            pixels = np.asarray(picture.convert("L") if picture.mode in ("1", "LA") else picture)
        elif self.dtype.itemsize == 1:
            pixels = np.asarray(picture.convert("RGBA"))[..., :3]
        else:
            # Pillow keeps the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one.
            low = _open(self.stream, self.kind)
            low.tile = [tile._replace(args=tile.args.replace("16B", "16L")) for tile in low.tile]
            pixels = (256 * np.asarray(picture, np.uint16) + np.asarray(low))[..., :3]
        if number + 1 < len(self):
            self._picture = picture
        return pixels


def open_picture(stream: Stream, kind: str) -> Stored:
    """Open a PNG, GIF, JPEG or BMP file."""
    form = stream.read(_PNG_DEPTH_AND_COLOUR, 2) if kind == "PNG" else b""
    if form == _PNG_DEEP_GREY_WITH_ALPHA:
        raise DataError(
            f"{stream.name} is 16-bit grey with transparency, which cannot be read. Save it without."
        )
    is_whole = _ENDINGS.get(kind, b"") in stream.read(max(stream.size() - 8, 0), 8)
    with decoding(stream.name, kind):
        picture = _open(stream, kind)
        check_size(stream.name, 0, picture.height, picture.width)
        is_grey = kind != "GIF" and picture.mode not in ("P", "RGB", "RGBA", "CMYK")
        shape = (picture.height, picture.width, *(() if is_grey else (3,)))
        dtype = np.dtype(np.uint16 if form.startswith(b"\x10") else np.uint8)
        count = getattr(picture, "n_frames", 1) if is_whole else _count_decodable(picture)
        orientation = picture.getexif().get(ExifTags.Base.Orientation) if kind == "JPEG" else None
    check_size(stream.name, count, *shape[:2])
    frames: Frames = PictureFrames(stream, kind, (count, *shape), dtype)
    if orientation in _MIRRORING_ORIENTATIONS:
        frames = upright(frames, orientation)
    notes = () if is_whole or (count == 1 and kind == "PNG") else (cut_short(stream.name, count, None),)
    header = fits.Header({"ROWORDER": "TOP-DOWN"})
    return Stored(stream.name, frames, header, count if is_whole else None, full_scale(dtype), notes)


def _open(stream: Stream, kind: str) -> Any:
    return _DECODERS[kind](stream.as_file())


def _count_decodable(picture: Image.Image) -> int:
    count = 0
    try:
        while True:
            picture.seek(count)
            picture.load()
            count += 1
    except (EOFError, OSError, IndexError, SyntaxError, ValueError):
        return count
