"""The same frames, written in every form, give the same pixels and the same spectra."""

import bz2
import gzip
import io
import pickle
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from napari_bispectrum.errors import DataError
from napari_bispectrum.io import probe, read_cube
from napari_bispectrum.spectra import estimate_spectra

pytestmark = pytest.mark.usefixtures("quietly")


def saved(save, *args, **options):
    buffer = io.BytesIO()
    save(buffer, *args, **options)
    return buffer.getvalue()


def primary(data, *extensions):
    return saved(fits.HDUList([fits.PrimaryHDU(data), *extensions]).writeto)


def scaled(frames, **cards):
    unit = fits.PrimaryHDU(((frames - cards.get("BZERO", 0.0)) / cards.get("BSCALE", 1)).astype(np.int16))
    unit.header.update(cards)
    return saved(unit.writeto)


def times(frames):
    return fits.BinTableHDU.from_columns([fits.Column("TIME", "D", array=np.arange(len(frames)))])


def with_bad_cards(content):
    cards = [
        b"OBJECT  = M 31 \xe9",
        b"no equals sign here",
        b"FOCUS   = 'unclosed",
        b"GAIN    = 1.2.3",
        b"END",
    ]
    at = content.rindex(b"END" + b" " * 77)
    return content[:at] + b"".join(card.ljust(80) for card in cards) + content[at + 400 :]


def pictures(frames, kind, **options):
    first, *rest = map(Image.fromarray, frames)
    return saved(first.save, kind, save_all=bool(rest), append_images=rest, **options)


def deep_colour_png(frame):
    def chunk(content):
        return struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in frame)
    header = struct.pack(">IIBBBBB", frame.shape[1], frame.shape[0], 16, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        map(chunk, (b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"))
    )


def tiff(data, **options):
    return saved(tifffile.imwrite, data, **options)


def appended_tiff(buffer, frames):
    with tifffile.TiffWriter(buffer) as writer:
        for frame in frames:
            writer.write(frame)
        writer.write(frames[0, ::4, ::4], subfiletype=1)


def coloured(frames, axis=-1):
    return np.stack([frames // 2, frames, frames // 3], axis)


def mosaic(frames):
    """Frames at twice the size, through filters whose mean transmission is 1."""
    return np.kron(frames, np.array([[0.5, 1.5], [1.5, 0.5]], np.float32))


def with_cards(data, **cards):
    return saved(fits.PrimaryHDU(data, fits.Header(cards)).writeto)


# A file's name, and its bytes from the frames and the SER writer. A list of bytes makes a folder.
FORMS = {
    "unsigned.fits": lambda f, ser: primary(f),
    "signed.FIT": lambda f, ser: primary(f.astype(np.int16)),
    "long.Fts": lambda f, ser: primary(f.astype(np.uint32)),
    "float.fits": lambda f, ser: primary(f.astype(np.float32)),
    "double.fits": lambda f, ser: primary(f.astype(float)),
    "scaled.fits": lambda f, ser: scaled(f, BSCALE=0.25, BZERO=1000),
    "blank.fits": lambda f, ser: scaled(f, BLANK=-1),
    "8-bit.fits": lambda f, ser: primary(f),
    "extension.fits": lambda f, ser: primary(None, fits.ImageHDU(f)),
    "with errors.fits": lambda f, ser: primary(None, fits.ImageHDU(f // 9, name="ERR"), fits.ImageHDU(f)),
    "with preview.fits": lambda f, ser: primary(f[0], fits.ImageHDU(f)),
    "with times.fits": lambda f, ser: primary(f, times(f)),
    "after a table.fits": lambda f, ser: primary(None, times(f), fits.ImageHDU(f)),
    "extensions.fits": lambda f, ser: primary(None, *map(fits.ImageHDU, f), times(f)),
    "primary and extensions.fits": lambda f, ser: primary(f[0], *map(fits.ImageHDU, f[1:])),
    "cubes in extensions.fits": lambda f, ser: primary(None, fits.ImageHDU(f[:5]), fits.ImageHDU(f[5:])),
    "leading axis.fits": lambda f, ser: primary(f[None]),
    "inner axis.fits": lambda f, ser: primary(f[None, :, None]),
    "trailing axis.fits": lambda f, ser: primary(f[..., None]),
    "bursts.fits": lambda f, ser: primary(f.reshape(2, 6, *f.shape[1:])),
    "planes.fits": lambda f, ser: primary(coloured(f, 1)),
    "bayer.fits": lambda f, ser: with_cards(mosaic(f), BAYERPAT="RGGB"),
    "bad cards.fits": lambda f, ser: with_bad_cards(primary(f)),
    "unpadded.fits": lambda f, ser: primary(f)[: 2880 + f.nbytes],
    "cube.fits.gz": lambda f, ser: gzip.compress(primary(f)),
    "cube.FITS.BZ2": lambda f, ser: bz2.compress(primary(f)),
    "two streams.fits.bz2": lambda f, ser: bz2.compress(primary(f)[:9999]) + bz2.compress(primary(f)[9999:]),
    "extensions.fit.gz": lambda f, ser: gzip.compress(primary(None, *map(fits.ImageHDU, f))),
    "gzip by another name.fits": lambda f, ser: gzip.compress(primary(f)),
    "rice.fits.fz": lambda f, ser: primary(None, fits.CompImageHDU(f)),
    "bad cards.fits.fz": lambda f, ser: with_bad_cards(primary(None, fits.CompImageHDU(f))),
    "thick tiles.fits.fz": lambda f, ser: primary(None, fits.CompImageHDU(f, tile_shape=(5, 41, 20))),
    "tiles and axis.fits.fz": lambda f, ser: primary(
        None, fits.CompImageHDU(f[None], tile_shape=(1, 1, 41, 46))
    ),
    "tiled extensions.fits.fz": lambda f, ser: primary(
        None, *(fits.CompImageHDU(x, tile_shape=x.shape) for x in f)
    ),
    "little, flag 0.ser": lambda f, ser: ser(f),
    "little, flag 1.ser": lambda f, ser: ser(f, flag=1, stamps=True),
    "big, flag 0.ser": lambda f, ser: ser(f, order=">", depth=12),
    "big, flag 1.SER": lambda f, ser: ser(f, order=">", flag=1, signature=b"Other program"),
    "no count.ser": lambda f, ser: ser(f, count=0) + bytes(100),
    "large count.ser": lambda f, ser: ser(f, count=500),
    "rgb.ser": lambda f, ser: ser(coloured(f), colour=100),
    "8-bit bgr.ser": lambda f, ser: ser(coloured(f), colour=101),
    "bayer.ser": lambda f, ser: ser(np.kron(f, np.array([[0, 2], [1, 1]], f.dtype)), colour=8),
    "stack.tif": lambda f, ser: tiff(f),
    "big-endian bigtiff.TIFF": lambda f, ser: tiff(f, bigtiff=True, byteorder=">"),
    "imagej.tif": lambda f, ser: tiff(f, imagej=True, truncate=True),
    "hyperstack.tif": lambda f, ser: tiff(coloured(f, 1), imagej=True),
    "appended.tif": lambda f, ser: saved(appended_tiff, f),
    "deflate.tif": lambda f, ser: tiff(f, compression="zlib", predictor=True, byteorder=">"),
    "lzw.tif": lambda f, ser: pictures(f, "TIFF", compression="tiff_lzw"),
    "float lzw.tif": lambda f, ser: pictures(f.astype(np.float32), "TIFF", compression="tiff_lzw"),
    "rgb.tif": lambda f, ser: tiff(coloured(f), photometric="rgb"),
    "planar.tif": lambda f, ser: tiff(coloured(f, 1), photometric="rgb", planarconfig="separate"),
    "8-bit.gif": lambda f, ser: pictures(f, "GIF"),
    "8-bit animation.png": lambda f, ser: pictures(f, "PNG"),
    "array.npy": lambda f, ser: saved(np.save, f),
    "big-endian.npy": lambda f, ser: saved(np.save, f.astype(">f8")),
    "fortran.npy": lambda f, ser: saved(np.save, np.asfortranarray(f)),
    "folder.fits": lambda f, ser: [primary(x) for x in f],
    "folder of cubes.fits": lambda f, ser: [primary(f[:7]), primary(f[7:11]), primary(f[11])],
    "folder in colour.fits": lambda f, ser: [primary(coloured(x, 0)) for x in f],
    "folder.tif": lambda f, ser: [tiff(x) for x in f],
    "folder.png": lambda f, ser: [pictures([x], "PNG") for x in f],
    "8-bit folder in colour.png": lambda f, ser: [pictures([coloured(x)], "PNG") for x in f],
    "folder in deep colour.png": lambda f, ser: [deep_colour_png(coloured(x)) for x in f],
}


@pytest.fixture(scope="module")
def form(frames, ser_bytes):
    def build(name):
        expected = (frames // 16).astype(np.uint8) if name.startswith("8-bit") else frames
        if name not in made:
            made[name] = FORMS[name](expected, ser_bytes)
        return made[name], expected

    made = {}
    return build


def write(content, path):
    if isinstance(content, bytes):
        path.write_bytes(content)
        return path
    folder = path.with_suffix("")
    folder.mkdir()
    for number, frame in enumerate(content):
        (folder / f"кадр {number}{path.suffix}").write_bytes(frame)
    for stray in ("notes.txt", "Thumbs.db", f"._кадр 0{path.suffix}"):
        (folder / stray).write_text("no frame")
    return folder


@pytest.fixture(scope="module")
def clean_spectra(frames):
    return {
        np.dtype(each.dtype): estimate_spectra(each, radius=10)
        for each in (frames, (frames // 16).astype("u1"))
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_frames_and_spectra(name, form, clean_spectra, tmp_path):
    content, expected = form(name)
    path = write(content, tmp_path / f"ε [Lyr] {name}")
    cube = read_cube(path)

    assert cube.shape == expected.shape
    assert cube.dtype.isnative and cube[0].dtype == cube.dtype
    np.testing.assert_array_equal(np.concatenate(list(cube.blocks(5))), expected)
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(
            list(pool.map(cube.__getitem__, [9, 2, 11, 0])), expected[[9, 2, 11, 0]]
        )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube))[3:5], expected[3:5])
    assert probe(path).frames == len(expected)
    assert not cube.damage
    assert not [link for link in Path("/proc/self/fd").glob("*") if tmp_path in link.resolve().parents]

    spectra, clean = estimate_spectra(cube, radius=10), clean_spectra[expected.dtype]
    for sums in ("target_sums", "bispectrum_sums"):
        wanted = getattr(clean, sums).mean
        np.testing.assert_allclose(
            getattr(spectra, sums).mean, wanted, rtol=1e-4, atol=1e-7 * abs(wanted).max()
        )


@pytest.mark.parametrize(
    "name",
    [
        *("unsigned.fits", "extensions.fits", "cube.fits.gz", "rice.fits.fz", "thick tiles.fits.fz"),
        *("little, flag 0.ser", "stack.tif", "imagej.tif", "appended.tif", "deflate.tif", "lzw.tif"),
        *("8-bit.gif", "8-bit animation.png", "array.npy"),
    ],
)
def test_a_file_cut_short_yields_its_whole_frames(name, form, tmp_path):
    content, expected = form(name)
    cube = read_cube(write(content[: int(0.68 * len(content))], tmp_path / name))
    assert 5 <= len(cube) <= 9
    np.testing.assert_array_equal(cube, expected[: len(cube)])
    assert f"cut short: using its {len(cube)} whole frames" in cube.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xff\xd8\xff\xe0 a JPEG", "damaged JPEG"),
        (b"%PDF-1.7", "not a FITS, SER"),
        (b"SIMPLE  =                    T", "ends inside its FITS header"),
        (primary(None), "no data"),
        (primary(np.arange(5)), "1-D"),
        (primary(None, times(range(3))), "only a table"),
        (primary(np.ones((2, 64, 64)))[:5000], "no whole frame"),
        (saved(np.save, np.ones((2, 8, 8), complex)), "real numbers"),
        (saved(np.save, np.full((2, 8, 8), None)), "real numbers"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_holds_no_frames_is_refused_by_name(content, cause, tmp_path):
    with pytest.raises(DataError, match=f"bad.fits.*{cause}"):
        read_cube(write(content, tmp_path / "bad.fits"))
