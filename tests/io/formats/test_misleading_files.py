"""Files whose headers mislead. Each is read rightly, or refused by its cause."""

import gzip
import struct
import zlib
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps

from napari_bispectrum.errors import DataError, SettingError
from napari_bispectrum.io import probe, read_cube, streams

pytestmark = pytest.mark.usefixtures("quietly")
START = datetime(2024, 3, 5, 21, 30)


def codes(cube):
    return [note.code for note in cube.notes]


def ticks(hours, seconds=0.0):
    moment = START + timedelta(hours=hours or 0, seconds=seconds)
    return 0 if hours is None else (moment - datetime.min) // timedelta(microseconds=1) * 10


@pytest.mark.parametrize(
    ("local", "utc", "stamps", "hours", "is_doubted"),
    [
        *((zone, 0, stamps, 0, False) for zone in (2, -5, 5.75) for stamps in (0, zone, None)),
        (2, None, 0, 0, False),
        (None, None, 0, 0, False),
        (2, None, 2, 2, True),
        (2, None, None, 2, True),
    ],
)
def test_a_ser_file_begins_in_utc_or_says_otherwise(
    tmp_path, frames, ser_bytes, local, utc, stamps, hours, is_doubted
):
    content = bytearray(ser_bytes(frames))
    content[162:178] = struct.pack("<2q", ticks(local, 0.016), ticks(utc))
    if stamps is not None:
        content += struct.pack("<12q", *(ticks(stamps, at * at / 100) for at in range(12)))
    (tmp_path / "a.ser").write_bytes(content)
    cube = read_cube(tmp_path / "a.ser")
    assert cube.observation.time[:19] == (START + timedelta(hours=hours)).isoformat()
    assert codes(cube) == ["time-unclear"] * is_doubted
    assert cube.times is None if stamps is None else cube.times == pytest.approx(np.arange(12) ** 2 / 100)


@pytest.mark.parametrize("form", [{}, {"stamps": True}, {"count": 0}, {"order": ">"}])
def test_ser_pixels_deeper_than_declared(tmp_path, frames, ser_bytes, form):
    (tmp_path / "a.ser").write_bytes(ser_bytes(frames, depth=8, **form))
    cube = read_cube(tmp_path / "a.ser")
    np.testing.assert_array_equal(cube, frames)
    assert codes(cube)[0] == "header-mended"


def test_ser_pixels_shallower_than_declared_and_files_that_only_seem_so(tmp_path, frames, ser_bytes):
    shallow = (frames // 16).astype(np.uint8)
    mosaic = (shallow * np.tile([[0.2, 1], [1, 0.1]], (21, 23))[:41]).astype(np.uint8)
    for content, expected, code in (
        (ser_bytes(shallow, depth=16), shallow, "header-mended"),
        (ser_bytes(frames[:6], count=12), frames[:6], "file-cut-short"),
        (ser_bytes(shallow, count=6), shallow, "file-not-closed"),
        (ser_bytes(mosaic, count=0), mosaic, "file-not-closed"),
    ):
        (tmp_path / "a.ser").write_bytes(content)
        cube = read_cube(tmp_path / "a.ser")
        np.testing.assert_array_equal(cube, expected)
        assert codes(cube) == [code]


def test_fits_pixels_deeper_than_declared(tmp_path, frames):
    header = fits.PrimaryHDU(frames.astype(np.uint8)).header
    (tmp_path / "a.fits").write_bytes(header.tostring().encode() + frames.astype(">u2").tobytes())
    with pytest.raises(DataError, match="declares 8 bits a pixel, but holds 16"):
        read_cube(tmp_path / "a.fits")


@pytest.mark.parametrize("cards", [0, 40])
@pytest.mark.parametrize("blank", [b"   ", b"\0\0\0"])
@pytest.mark.parametrize("pixels", ["speckles", "zeros first", "like text"])
def test_a_blank_end_card(tmp_path, frames, cards, blank, pixels):
    data = {
        "speckles": frames,
        "zeros first": frames * (np.arange(12) > 1)[:, None, None].astype(np.int16),
    }.get(pixels, (frames // 64 + 40).astype(np.uint8))
    fits.writeto(tmp_path / "a.fits", data, fits.Header({f"KEY{at}": at for at in range(cards)}))
    content = (tmp_path / "a.fits").read_bytes()
    at = content.index(b"END" + b" " * 77)
    (tmp_path / "a.fits").write_bytes(content[:at] + blank + content[at + 3 :])
    cube = read_cube(tmp_path / "a.fits")
    np.testing.assert_array_equal(cube, data)
    assert codes(cube) == ["header-mended"]


def test_a_header_that_runs_into_its_pixels_is_refused_by_cause(tmp_path, frames):
    cards = fits.PrimaryHDU(frames.copy()).header.tostring(endcard=False, padding=False).encode()
    (tmp_path / "a.fits").write_bytes(cards + frames.tobytes())
    with pytest.raises(DataError, match="no END card"):
        read_cube(tmp_path / "a.fits")
    (tmp_path / "a.fits").write_bytes(cards)
    with pytest.raises(DataError, match="Wait until"):
        read_cube(tmp_path / "a.fits")


@pytest.mark.parametrize("is_cut", [False, True])
def test_the_header_of_a_huge_gzip_file_of_many_members_comes_at_once(tmp_path, monkeypatch, is_cut):
    header = fits.Header(
        {"SIMPLE": True, "BITPIX": 16, "NAXIS": 3, "NAXIS1": 1024, "NAXIS2": 1024, "NAXIS3": 2048}
    )
    content = gzip.compress(header.tostring().encode()) + gzip.compress(bytes(2**21)) * 2048
    (tmp_path / "a.fits.gz").write_bytes(content[: -9 if is_cut else None])
    sizes, advance = [], streams.CompressedStream._next
    monkeypatch.setattr(streams, "_MOST_COUNTED", 2**22)
    monkeypatch.setattr(
        streams.CompressedStream, "_next", lambda *given: sizes.append(piece := advance(*given)) or piece
    )
    assert read_cube(tmp_path / "a.fits.gz").shape == (2048, 1024, 1024)
    assert sum(map(len, sizes)) < (2**23 if is_cut else 2**16)


def test_a_gzip_file_that_may_be_growing_is_counted(tmp_path, frames, monkeypatch):
    fits.writeto(tmp_path / "a.fits", frames)
    packed = gzip.compress((tmp_path / "a.fits").read_bytes())
    (tmp_path / "a.fits.gz").write_bytes(packed[: len(packed) * 7 // 10])
    monkeypatch.setattr(streams, "_MOST_COUNTED", 4000)
    assert probe(tmp_path / "a.fits.gz").frames == 8


@pytest.mark.parametrize("axes", ["TCYX", "CTYX", "ZCYX"])
@pytest.mark.parametrize("form", [{"ome": True}, {"ome": True, "compression": "zlib"}, {"ome": False}])
def test_the_channels_of_a_tiff_are_not_frames(tmp_path, frames, axes, form):
    both = np.stack([frames, frames // 2], axes.index("C"))
    tifffile.imwrite(tmp_path / "a.tif", both, metadata={"axes": axes}, photometric="minisblack", **form)
    with pytest.raises(SettingError, match="2 channels"):
        read_cube(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_cube(tmp_path / "a.tif", channel=1), frames // 2)


def test_a_plain_stack_in_an_ome_tiff_is_frames(tmp_path, frames):
    tifffile.imwrite(tmp_path / "a.ome.tif", frames)
    np.testing.assert_array_equal(read_cube(tmp_path / "a.ome.tif"), frames)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("form", ["plain", "lzw", "planar"])
def test_the_orientation_of_a_tiff(tmp_path, frames, orientation, form):
    stored = (frames[0] // 16).astype(np.uint8)
    picture = Image.fromarray(stored)
    if form == "planar":
        tags = [(274, "H", 1, orientation, True)]
        tifffile.imwrite(
            tmp_path / "a.tif",
            [stored // 2, stored, stored // 3],
            photometric="rgb",
            planarconfig="separate",
            extratags=tags,
        )
    else:
        picture.save(
            tmp_path / "a.tif", tiffinfo={274: orientation}, compression="tiff_lzw" if form == "lzw" else None
        )
    picture.getexif()[274] = orientation
    cube = read_cube(tmp_path / "a.tif")
    assert cube.top_down == (orientation != 4)
    np.testing.assert_array_equal(cube[0][:: 1 if cube.top_down else -1], ImageOps.exif_transpose(picture))


def test_a_16_bit_colour_animation_keeps_its_low_bytes(tmp_path, frames):
    def chunk(name, content):
        return (
            struct.pack(">I", len(content)) + name + content + struct.pack(">I", zlib.crc32(name + content))
        )

    content = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">2I5B", 46, 41, 16, 2, 0, 0, 0))
    content += chunk(b"acTL", struct.pack(">2I", len(frames), 0))
    for at, frame in enumerate(frames):
        rows = np.stack([frame // 2, frame, frame // 3], -1).astype(">u2").reshape(41, -1).view(np.uint8)
        packed = zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes())
        content += chunk(b"fcTL", struct.pack(">5I2H2B", max(2 * at - 1, 0), 46, 41, 0, 0, 1, 25, 0, 0))
        content += chunk(b"fdAT", struct.pack(">I", 2 * at) + packed) if at else chunk(b"IDAT", packed)
    (tmp_path / "a.png").write_bytes(content + chunk(b"IEND", b""))
    cube = read_cube(tmp_path / "a.png")
    np.testing.assert_array_equal(cube[7], frames[7])
    np.testing.assert_array_equal(cube, frames)


@pytest.mark.parametrize("suffix", [".jpg", ".bmp"])
def test_a_half_written_picture_holds_no_frame(tmp_path, frames, suffix):
    path = tmp_path / f"a{suffix}"
    Image.fromarray(frames[0].astype(np.uint8)).save(path)
    content = path.read_bytes()
    path.write_bytes(content + b"what a phone adds" * 9)
    assert (probe(path).frames, probe(path).promised, read_cube(path).notes) == (1, 1, ())
    path.write_bytes(content[: len(content) * 3 // 4])
    assert probe(path).frames == 0
