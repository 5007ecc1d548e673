import bz2
import gzip
import io

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.errors import BispectrumWarning, MissingFileError
from napari_bispectrum.io import read_cube, streams

PACKERS = [lambda content: gzip.compress(content, 1), lambda content: bz2.compress(content, 1)]


@pytest.fixture(scope="module")
def noise():
    """Frames large enough, when compressed, that opening does not count them; and their FITS file."""
    frames = np.random.default_rng(1).integers(0, 2**16, (24, 128, 128), np.uint16)
    fits.writeto(buffer := io.BytesIO(), frames)
    return frames, buffer.getvalue()


@pytest.fixture
def decompressed(monkeypatch):
    """The sizes of all the pieces that are decompressed."""
    sizes, original = [], streams.CompressedStream._next

    def counted(stream, size):
        sizes.append(len(piece := original(stream, size)))
        return piece

    monkeypatch.setattr(streams.CompressedStream, "_next", counted)
    monkeypatch.setattr("napari_bispectrum.io.formats.fits_file.MEGABYTE", 1000)
    return sizes


@pytest.mark.parametrize("pack", PACKERS)
def test_a_pass_decompresses_once(tmp_path, noise, decompressed, pack):
    frames, content = noise
    (tmp_path / "cube").write_bytes(pack(content))
    cube = read_cube(tmp_path / "cube")
    assert sum(decompressed) < 3000
    np.testing.assert_array_equal(np.concatenate(list(cube.blocks(5))), frames)
    assert sum(decompressed) < len(content) + 3000


def test_reading_backwards_does_not_start_again_for_every_frame(tmp_path, noise, decompressed, monkeypatch):
    monkeypatch.setattr(streams, "_WASTE_BEFORE_SPOOLING", 100_000)
    frames, content = noise
    (tmp_path / "cube").write_bytes(gzip.compress(content, 1))
    cube = read_cube(tmp_path / "cube")
    np.testing.assert_array_equal([cube[at] for at in reversed(range(24))], frames[::-1])
    assert sum(decompressed) < 1.1 * len(content)


@pytest.mark.parametrize("pack", PACKERS)
def test_a_broken_download_is_counted_on_opening(tmp_path, noise, decompressed, pack):
    frames, content = noise
    (tmp_path / "cube").write_bytes(pack(content)[:500_000])
    with pytest.warns(BispectrumWarning, match="cut short: using its 1[2-5] whole frames of the 24"):
        cube = read_cube(tmp_path / "cube")
    np.testing.assert_array_equal(cube, frames[: len(cube)])


@pytest.mark.parametrize("pack", PACKERS)
def test_a_file_cut_before_compression_ends_early_and_the_next_follows(tmp_path, noise, decompressed, pack):
    frames, content = noise
    (tmp_path / "cut").write_bytes(pack(content[: 2900 + frames[:13].nbytes]))
    fits.writeto(tmp_path / "whole", frames[::-1])
    with pytest.warns(BispectrumWarning, match="13 whole frames of the 24") as caught:
        cube = read_cube([tmp_path / "cut", tmp_path / "whole"])
        blocks = list(cube.blocks(5))
    np.testing.assert_array_equal(np.concatenate(blocks), np.concatenate([frames[:13], frames[::-1]]))
    assert len(caught) == len(cube.notes + cube.damage) == 1


def test_a_failed_checksum_is_reported(tmp_path, noise, decompressed):
    packed = bytearray(gzip.compress(noise[1], 0))
    packed[400_000] ^= 1
    (tmp_path / "cube").write_bytes(packed)
    with pytest.warns(BispectrumWarning, match="checksum"):
        np.asarray(read_cube(tmp_path / "cube"))


def test_a_file_removed_after_opening_is_named(tmp_path, noise):
    (tmp_path / "cube").write_bytes(noise[1])
    cube = read_cube(tmp_path / "cube")
    (tmp_path / "cube").unlink()
    with pytest.raises(MissingFileError, match="cube is no longer there"):
        cube[0]
