import codecs
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from astropy.io import fits
from astropy.table import Table

from napari_bispectrum.cli import main
from napari_bispectrum.cli.night_table import _live_table
from napari_bispectrum.frames import FrameCode
from napari_bispectrum.observing import NightRow


@pytest.fixture
def night(pair, tmp_path):
    (tmp_path / "night").mkdir()
    shutil.copy(pair / "object.fits", tmp_path / "night")
    star = shutil.copy(pair / "reference.fits", tmp_path / "night" / "s.fits")
    fits.setval(star, "OBSTYPE", value="OBJECT")
    fits.setval(star, "OBJECT", value="HR 7")
    (tmp_path / "night" / "junk.fits").write_text("junk")
    return tmp_path / "night"


def test_batch_follows_a_saved_pairing_and_goes_past_a_bad_file(run, night, tmp_path):
    printed = run("batch", night, "--dry-run", "-r", "HR*")
    assert (printed.status, printed.err) == (0, "")
    (tmp_path / "pairing.csv").write_text(printed.out)
    command = "batch", night, "-o", "out", "--pairing", "pairing.csv", "--pixel-scale", "10.1mas"
    outcome = run(*command)
    assert outcome.status == 0
    assert "0.068″" in outcome.out and "junk" not in outcome.out
    assert "junk.fits is not a FITS" in outcome.err and "1 done, 1 failed" in outcome.err
    done, failed = Table.read(tmp_path / "out" / "summary.ecsv")
    assert (done["references"], failed["state"]) == ("s.fits", "failed")
    assert (tmp_path / "out" / done["folder"] / "report.png").read_bytes().startswith(b"\x89PNG")
    assert run(*command, "--strict").status == 1


def test_batch_fails_if_no_target_was_reduced(run, night):
    (night / "object.fits").unlink()
    outcome = run("batch", night, "-o", "out", "-r", "night/s.fits")
    assert outcome.status == 1 and "No target" in outcome.err


def test_slips_are_refused_before_anything_is_written(refusal, night):
    assert "-o OUT" in refusal("batch", night)
    assert "no folder" in refusal("watch", "nowhere", "-o", "out")
    assert "settle" in refusal("watch", night, "-o", "out", "--settle", "0")
    assert "method" in refusal("batch", night, "-o", "out", "--method", "magic")
    assert "magnitudes" in refusal("watch", night, "-o", "out", "--contrast", "-1")
    assert "unit" in refusal("watch", night, "-o", "out", "--contrast-at", "0.5")
    assert "absent.csv" in refusal("batch", night, "-o", "out", "--pairing", "absent.csv")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_watch_stops_cleanly_on_ctrl_c(start, night, tmp_path):
    watcher = start("watch", night, "-o", "out", "-r", "HR 7", "--contrast", 3, encoding="utf-8")
    assert any(" done " in line for line in watcher.stdout)
    assert watcher.stdout.readline().endswith("3 is reached\n")
    assert "refresh" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    watcher.send_signal(signal.SIGINT)
    out, err = watcher.communicate(timeout=120)
    assert watcher.returncode == 130 and "Traceback" not in err and "Companions" in out
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert "report.png" in page and "refresh" not in page


@pytest.mark.parametrize("width", [80, 120])
def test_the_live_table_fits_the_terminal_and_keeps_the_work_in_hand(width):
    pair = {"separation": 0.123, "position_angle": 271.0, "delta_mag": 2.0, "quadrant_probability": 0.8}
    rows = [
        NightRow(
            target=f"a/long/folder/[red]name {number}",
            filter="Blue-562",
            role="object",
            state="growing" if number == 3 else "done",
            companions=(pair, pair),
            contrast={"0.5": 6.0},
            notes=(FrameCode.SATURATED.note("Too bright."), FrameCode.NEAR_EDGE.note("Off centre.")),
        )
        for number in range(50)
    ]
    text = _live_table(
        SimpleNamespace(log="index.html", notes=["The disk is full."]),
        rows,
        ["HD 1: 7 is reached"],
        width,
        24,
    ).plain
    assert len(text.splitlines()) < 24 and max(map(len, text.splitlines())) <= width
    for words in (
        "]name 3 ",
        "]name 49",
        "0.123″ 271°? Δ2.0 +1",
        "saturated, near edge",
        "rows not shown",
        "disk is full",
        "7 is reached",
    ):
        assert words in text


def test_the_pairing_keeps_its_letters_under_a_code_page(run, night, monkeypatch):
    (night / "object.fits").rename(night / "ε Lyr.fits")
    with monkeypatch.context() as patch, Path("pairing.csv").open("w", encoding="cp1252") as file:
        patch.setattr("sys.stdout", file)
        assert main(["batch", str(night), "--dry-run"]) == 0
    assert Path("pairing.csv").read_bytes().startswith(codecs.BOM_UTF8)
    again = run("batch", night, "--dry-run", "--pairing", "pairing.csv")
    assert "ε Lyr.fits" in again.out and (again.out, again.err) == (
        Path("pairing.csv").read_text("utf-8-sig"),
        "",
    )
