"""16-bit TIFF and PNG files, for programs that do not read FITS."""

import struct
import zlib
from pathlib import Path

import numpy as np

from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io.products.output import atomic_write
from napari_bispectrum.io.streams import PathLike

#: The endings that `write_picture` knows.
PICTURE_SUFFIXES = (".tif", ".tiff", ".png")
WHITE = 2**16 - 1


def write_picture(
    image: np.ndarray,
    path: PathLike,
    *,
    top_down: bool | None = None,
    white: float | None = None,
    description: str = "",
    overwrite: bool = False,
) -> None:
    """Write an image as a linear 16-bit TIFF or PNG file, as the ending of ``path`` says.

    Parameters
    ----------
    image
        (row, column), or (row, column, 3) for red, green and blue. Negative values and NaN become black.
    top_down
        Whether row 0 is the top of the picture, as `Cube.top_down` says. If not, the rows are reversed, so that
        the file looks as the image does in a FITS viewer.
    white
        The value that becomes 65535. By default it is the largest, so that nothing is clipped.
    description
        ASCII text to keep in the file.
    """
    suffix, image = Path(path).suffix.lower(), np.asarray(image, float)
    if suffix not in PICTURE_SUFFIXES:
        raise SettingError(
            f"Cannot tell the format of {path}. End its name in {', '.join(PICTURE_SUFFIXES)}."
        )
    if image.ndim < 2 or image.shape[2:] not in ((), (3,)) or image.size == 0:
        raise DataError(
            f"An array of shape {image.shape} is no picture. Give (row, column) or (row, column, 3)."
        )
    if white is not None and not white > 0:
        raise SettingError(f"white must be positive, not {white!r}.")
    image = np.where(np.isfinite(image), image, 0).clip(0)
    levels = np.rint((image / (white or image.max() or 1)).clip(0, 1) * WHITE).astype(np.uint16)
    levels = levels if top_down else levels[::-1]
    with atomic_write(path, overwrite=overwrite) as temporary:
        if suffix == ".png":
            temporary.write_bytes(_png(levels, description))
        else:
            import tifffile

            photometric = "rgb" if levels.ndim == 3 else "minisblack"
            tifffile.imwrite(
                temporary, levels, photometric=photometric, description=description, metadata=None
            )


def read_description(path: Path) -> str:
    """The ``description`` of a picture that `write_picture` wrote, or nothing."""
    if path.suffix.lower() == ".png":
        from PIL import Image

        with Image.open(path) as picture:
            return picture.info.get("Description", "")
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.description


def _png(levels: np.ndarray, description: str) -> bytes:
    """Pillow cannot write 16-bit colour, and the format needs only a few chunks."""
    height, width = levels.shape[:2]
    rows = np.ascontiguousarray(levels, ">u2").reshape(height, -1).view(np.uint8)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 16, 2 if levels.ndim == 3 else 0, 0, 0, 0),
        b"tEXtDescription\0" + description.encode("ascii"),
        b"IDAT" + zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes()),  # Each row begins "no filter".
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
