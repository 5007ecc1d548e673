"""Files that are still being written."""

import os
import shutil
import threading

import av
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum.observing import inventory, jobs, run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]
FRAME_BYTES = 2 * 48 * 48


def previewed(frames):
    return lambda rows: (
        rows[0].image and rows[0].image.exists() and fits.getval(rows[0].image, "NFRAMES") == frames
    )


def finished(rows):
    return all(row.state == "done" for row in rows)


def assert_same_as_batch(site, row):
    expected = site.night(site.out.with_name("batch")).reduce()[0]
    assert (row.frames, row.companions, row.notes) == (expected.frames, expected.companions, expected.notes)
    assert np.array_equal(fits.getdata(row.image), fits.getdata(expected.image))
    assert not list(site.out.glob("*/preview*"))


def test_a_growing_cube_is_previewed_from_its_new_frames_only(site, passes):
    path = site.fits("a.fits", frames=site.pair)
    whole = path.read_bytes()
    start = len(fits.getheader(path).tostring())
    path.write_bytes(whole[:100])
    with site.watching() as until, path.open("ab", buffering=0) as file:
        until(lambda rows: rows[0].state == "waiting")
        for frames in (40, 100):
            file.write(whole[file.tell() : start + frames * FRAME_BYTES + 999])
            (row,) = until(previewed(frames))
        assert row.image.name == "preview_image.fits" and row.companions and not row.notes
        assert {row.state for row in until.seen} == {"waiting", "growing"}
        file.write(whole[file.tell() :])
        (row,) = until(finished)
    assert passes == [("a.fits", 0, 40), ("a.fits", 40, 100), ("a.fits", 0, 160)]
    assert_same_as_batch(site, row)


def test_a_preallocated_cube_is_not_finished_until_it_is_filled(site):
    path = site.fits("a.fits", frames=site.pair)
    whole, status = path.read_bytes(), path.stat()
    half = len(fits.getheader(path).tostring()) + 80 * FRAME_BYTES
    path.write_bytes(whole[:half].ljust(len(whole), b"\0"))
    dates = status.st_atime_ns, status.st_mtime_ns
    os.utime(path, ns=dates)
    with site.watching() as until:
        (row,) = until(previewed(80))
        assert (row.state, row.frames) == ("growing", 80)
        path.write_bytes(whole)
        os.utime(path, ns=dates)  # As through a memory map.
        (row,) = until(finished)
    assert_same_as_batch(site, row)


def test_a_ser_file_is_finished_when_it_is_given_its_count(site):
    path = site.folder / "a.ser"
    path.write_bytes(site.ser_header(0) + site.pair[:50].tobytes())
    with site.watching() as until:
        assert until(previewed(50))[0].state == "growing"
        path.write_bytes(site.ser_header(80) + site.pair[:80].tobytes())
        (row,) = until(finished)
    assert_same_as_batch(site, row)


def test_a_half_copied_compressed_cube_waits(site):
    path = site.fits("a.fits.bz2")
    whole = path.read_bytes()
    path.write_bytes(whole[:-3])
    with site.watching() as until:
        assert until(bool)[0].state in ("waiting", "growing")
        path.write_bytes(whole)
        assert until(finished)[0].frames == 40


def test_an_abandoned_cube_is_reduced_but_never_called_done(site):
    path = site.fits("a.fits", frames=site.pair)
    os.truncate(path, path.stat().st_size // 2)
    with site.watching(settle=0.3) as until:
        (row,) = until(lambda rows: rows[0].state == "incomplete")
    assert row.frames == (path.stat().st_size - len(fits.getheader(path).tostring())) // FRAME_BYTES
    assert "cut short" in row.cells()[-1]
    assert "done" not in {row.state for row in until.seen}


def test_a_folder_of_frames_is_finished_when_it_rests_and_may_go_on(site):
    (site.folder / "HD 1").mkdir()
    with site.watching(settle=0.5) as until:
        for start in (0, 20):
            for number in range(start, start + 20):
                Image.fromarray(site.pair[number]).save(site.folder / "HD 1" / f"{number}.png")
            until(lambda rows: rows[0].state == "growing")
            (row,) = until(finished)
            assert row.frames == start + 20
    assert_same_as_batch(site, row)


def test_a_repeat_sharpens_the_result_and_a_late_reference_calibrates_it(site, passes):
    site.fits("a.fits")
    with site.watching() as until:
        (first,) = until(finished)
        assert "no reference" in first.cells()[-1]
        path = site.fits("b.part", at="01:01", frames=site.pair[40:])
        whole = path.read_bytes()
        os.truncate(path, len(fits.getheader(path).tostring()) + 30 * FRAME_BYTES)
        path = path.rename(path.with_suffix(".fits"))
        until(previewed(70))
        assert fits.getval(first.image, "NFRAMES") == 40
        with path.open("ab") as file:
            file.write(whole[file.tell() :])
        until(finished)
        site.reference("r.part", "01:05").rename(site.folder / "r.fits")
        row, _ = until(lambda rows: len(rows) == 2 and finished(rows))
    assert (row.frames, row.references) == (160, ("r.fits",))
    assert [name for name, *_ in passes] == ["a.fits", "b.fits", "b.fits", "r.fits"]
    assert_same_as_batch(site, row)


def test_a_pass_goes_on_when_a_repeat_and_a_reference_arrive_during_it(site, monkeypatch):
    started, gate, sum_cube = [], threading.Event(), jobs.sum_cube

    def held(part, *arguments, check):
        started.append(part.series.name)
        gate.wait(60)
        return sum_cube(part, *arguments, check=check)

    monkeypatch.setattr(jobs, "sum_cube", held)
    site.fits("a.fits")
    with site.watching() as until:
        until(lambda _: started)
        site.fits("b.fits", at="01:01", frames=site.pair[40:80])
        site.reference("r.fits", "01:05")
        until(lambda rows: rows[0].references and len(rows[0].cubes) == 2)
        gate.set()
        assert until(finished)[0].frames == 80
    assert sorted(started) == ["a.fits", "b.fits", "r.fits"]


def test_a_mount_that_fails_for_a_while_changes_nothing(site, monkeypatch):
    def fail(*_):
        raise OSError("Stale file handle")

    site.fits("a.fits")
    with site.watching() as until:
        rows = until(finished)
        monkeypatch.setattr(inventory, "_walk", fail)
        assert until(bool) == until(bool) == rows


def test_a_cube_that_the_disk_fails_to_deliver_is_tried_again(site, monkeypatch):
    def fail(*_, **__):
        raise OSError("Input/output error")

    monkeypatch.setattr(run, "_RETRY", 0.3)
    site.fits("a.fits")
    with site.watching() as until:
        with monkeypatch.context() as patch:
            patch.setattr(jobs, "sum_cube", fail)
            until(lambda rows: rows[0].state == "failed")
        until(finished)


def test_a_cube_whose_header_counts_each_new_frame_is_growing(site):
    site.fits("a.fits", frames=site.pair[:20])
    with site.watching() as until:
        until(bool)
        site.fits("a.part", frames=site.pair[:60]).replace(site.folder / "a.fits")
        assert until(previewed(60))[0].state == "growing"


def test_closing_stops_the_work_and_records_none_of_it(site):
    site.fits("a.fits", frames=site.pair)
    with site.watching() as until:
        until(lambda rows: rows[0].state == "reducing")
    assert not site.written()
    assert not [
        each for each in threading.enumerate() if each.name.startswith(("bispectrum-g", "bispectrum-s"))
    ]


def test_a_copy_made_in_the_folder_changes_no_result(site, passes):
    path = site.fits("a.fits")
    with site.watching() as until:
        (before,) = until(finished)
        shutil.copy(path, site.folder / "a (copy).fits")
        copy, after = until(lambda rows: {row.state for row in rows} == {"done", "skipped"})
    assert after == before and len(passes) == 1
    assert [note.code for note in copy.notes] == ["frames-repeated"]


def eight_bit(frames):
    return np.round(frames / frames.max() * 250).astype("u1")


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "mjpeg"), ("a.mp4", "mpeg4")])
def test_a_video_is_finished_when_it_is_closed(site, name, codec):
    with (
        site.watching() as until,
        (site.folder / name).open("w+b", buffering=0) as file,
        av.open(file, "w", format=name[2:], buffer_size=512) as video,
    ):
        track = video.add_stream(codec, 25, {"qmin": "1", "qmax": "1"})
        track.width, track.height, track.pix_fmt = 48, 48, "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for number, frame in enumerate(eight_bit(site.pair[:80])):
            video.mux(track.encode(av.VideoFrame.from_ndarray(frame, "gray")))
            if number == 50:
                # An MP4 file cannot be read before its index, which comes last.
                until(lambda rows: rows[0].image if name == "a.avi" else rows[0].state == "waiting")
                assert {row.state for row in until.seen} <= {"waiting", "growing"}
        video.mux(track.encode())
        video.close()
        (row,) = until(finished)
    assert row.frames == 80 and (row.companions[0]["dx"], row.companions[0]["dy"]) == pytest.approx(
        (7, 4), abs=0.3
    )
    assert_same_as_batch(site, row)


def test_a_jpeg_that_is_half_written_does_not_spoil_its_folder(site):
    for number, frame in enumerate(eight_bit(site.pair[:40])):
        Image.fromarray(frame).save(path := site.folder / f"IMG_{number:04}.JPG", quality=95)
    whole = path.read_bytes()
    path.write_bytes(whole[:-200])
    with site.watching(settle=1) as until:
        rows = until(lambda rows: any(row.companions for row in rows))
        assert max(row.frames for row in rows) == 39 and "done" not in {
            row.state for row in rows if not row.image
        }
        path.write_bytes(whole)
        (row,) = until(lambda rows: finished(rows) and rows[0].frames == 40)
    assert_same_as_batch(site, row)
