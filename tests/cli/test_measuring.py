import os

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable


def test_json_is_all_that_is_printed(run, pair, tmp_path):
    outputs = ("-o", "star.ecsv", "--report", "star.png", "--report", "star.pdf")
    found = run("measure", pair / "object.fits", "-r", pair / "reference.fits", "--json", *outputs).json
    (companion,) = found["companions"]
    assert [companion[key] for key in ("dx", "dy", "delta_mag")] == pytest.approx([6, -3, 1], abs=0.15)
    assert found["contrast"][0].keys() >= {"separation_px", "separation", "delta_mag"}
    assert QTable.read("star.ecsv")["dx"][0].value == pytest.approx(companion["dx"])
    assert (tmp_path / "star.pdf").read_bytes().startswith(b"%PDF")
    assert {path.name for path in tmp_path.iterdir()} == {
        "star.ecsv",
        "star_contrast.ecsv",
        "star.png",
        "star.pdf",
    }


def test_what_is_unknown_is_null(run, pair):
    np.save("bare", fits.getdata(pair / "object.fits"))
    companion = run("measure", "bare.npy", "--json").json["companions"][0]
    assert companion["separation"] is companion["position_angle"] is None


@pytest.mark.parametrize(("columns", "lines"), [(80, 2), (120, 1)])
def test_the_table_fits_the_terminal(run, pair, monkeypatch, columns, lines):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setattr("shutil.get_terminal_size", lambda: os.terminal_size((columns, 24)))
    table = run("measure", pair / "spectra.fits").out.split("\n\n")[1].splitlines()[:-2]
    assert len(table) == 2 * lines
    assert max(map(len, table)) <= columns
    assert table[-1].count("±") == 5


def test_a_single_star(run, pair):
    assert "No companion" in run("measure", pair / "reference.fits").out


def test_the_threshold_counts(run, pair):
    assert run("measure", pair / "spectra.fits", "--threshold", 1e4, "--json").json["companions"] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [("-o old.csv", "old_contrast.csv exists"), ("-o star.txt", ".ecsv"), ("--report star.jpg", ".pdf")],
)
def test_bad_outputs(refusal, pair, tmp_path, options, words):
    (tmp_path / "old_contrast.csv").touch()
    assert words in refusal("measure", pair / "spectra.fits", "--json", *options.split())


@pytest.mark.parametrize("parity", ["--mirrored", "--no-mirrored"])
def test_a_calibration_gives_back_the_known_pair(run, pair, parity):
    known = ("--separation", "70mas", "--position-angle", "100deg")
    assert "Pixel scale" in run("calibrate", pair / "spectra.fits", *known, parity, "-o", "ours.toml").out
    run("spectra", pair / "spectra.fits", "--pixel-scale", "9mas", "-o", "guessed.fits")
    for name in (pair / "object.fits", "guessed.fits"):
        found = run("measure", name, "--profile", "ours.toml", "--json").json
        assert found["mirrored"] == (parity == "--mirrored")
        assert found["companions"][0]["separation"] == pytest.approx(0.07, rel=0.01)
        assert found["companions"][0]["position_angle"] == pytest.approx(100, abs=0.5)


def test_a_calibration_needs_units_and_a_pair(refusal, pair):
    rest = ("--position-angle", "100deg", "-o", "ours.toml")
    assert "--separation" in refusal("calibrate", pair / "spectra.fits", "--separation", 0.07, *rest)
    assert "No companion" in refusal("calibrate", pair / "reference.fits", "--separation", "70mas", *rest)


def test_two_pairs_settle_the_parity_and_their_errors_reach_the_table(run, pair):
    np.save("one", frames := fits.getdata(pair / "object.fits"))
    np.save("two", np.rot90(frames, axes=(1, 2)))
    known = ["--separation", "70mas", "--position-angle", "100deg"]
    known += ["--separation", "71mas", "--position-angle", "191deg"]
    assert "°, mirrored\n" in run("calibrate", "one.npy", "two.npy", *known, "-o", "ours.toml").out
    (row,) = run("measure", "one.npy", "--profile", "ours.toml", "--json").json["companions"]
    assert (row["position_angle"], row["position_angle_cal_err"]) == pytest.approx((100.5, 0.5), abs=0.05)
    assert "in brackets" in run("measure", "one.npy", "--profile", "ours.toml").out


def test_a_drift_writes_a_profile_that_leaves_the_parity_open(run, refusal, pair):
    y, x = np.mgrid[:40, :120]
    light = 200 * np.exp(-((x - np.linspace(10, 110, 51)[:, None, None]) ** 2 + (y - 20) ** 2) / 10)
    np.save("drift", np.random.default_rng(0).poisson(20 + light))
    options = ("--drift", "--dec", "60deg", "--frame-time", "100ms", "-o", "ours.toml")
    done = run("calibrate", "drift.npy", *options)
    assert "(assumed)" in done.out and "mirrored" in done.err
    np.save("bare", fits.getdata(pair / "object.fits"))
    found = run("measure", "bare.npy", "--profile", "ours.toml", "--json").json
    assert found["pixel_scale"] == pytest.approx(15.041 / 2 / 20, rel=0.002) and not found["parity_known"]
    assert (found["north_angle"] + 180) % 360 == pytest.approx(180, abs=0.1)
    assert "Give the frames" in refusal("calibrate", pair / "spectra.fits", *options[:1], "-o", "other.toml")
    assert "or give --drift" in refusal("calibrate", "drift.npy", "-o", "other.toml")
