import struct

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_bispectrum.errors import BispectrumWarning, DataError
from napari_bispectrum.io import probe, read_cube

in_one_folder = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "video.ser").write_bytes(content)
        return read_cube(tmp_path / "video.ser", **options)

    return read


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("shift", "depth", "saturation"), [(0, 12, 4095), (4, 12, 65520), (4, 16, 65520), (0, 16, 65535)]
)
def test_twelve_bits_at_either_end_of_the_word(read, ser_bytes, frames, order, shift, depth, saturation):
    cube = read(ser_bytes(frames << shift, order=order, depth=depth))
    np.testing.assert_array_equal(cube, frames << shift)
    assert cube.saturation == saturation


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "change",
    [
        lambda f: np.where(f > 600, f, 0),
        lambda f: f * (np.arange(12) > 8)[:, None, None],
        lambda f: f // 32,
        lambda f: np.minimum(f * 60.0, 65535),
    ],
    ids=["clipped", "starts blank", "faint", "saturated"],
)
def test_byte_order_is_found_in_awkward_frames(read, ser_bytes, frames, order, change):
    frames = change(frames).astype(np.uint16)
    np.testing.assert_array_equal(read(ser_bytes(frames, order=order)), frames)


def test_pure_noise_names_the_option_that_settles_it(read, ser_bytes):
    noise = np.random.default_rng(0).integers(0, 2**16, (4, 32, 32), np.uint16)
    with pytest.warns(BispectrumWarning, match="--byte-order"):
        read(ser_bytes(noise, order=">"))
    np.testing.assert_array_equal(read(ser_bytes(noise, order=">"), byte_order="big"), noise)


@pytest.mark.parametrize("count", [0, 3, 500, 1000])
def test_time_stamps_are_never_taken_for_frames(read, ser_bytes, frames, count, quietly):
    small = np.resize(frames[:, 16:24, 20:28], (500, 8, 8))
    cube = read(ser_bytes(small, count=count, stamps=True))
    np.testing.assert_array_equal(cube, small)
    assert cube.observation.time == "2024-03-05T21:30:01.000"
    assert bool(cube.notes) == (count != 500)


def test_what_the_header_tells(read, ser_bytes, frames):
    cube = read(ser_bytes(frames))
    assert (cube.instrument.name, cube.observation.time) == ("ASI290MM", "2024-03-05T21:30:00.000")
    assert cube.top_down and cube.instrument.mirrored
    assert cube.instrument.pixel_scale is cube.instrument.north_angle is None


def test_bgr_is_not_read_as_rgb(read, ser_bytes, frames):
    cube = read(ser_bytes(np.stack([frames // 4, frames // 2, frames], -1), colour=101), channel="red")
    np.testing.assert_array_equal(cube, frames)


def test_frames_beyond_four_gigabytes(tmp_path, ser_bytes, frames):
    count = 2**32 // frames[0].nbytes + 100
    with (tmp_path / "long.ser").open("wb") as file:
        file.write(ser_bytes(frames, count=count))
        file.seek(178 + (count - 1) * frames[0].nbytes)  # A hole, which takes no disk.
        file.write(frames[3].tobytes())
    np.testing.assert_array_equal(read_cube(tmp_path / "long.ser")[-1], frames[3])
    assert probe(tmp_path / "long.ser").promised == count
    (tmp_path / "long.ser").unlink()


integers = st.integers(-2, 20) | st.integers(-(2**31), 2**31 - 1)
headers = st.builds(
    struct.Struct("<18xi4x4i136s").pack,
    st.sampled_from([0, 8, 19, 100, 101, 7]),
    *[st.integers(1, 16) | integers] * 4,
    st.binary(max_size=136),
)


@in_one_folder
@given(head=headers | st.binary(max_size=200), body=st.binary(max_size=60), repeats=st.integers(1, 60))
def test_any_bytes_give_a_cube_or_our_error(read, quietly, head, body, repeats):
    try:
        cube = read(head + body * repeats)
    except DataError as error:
        assert "video.ser" in str(error)
    else:
        assert np.asarray(cube).shape == cube.shape
        assert 0 < cube.size <= len(head + body * repeats)
