import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import av
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from napari_bispectrum.errors import BispectrumWarning, DataError
from napari_bispectrum.io import FileCode, probe, read_cube, split_colours
from napari_bispectrum.io.formats import video
from napari_bispectrum.notes import has_code


@pytest.fixture(scope="module")
def scene():
    """Thirty smooth frames from black to white, each unlike the others."""
    field = gaussian_filter(np.random.default_rng(0).normal(size=(30, 48, 62)), (0.7, 3, 3))
    return np.rint(255 * (field - field.min()) / np.ptp(field)).astype(np.uint8)


def record(path, frames, codec, form, *, muxing=None, **options):
    with av.open(str(path), "w", options=muxing) as container:
        track = container.add_stream(codec, rate=25, options=options)
        track.height, track.width, track.pix_fmt, track.bit_rate = *frames.shape[1:3], form, 4_000_000
        given = "rgb24" if frames.ndim == 4 else "gray" if frames.itemsize == 1 else "gray16le"
        for frame in frames:
            container.mux(track.encode(av.VideoFrame.from_ndarray(frame, format=given).reformat(format=form)))
        container.mux(track.encode())
    return path


def bitmap_avi(path, frames, *, palette=b"", is_top_down=False, count=None):
    """An AVI file of bitmaps as Windows capture programs write it, but with no index. None is a dropped frame."""

    def chunk(name, content):
        return name + struct.pack("<I", len(content)) + content

    height, width = frames[0].shape[:2]
    count = len(frames) if count is None else count
    main = struct.pack("<14I", 40000, 0, 0, 0, count, 0, 1, 0, width, height, 0, 0, 0, 0)
    track = b"vidsDIB " + struct.pack("<12I", 0, 0, 0, 1, 25, 0, count, 0, 0, 0, 0, 0)
    depth, signed = 8 * frames[0][0, 0].size, -height if is_top_down else height
    form = struct.pack("<I2i2H6I", 40, width, signed, 1, depth, 0, 0, 0, 0, len(palette) // 4, 0) + palette
    head = chunk(b"avih", main) + chunk(b"LIST", b"strl" + chunk(b"strh", track) + chunk(b"strf", form))
    body = b""
    for frame in frames:
        rows = np.empty((0, 0)) if frame is None else frame[:: 1 if is_top_down else -1].reshape(height, -1)
        body += chunk(b"00db", np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4))).tobytes())
    path.write_bytes(
        chunk(b"RIFF", b"AVI " + chunk(b"LIST", b"hdrl" + head) + chunk(b"LIST", b"movi" + body))
    )
    return path


def error(cube, scene):
    return np.sqrt(np.mean((np.asarray(cube, float) - scene) ** 2, axis=(-2, -1))).max()


KINDS = [
    ("a.avi", "rawvideo", "gray", {}, 0),
    ("a.avi", "rawvideo", "bgr24", {}, 0),
    ("a.avi", "rawvideo", "yuyv422", {}, 1),
    ("a.avi", "ffv1", "gray", {"g": "7"}, 0),
    ("a.avi", "mjpeg", "yuvj420p", {}, 2),
    ("a.avi", "mpeg4", "yuv420p", {"g": "7"}, 2),
    ("a.avi", "mpeg4", "yuv420p", {"g": "7", "bf": "2"}, 2.5),
    ("a.avi", "libx264", "yuv420p", {"g": "7", "crf": "8"}, 2),
    ("a.mp4", "libx264", "yuv420p", {"g": "7", "crf": "8"}, 2),
    ("a.mp4", "libx264", "yuvj420p", {"g": "7", "crf": "8", "x264-params": "open-gop=1:b-adapt=0"}, 2),
    ("a.mov", "mpeg4", "yuv420p", {"g": "7", "bf": "2"}, 2.5),
    ("a.mov", "png", "rgb24", {}, 0),
]


@pytest.mark.parametrize(("name", "codec", "form", "options", "tolerance"), KINDS)
def test_frames_are_the_same_in_any_order(tmp_path, scene, name, codec, form, options, tolerance):
    cube = read_cube(record(tmp_path / name, scene, codec, form, **options))
    assert (cube.shape, cube.top_down, cube.saturation, cube.channel) == (scene.shape, True, 255, None)
    whole = np.asarray(cube)
    assert error(whole, scene) <= tolerance
    assert np.array_equal(np.concatenate(list(cube.blocks(4))), whole)
    order = np.random.default_rng(1).permutation(len(scene))
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            list(pool.map(pickle.loads(pickle.dumps(cube)).__getitem__, order)), whole[order]
        )
    assert (probe(tmp_path / name).frames, probe(tmp_path / name).promised) == (30, 30)


def test_a_pass_in_order_starts_the_decoder_once(tmp_path, scene, monkeypatch):
    cube = read_cube(record(tmp_path / "a.mp4", scene, "libx264", "yuv420p", g="7", sc_threshold="0"))
    keys, decode = [], video._decode
    monkeypatch.setattr(video, "_decode", lambda *given: keys.append(given[-1]) or decode(*given))
    list(cube.blocks(4))
    cube[23]
    assert keys == [0, 21]


@pytest.mark.parametrize(
    ("name", "codec", "form", "white"),
    [
        ("a.avi", "ffv1", "gray16le", 65535),
        ("a.mov", "png", "gray16be", 65535),
        ("a.avi", "ffv1", "yuv422p10le", 1023),
    ],
)
def test_deep_pixels_keep_their_depth(tmp_path, scene, name, codec, form, white):
    deep = (gaussian_filter(scene[:3].astype(float), 1) * 257).astype(np.uint16)
    cube = read_cube(record(tmp_path / name, deep, codec, form))
    assert cube.saturation == white
    # The oldest PyAV makes 10 bits from 16 with an error of 2.3 counts, and later ones of under 1.5.
    assert error(cube, deep * (white / 65535)) < (1e-9 if white == 65535 else 2.5)


@pytest.mark.parametrize("is_top_down", [False, True])
@pytest.mark.parametrize("palette", ["grey", "reversed", "none", "colour"])
def test_bitmaps_come_top_row_first(tmp_path, scene, palette, is_top_down):
    ramp = np.repeat(np.arange(256, dtype=np.uint8), 4)
    stored, table = {
        "grey": (scene, ramp.tobytes()),
        "reversed": (255 - scene, ramp[::-1].tobytes()),
        "none": (scene, b""),
        "colour": (np.stack([scene // 3, scene, scene // 2], -1), b""),
    }[palette]
    cube = read_cube(bitmap_avi(tmp_path / "a.avi", stored, palette=table, is_top_down=is_top_down))
    assert np.array_equal(cube[17], scene[17])
    assert np.array_equal(cube, scene)


@pytest.mark.parametrize(
    ("codec", "form", "tolerance"), [("rawvideo", "bgr24", 0), ("libx264", "yuv420p", 4)]
)
def test_colour_video_gives_each_colour(tmp_path, scene, codec, form, tolerance):
    colours = np.stack([scene, scene // 2 + 20, scene // 4 + 90], -1)
    colours[0] = 0
    options = {"g": "7", "crf": "8"} if tolerance else {}
    cube = read_cube(record(tmp_path / "a.avi", colours, codec, form, **options))
    assert cube.channel == "green"
    for at, part in enumerate(split_colours(cube)):
        assert error(part, colours[..., at]) <= tolerance


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_a_phones_rotation_is_applied(tmp_path, scene, turns, is_mirrored):
    # A player shows the pixel (x, y), with y downward, at (x, y) @ matrix.
    matrix = np.linalg.matrix_power([[0, -1], [1, 0]], turns) * (-1 if is_mirrored else 1, 1)
    path = record(tmp_path / "a.mov", scene[:2], "png", "gray")
    content = bytearray(path.read_bytes())
    at = content.rindex(b"tkhd") + 44
    content[at : at + 24] = np.pad(matrix << 16, ((0, 0), (0, 1))).astype(">i4").tobytes()
    path.write_bytes(content)
    shown = np.rot90(scene[:2], turns, (1, 2))
    np.testing.assert_array_equal(read_cube(path), shown[..., ::-1] if is_mirrored else shown)


def test_interlacing_is_warned_of(tmp_path, scene):
    path = record(tmp_path / "a.mp4", scene[:4], "libx264", "yuv420p", flags="+ildct+ilme")
    with pytest.warns(BispectrumWarning, match="interlaced"):
        read_cube(path)


def test_counts_that_are_wrong_or_absent(tmp_path, scene, quietly):
    for count, code in ((0, FileCode.NOT_CLOSED), (50, FileCode.CUT_SHORT), (10, None)):
        cube = read_cube(bitmap_avi(tmp_path / "a.avi", scene, count=count))
        assert np.array_equal(cube, scene)
        assert [note.code for note in cube.notes] == ([code] if code else [])
    dropped = read_cube(bitmap_avi(tmp_path / "a.avi", [scene[0], None, scene[1], scene[2]]))
    assert np.array_equal(dropped, scene[:3])
    assert not dropped.notes
    pieces = {"movflags": "frag_keyframe+empty_moov"}
    cube = read_cube(record(tmp_path / "a.mp4", scene, "libx264", "yuv420p", muxing=pieces, g="7", crf="8"))
    assert error(cube, scene) < 2
    assert not cube.notes


DAMAGED = [("a.avi", "mjpeg", "yuvj420p"), ("a.avi", "mpeg4", "yuv420p"), ("a.mp4", "libx264", "yuv420p")]


@pytest.mark.parametrize("damage", ["cut", "hole"])
@pytest.mark.parametrize(("name", "codec", "form"), DAMAGED)
def test_a_damaged_video_gives_only_its_good_frames(tmp_path, scene, quietly, name, codec, form, damage):
    muxing = {"movflags": "faststart"} if name == "a.mp4" else None
    path = record(tmp_path / name, scene, codec, form, muxing=muxing, g="7")
    whole, content = np.asarray(read_cube(path)), path.read_bytes()
    at, lost = len(content) * 6 // 10, len(content) // 20
    path.write_bytes(content[:at] + (bytes(lost) + content[at + lost :] if damage == "hole" else b""))
    cube = read_cube(path)
    good = np.concatenate(list(cube.blocks(4)))
    assert (8 if damage == "cut" else 14) <= len(good) < 30
    assert all((whole == frame).all(axis=(1, 2)).any() for frame in good)
    assert has_code(cube.notes + cube.damage, FileCode.CUT_SHORT, FileCode.UNDECODABLE)


def test_an_mp4_without_its_index_is_refused_by_cause(tmp_path, scene):
    path = record(tmp_path / "a.mp4", scene, "mpeg4", "yuv420p")
    path.write_bytes(path.read_bytes()[:9000])
    assert probe(path).frames == 0
    with pytest.raises(DataError, match="index, which is written last"):
        read_cube(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
@pytest.mark.parametrize(("suffix", "tolerance"), [(".JPG", 1.5), (".jpeg", 1.5), (".bmp", 0)])
def test_folders_of_jpeg_and_bmp(tmp_path, scene, suffix, tolerance, mode):
    exif = Image.Exif()
    for number, frame in enumerate(scene[:11]):
        exif[274] = (1, 3, 6)[number % 3]  # A tilt sensor wavers when the camera points at the zenith.
        picture = Image.fromarray(frame).convert("RGB" if tolerance and mode == "P" else mode)
        picture.save(tmp_path / f"frame{number}{suffix}", quality=95, exif=exif)
    cube = read_cube(tmp_path)
    assert cube.top_down
    assert error(cube, scene[:11]) <= tolerance


def test_pixels_deeper_than_declared_are_refused_by_cause(tmp_path, scene):
    path = bitmap_avi(tmp_path / "a.avi", scene[:3, :, :60].astype("<u2").view(np.uint8))
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 120, 48), struct.pack("<2i", 60, 48)))
    with pytest.raises(DataError, match="declares 8 bits a pixel, but holds 16"):
        read_cube(path)


def test_16_bit_grey_that_passes_for_colour(tmp_path, scene, frames, quietly):
    words = np.ascontiguousarray(frames[:3, :, :44], "<u2")
    cube = read_cube(bitmap_avi(tmp_path / "a.avi", words[..., None].view(np.uint8)))
    np.testing.assert_array_equal(cube, words)
    assert has_code(cube.notes, FileCode.HEADER_MENDED)
    colours = np.stack([scene // 2, scene, scene], -1)[:3]
    assert error(read_cube(record(tmp_path / "b.avi", colours, "rawvideo", "rgb555le")), scene[:3]) < 6


@pytest.mark.parametrize("form", ["gray", "yuv420p"])
def test_a_star_on_a_black_sky_keeps_its_levels_in_either_range(tmp_path, frames, form):
    stars = np.minimum((frames[:, :40].astype(int) - 110).clip(0) // 8, 255).astype(np.uint8)
    cube = read_cube(record(tmp_path / "a.mp4", stars, "libx264", form, crf="18"))
    assert abs(np.mean(np.asarray(cube, float) - stars)) < 0.5
