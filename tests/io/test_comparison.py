import gzip
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.instrument import Flip, Instrument, Observation
from napari_bispectrum.io import Use, as_cube, compare, flipped, matched, read_cube
from napari_bispectrum.recording import Recording, fingerprint

pytestmark = pytest.mark.usefixtures("quietly")


def cube_of(frames, **cards):
    return as_cube(fits.PrimaryHDU(frames.copy(), fits.Header(cards)))


def recording(shape=(8, 8), **values):
    seen = {name: values.pop(name) for name in ("target", "time", "ra", "dec") if name in values}
    return Recording(
        "a", shape, Instrument(**values, sources=dict.fromkeys(values, "header")), Observation(**seen)
    )


def verdicts(first, second):
    """For each use in turn: forbidden (x), warned of (?) or in order (.)."""
    answers = [compare(recording(**first), recording(**second), use) for use in Use]
    return "".join("x" if each.obstacle else "?" if each.notes else "." for each in answers)


@pytest.mark.parametrize(
    ("first", "second", "join_add_reference_dark_flat"),
    [
        (
            {},
            {"pixel_scale": 0.01, "filter": "R", "name": "A", "pier_side": "east", "exposure": 1.0},
            ".....",
        ),
        ({}, {"shape": (8, 9)}, "x..xx"),
        ({"pixel_scale": 0.01}, {"pixel_scale": 0.01005}, "....."),
        ({"pixel_scale": 0.01}, {"pixel_scale": 0.0103}, "???.."),
        ({"wavelength": 562}, {"wavelength": 832}, "xxx.."),
        ({"filter": "R"}, {"filter": "I"}, "xx?.x"),
        ({"filter": "Red "}, {"filter": "red"}, "....."),
        ({"binning": 1}, {"binning": 2}, "xxxxx"),
        ({"name": "ASI174"}, {"name": "ASI290"}, "??.xx"),
        ({"serial_number": "1"}, {"serial_number": "2"}, "??.xx"),
        ({"gain": 100}, {"gain": 0}, "...?."),
        ({"exposure": 0.02}, {"exposure": 0.025}, "...x."),
        ({"exposure": 0.02}, {"exposure": 0.001}, "??.?."),
        ({"north_angle": 359.9}, {"north_angle": 0.2}, "....."),
        ({"north_angle": 0}, {"north_angle": 2}, "??..."),
        ({"north_angle": 0}, {"north_angle": 90}, "xx..."),
        ({"top_down": True}, {}, "?????"),
        ({"north_angle": 0, "pier_side": "east"}, {"north_angle": 0, "pier_side": "west"}, "??..."),
        ({"target": "HD 1"}, {"target": "hd1"}, "....."),
        ({"target": "HD 1"}, {"target": "HD 2"}, "??..."),
        ({"time": "2024-03-05T21:00:00"}, {"time": "2024-03-06T21:00:00"}, "??..."),
        ({"ra": 359.9, "dec": 0}, {"ra": 0.1, "dec": 0}, "....."),
        ({"ra": 10, "dec": 0}, {"ra": 10, "dec": 1}, "??..."),
    ],
)
def test_what_goes_with_what(first, second, join_add_reference_dark_flat):
    assert verdicts(first, second) == join_add_reference_dark_flat


@pytest.mark.parametrize(
    ("cards", "flip", "on_sensor"),
    [
        ({"ROWORDER": "BOTTOM-UP", "PIERSIDE": "EAST"}, Flip.ROWS, Flip.ROWS),
        ({"ROWORDER": "TOP-DOWN", "PIERSIDE": "pierWest"}, Flip.HALF_TURN, Flip.NONE),
        ({"ROWORDER": "BOTTOM-UP", "PIERSIDE": "West"}, Flip.COLUMNS, Flip.ROWS),
        ({"ROWORDER": "TOP-DOWN", "PIERSIDE": "WEST", "FLIPSTAT": "Flip/Mirror"}, Flip.NONE, Flip.NONE),
    ],
)
@pytest.mark.parametrize("options", [{}, {"north_angle": "20deg"}])
def test_cubes_are_flipped_to_lie_alike(frames, cards, flip, on_sensor, options):
    first = as_cube(cube_of(frames[:5], ROWORDER="TOP-DOWN", PIERSIDE="EAST"), **options)
    second = as_cube(cube_of(flip.apply(frames[5:]), **cards), **options)
    both = as_cube([first, second])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(both)), frames)
    assert [note.code for note in both.notes].count("frames-turned") == bool(flip)
    assert compare(first.recording, second.recording, Use.REFERENCE).flip is on_sensor

    # A dark in the second cube's own order must follow that cube's flip.
    dark = cube_of(frames[:2] // 9, ROWORDER=cards["ROWORDER"]).recording
    assert compare(flipped(second, flip).recording, dark, Use.DARK).flip is flip
    assert bool(compare(both.recording, dark, Use.DARK).obstacle) == (flip is not on_sensor)


@pytest.mark.parametrize("flip", [Flip.NONE, Flip.ROWS, Flip.COLUMNS, Flip.HALF_TURN])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_flipped_instrument_sees_the_same_sky(flip, mirrored):
    before = Instrument(north_angle=33.0, mirrored=mirrored)
    after = before.flipped(flip)
    offset = np.array([3, 4])
    moved = offset * [-1 if Flip.COLUMNS in flip else 1, -1 if Flip.ROWS in flip else 1]
    assert after.sky_axes @ moved == pytest.approx(before.sky_axes @ offset)
    assert compare(Recording(instrument=before), Recording(instrument=after)).flip is flip


def test_a_copy_is_counted_once_however_it_is_stored(tmp_path, frames):
    fits.writeto(tmp_path / "a.fits", frames)
    content = (tmp_path / "a.fits").read_bytes()
    (tmp_path / "half.fits").write_bytes(content[: len(content) // 2])
    (tmp_path / "b.fits.gz").write_bytes(gzip.compress(content))
    np.save(tmp_path / "c.npy", frames.astype(float))
    np.save(tmp_path / "other.npy", frames[::-1])
    cube = read_cube([tmp_path / name for name in ("other.npy", "half.fits", "a.fits", "b.fits.gz", "c.npy")])
    np.testing.assert_array_equal(cube, [*frames[::-1], *frames])
    assert [note.code for note in cube.notes].count("frames-repeated") == 3
    assert compare(cube.recording, read_cube(tmp_path / "a.fits").recording).is_copy
    assert compare(cube.recording, cube.recording, Use.REFERENCE).notes[0].code == "frames-repeated"


def test_blank_frames_and_other_ranges_make_no_copy(frames):
    cubes = [cube_of(np.concatenate([0 * frames[:3], part])) for part in (frames[:4], frames[4:], frames[:0])]
    assert matched([*cubes, cubes[-1]]) == ([*cubes, cubes[-1]], ())
    assert fingerprint(frames, slice(0, 6)) == fingerprint(frames) != fingerprint(frames, slice(6, None))


def test_a_refusal_names_both_and_the_cause(frames):
    with pytest.raises(DataError, match="one and two do not go together: the wavelength is 562 and 832 nm"):
        matched([replace(cube_of(frames, WAVELEN=w), name=name) for name, w in (("one", 562), ("two", 832))])


def test_a_record_survives_json_with_its_ranks(frames):
    before = flipped(
        cube_of(frames, ROWORDER="TOP-DOWN", FILTER="550/20", GAIN=3, OBJECT="x"), Flip.ROWS
    ).recording
    after = Recording.from_dict(json.loads(json.dumps(before.to_dict(), allow_nan=False)))
    assert after == before
    assert after.to_dict() == before.to_dict()
    assert (after.instrument.top_down, after.instrument.parity_known) == (False, False)


def test_a_copy_that_was_saved_the_other_way_up_is_noticed(frames):
    _, notes = matched([cube_of(frames, ROWORDER="TOP-DOWN"), cube_of(frames[:, ::-1], ROWORDER="BOTTOM-UP")])
    assert [note.code for note in notes] == ["frames-turned", "frames-repeated"]
