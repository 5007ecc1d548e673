"""A damaged file gives a cube or a BispectrumError, with bounded work and memory."""

import bz2
import gzip
import io
import os
import tracemalloc
import warnings

import av
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from napari_bispectrum.errors import BispectrumError
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.io import interpret_header, probe, read_cube, read_profile, streams, write_profile

pytestmark = pytest.mark.slow

# Set BISPECTRUM_MUTATIONS for a longer search.
TRIALS = int(os.environ.get("BISPECTRUM_MUTATIONS", 15))
MOST_READS, MOST_BYTES = 2000, 2**26
EXTREMES = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\x01\0",
    b"9999",
    b"  -1",
    b"1E99",
    b"'   ",
]
CARDS = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CD1_1": -1e-5,
    "CD2_2": 1e-5,
    "DATE-OBS": "2024-03-05T21:00:00",
}


@pytest.fixture(autouse=True)
def silence(no_unexpected_warnings):
    warnings.simplefilter("ignore")


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def video(frames, container, codec):
    def write(file):
        with av.open(file, "w", format=container) as output:
            track = output.add_stream(
                codec, rate=25, width=24, height=16, pix_fmt="gray" if codec == "rawvideo" else "yuv420p"
            )
            for frame in frames:
                output.mux(track.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
            output.mux(track.encode())

    return saved(write)


def samples(name, deep, ser_bytes):
    shallow = (deep // 16).astype(np.uint8)
    pictures = list(map(Image.fromarray, shallow))
    cube = saved(fits.PrimaryHDU(deep.copy(), fits.Header(CARDS)).writeto)
    tiles = fits.CompImageHDU(deep.copy())
    return {
        "cube.fits": lambda: cube,
        "cube.fits.gz": lambda: gzip.compress(cube, mtime=0),
        "cube.fits.bz2": lambda: bz2.compress(cube),
        "extensions.fits": lambda: saved(
            fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, shallow[:2])]).writeto
        ),
        "tiles.fits.fz": lambda: saved(fits.HDUList([fits.PrimaryHDU(), tiles]).writeto),
        "deep.ser": lambda: ser_bytes(deep, stamps=True),
        "shallow.ser": lambda: ser_bytes(shallow, colour=8),
        "array.npy": lambda: saved(lambda file: np.save(file, deep)),
        "stack.tif": lambda: saved(lambda file: tifffile.imwrite(file, deep, imagej=True)),
        "deflate.tif": lambda: saved(lambda file: tifffile.imwrite(file, deep, compression="zlib")),
        "animation.gif": lambda: saved(
            lambda file: pictures[0].save(file, "GIF", save_all=True, append_images=pictures[1:])
        ),
        "animation.png": lambda: saved(
            lambda file: pictures[0].save(file, "PNG", save_all=True, append_images=pictures[1:])
        ),
        "frame.jpg": lambda: saved(lambda file: pictures[0].save(file, "JPEG")),
        "frame.bmp": lambda: saved(lambda file: pictures[0].save(file, "BMP")),
        "raw.avi": lambda: video(shallow, "avi", "rawvideo"),
        "mpeg4.avi": lambda: video(shallow, "avi", "mpeg4"),
        "mpeg4.mp4": lambda: video(shallow, "mp4", "mpeg4"),
    }[name]()


def mutations(content):
    """Bytes changed, words set to extremes, runs lost or repeated, and ends cut off, mostly where structure is."""
    rng = np.random.default_rng(0)
    busy = np.flatnonzero(np.diff(np.frombuffer(content, np.uint8)))
    for _ in range(TRIALS):
        changed = bytearray(content)
        for _ in range(rng.integers(1, 4)):
            at = int(rng.choice((busy[:60], busy[:400], busy[-300:], busy)[rng.integers(4)]))
            word = EXTREMES[rng.integers(len(EXTREMES))]
            edits = [
                (1, rng.bytes(1)),
                (1, b"%d" % rng.integers(10)),
                (4, word),
                (4, word),
                (7, b""),
                (0, content[at : at + 80]),
            ]
            length, new = edits[rng.integers(len(edits))]
            changed[at : at + length] = new
        yield bytes(changed[: rng.integers(len(changed)) if rng.random() < 0.2 else None])


@pytest.mark.parametrize(
    "name",
    """cube.fits cube.fits.gz cube.fits.bz2 extensions.fits tiles.fits.fz deep.ser shallow.ser array.npy stack.tif
    deflate.tif animation.gif animation.png frame.jpg frame.bmp raw.avi mpeg4.avi mpeg4.mp4""".split(),  # noqa: SIM905
)
def test_damaged_frames(tmp_path, frames, ser_bytes, monkeypatch, name):
    reads, read_into = [], streams.Stream.read_into
    monkeypatch.setattr(streams.Stream, "read_into", lambda *given: reads.append(1) or read_into(*given))
    path, content = tmp_path / name, samples(name, frames[:6, 12:28, 10:34], ser_bytes)
    path.write_bytes(content)
    assert read_cube(path)[:].shape[1:] in ((16, 24), (8, 12))
    tracemalloc.start()
    try:
        for trial, damaged in enumerate(mutations(content)):
            path.write_bytes(damaged)
            reads.clear()
            try:
                cube = read_cube(path)
                assert cube[:8].shape[1:] == cube.shape[1:], trial
            except BispectrumError as error:
                assert name in str(error), trial
                probe(path)
            assert len(reads) < MOST_READS and tracemalloc.get_traced_memory()[1] < MOST_BYTES, trial
    finally:
        tracemalloc.stop()


def test_damaged_profiles(tmp_path):
    instrument = Instrument(
        pixel_scale=0.1, wavelength=640, diameter=1, north_angle=3, pier_side="east", top_down=True
    )
    write_profile(instrument, path := tmp_path / "mine.toml")
    for damaged in mutations(path.read_bytes()):
        path.write_bytes(damaged)
        try:
            interpret_header(fits.Header(CARDS), profile=read_profile(path))
        except BispectrumError as error:
            assert "mine.toml" in str(error)
