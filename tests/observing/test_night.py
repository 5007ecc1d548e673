import codecs
import csv
import io
import json
import shutil
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from napari_bispectrum import estimate_spectra, measure, reconstruct
from napari_bispectrum.errors import DataError, OutputError
from napari_bispectrum.notes import has_code
from napari_bispectrum.observing import disk, jobs

pytestmark = pytest.mark.usefixtures("quick_reports")


def test_a_night_gives_what_the_library_does(site):
    cubes = [site.fits("b.fits", at="01:00"), site.fits("a.fits", "hd1", "01:01", site.pair[40:])]
    star = site.reference("r.fits", "01:05", frames=site.star)
    night = site.night()
    target, reference = night.reduce()
    spectra = estimate_spectra(cubes).with_reference(estimate_spectra(star))
    np.testing.assert_allclose(fits.getdata(target.image), reconstruct(spectra).image, rtol=1e-4, atol=1e-2)
    assert target.companions[0]["dx"] == pytest.approx(measure(spectra).companions["dx"][0].value)
    assert (target.state, target.frames, target.cubes) == ("done", 160, ("b.fits", "a.fits"))
    assert (reference.role, reference.image) == ("reference", None)
    (row,) = Table.read(night.summary)
    assert (row["dx"], row["dy"], row["delta_mag"]) == pytest.approx((7, 4, 1), abs=0.06)
    assert (row["target"], row["references"], row["folder"]) == ("HD 1", "r.fits", "HD_1_R")


@pytest.mark.slow
def test_only_what_has_changed_is_done_again(site, passes):
    site.fits("a.fits")
    site.fits("blue.fits", FILTER="B")
    site.night().reduce()
    before = site.written()
    site.night().reduce()
    assert site.written() == before

    site.fits("b.fits", at="01:01", frames=site.pair[40:80])
    site.reference("r.fits", "01:05")
    stepwise = site.night().reduce()
    assert {path.parent.name for path, when in site.written().items() if when != before[path]} == {"HD_1_R"}
    (site.out / "HD_1_B" / "report.png").unlink()
    assert site.night().reduce() == stepwise
    assert site.written().keys() == before.keys()
    site.night(regularizer="tv").reduce()
    assert fits.getval(stepwise[0].image, "REGULARI") == "tv"
    assert sorted(name for name, *_ in passes) == ["a.fits", "b.fits", "blue.fits", "r.fits"]
    at_once = site.night(site.out.with_name("other")).reduce()
    assert [row.companions for row in at_once] == [row.companions for row in stepwise]


def test_bad_files_are_skipped_and_tried_again_when_they_change(site, passes):
    site.fits("a.fits")
    noise = np.random.default_rng(0).normal(100, 3, (40, 48, 48)).astype("u2")
    site.fits("cloud.fits", at="00:59", frames=noise)
    site.reference("r_cloud.fits", "01:01", frames=noise)
    site.reference("r.fits", "01:30")
    shutil.copy(site.folder / "r_cloud.fits", site.folder / "r_cloud 2.fits")
    (site.folder / "junk.fits").write_text("junk")
    (site.folder / "empty.ser").touch()
    rows = {row.cubes[0]: row for row in site.night().reduce()}
    failed = {name for name, row in rows.items() if row.state == "failed" and name in row.notes[0]}
    assert failed == {"cloud.fits", "r_cloud.fits", "r_cloud 2.fits", "junk.fits", "empty.ser"}
    assert (rows["a.fits"].state, rows["a.fits"].references) == ("done", ("r.fits",))
    passes.clear()
    assert site.night().reduce() == tuple(rows.values())
    assert not passes
    site.fits("cloud.fits", at="00:59", frames=site.pair[40:80])
    assert site.night().reduce()[0].frames == 80
    assert [path.name for path in site.out.glob("HD*")] == ["HD_1_R"]


@pytest.mark.slow
@pytest.mark.parametrize("step", ["sum_cube", "make_products"])
def test_a_passing_fault_is_logged_and_cured_by_a_restart(site, monkeypatch, step):
    def fail(*_, **__):
        raise MemoryError("no room")

    site.fits("a.fits")
    with monkeypatch.context() as patch:
        patch.setattr(jobs, step, fail)
        (row,) = site.night().reduce()
    assert row.state == "failed" and "no room" in row.notes[0]
    assert site.night().reduce()[0].state == "done"


@pytest.mark.slow
def test_a_late_dark_is_applied_and_a_useless_flat_is_not(site):
    pattern = np.random.default_rng(0).integers(0, 3000, (48, 48), dtype="u2")
    site.fits("a.fits", frames=site.pair[:40] // 2 + pattern)
    (without,) = site.night().reduce()
    site.fits("d.fits", at="05:00", frames=np.stack([pattern] * 3), OBSTYPE="DARK")
    row, _ = site.night().reduce()
    expected = reconstruct(estimate_spectra(site.folder / "a.fits", dark=pattern)).image
    np.testing.assert_allclose(fits.getdata(row.image), expected, rtol=1e-4, atol=1e-2)
    assert row.darks == ("d.fits",) and row.companions != without.companions

    site.fits("f.fits", at="06:00", frames=np.zeros((48, 48)), OBSTYPE="FLAT")
    site.fits("a.fits")
    (site.folder / "d.fits").unlink()
    row, _ = site.night().reduce()
    assert row.state == "done" and "uncalibrated" in row.cells()[-1]


def test_options_reach_the_frames_and_overrule_the_folder(site, tmp_path):
    path = site.fits("a.fits")
    site.fits("dark.fits", frames=np.full((5, 48, 48), 7, "u2"))
    fits.writeto(tmp_path / "mine.fits", np.random.default_rng(0).random((48, 48)) * 50)
    options = {"dark": tmp_path / "mine.fits", "frames": slice(4, None, 2), "radius": 18}
    row, dark = site.night(**options).reduce()
    assert (row.frames, row.darks, dark.state) == (18, (), "done")
    expected = reconstruct(estimate_spectra(path, **options)).image
    np.testing.assert_allclose(fits.getdata(row.image), expected, rtol=1e-4, atol=1e-2)


def test_a_cube_that_was_never_filled_gives_all_the_frames_that_it_holds(site):
    frames = site.pair.copy()
    frames[78:84] = frames[120:] = 2**15  # What zero bytes mean in a FITS file of unsigned pixels.
    site.fits("a.fits", frames=frames)
    (row,) = site.night().reduce()
    assert (row.state, row.frames) == ("incomplete", 114)


@pytest.mark.slow
def test_results_outlive_their_files_but_not_a_renaming(site):
    path = site.fits("tmp123.fits", None)
    site.night().reduce()
    path = path.rename(site.folder / "HD 5.fits")
    (row,) = site.night().reduce()
    assert {file.parent.name for file in site.written()} == {"HD_5_R"}
    path.unlink()
    site.fits("next.fits")
    gone, _ = site.night().reduce()
    assert (gone.state, gone.companions) == ("gone", row.companions) and gone.image.exists()


def test_other_files_in_the_output_folder_are_left_alone(site):
    site.out = site.folder / "reduced"
    theirs = [
        site.out / name for name in ("index.html", "SUMMARY.ecsv", "HD_1_R/image.fits", ".a-0123456789ab.txt")
    ]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    site.fits("a.fits")
    night = site.night()
    night.reduce()
    (row,) = night.reduce()
    assert (night.log.name, night.summary.name, row.image.parent.name) == (
        "index-2.html",
        "summary-2.ecsv",
        "HD_1_R-2",
    )
    assert all(path.read_text() == "mine" for path in theirs)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [unquote(urlsplit(value).path) for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_awkward_names_stay_text_and_inside_the_folder(site):
    names = ["../../up", "up", '=1+"<script>', "#1", "CON"]
    for number, name in enumerate(names):
        site.fits(f"{number}.fits", name, frames=site.pair[:12], FILTER=None, WAVELEN=None)
    night = site.night()
    rows = night.reduce()
    assert {row.image.parent.name for row in rows} == {"up", "up-2", "1+_script", "1", "CON_"}
    assert all(row.image.parent.parent == site.out for row in rows)
    page = Page(night.log)
    assert "script" not in page.tags and all(name in page.text for name in names)
    assert len(page.links) > 20 and all((site.out / link).exists() for link in page.links)
    assert set(Table.read(night.summary)["target"]) == {*names[:2], f"'{names[2]}", "'#1", "CON"}


def test_two_nights_cannot_share_an_output_folder(site):
    site.fits("dark.fits")
    with site.watching() as until:
        until(bool)
        with pytest.raises(OutputError, match="Another watch or batch"):
            site.night().reduce()
    assert site.night().reduce()


@pytest.mark.slow
def test_the_state_is_versioned_and_its_sums_are_only_a_cache(site, monkeypatch):
    monkeypatch.setattr(disk, "MOST_SUMS", 1)
    site.fits("a.fits")
    site.fits("b.fits", "HD 3")
    site.night().reduce()
    (kept,) = (site.out / ".bispectrum" / "sums").iterdir()
    kept.write_bytes(kept.read_bytes()[:9000])
    site.reference("r.fits", "01:05")
    assert {row.state for row in site.night().reduce()} == {"done"}

    ledger = site.out / ".bispectrum" / "ledger.json"
    ledger.write_text(json.dumps(json.loads(ledger.read_text()) | {"format_version": 3}))
    with pytest.raises(DataError, match="later release"):
        site.night().reduce()
    ledger.write_text("{")
    with pytest.raises(DataError, match="damaged"):
        site.night().reduce()


def test_results_move_with_their_folders(site, passes, tmp_path):
    site.fits("a.fits")
    site.night().reduce()
    site.folder, site.out = (
        shutil.move(path, tmp_path / f"{path.name}2") for path in (site.folder, site.out)
    )
    (row,) = site.night().reduce()
    assert len(passes) == 1 and row.image.is_relative_to(site.out)


@pytest.mark.slow
def test_the_log_is_in_order_of_time_and_has_a_plain_table(site):
    site.fits("late.fits", "HD 1", "03:00", site.pair[:20])
    site.fits("early.fits", "HD 1", "01:00", site.pair[20:40])
    site.fits(
        "ε Lyr.fits", None, "01:30", np.concatenate([site.pair[40:60], np.full((1, 48, 48), 500, "u2")])
    )
    left = site.fits("left.fits", "HD 3", "02:00", site.pair[60:80])
    site.night().reduce()
    left.unlink()
    rows = site.night().reduce()
    assert [(row.time[11:16], row.state) for row in rows] == [
        ("01:00", "done"),
        ("01:30", "done"),
        ("02:00", "gone"),
    ]
    assert has_code(rows[1].notes, "frames-blank") and "blank frames" in rows[1].cells()[-1]

    contents, described = (site.out / "summary.csv").read_bytes(), Table.read(site.out / "summary.ecsv")
    assert contents.startswith(codecs.BOM_UTF8 + b"target,filter,")
    plain = list(csv.DictReader(io.StringIO(contents.decode("utf-8-sig"))))
    assert [row["target"] for row in plain] == ["HD 1", "ε Lyr", "HD 3"] == list(described["target"])
    assert [float(row["dx"]) for row in plain] == list(described["dx"])
    assert list(plain[1]) == described.colnames and "frames-blank" in plain[1]["note_codes"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "flip"),
    [
        ({"PIERSIDE": "EAST"}, {"PIERSIDE": "WEST"}, np.s_[:, ::-1, ::-1]),
        (
            {"PIERSIDE": "EAST", "NORTHANG": 30.0},
            {"PIERSIDE": "WEST", "NORTHANG": 210.0},
            np.s_[:, ::-1, ::-1],
        ),
        ({"ROWORDER": "BOTTOM-UP"}, {"ROWORDER": "TOP-DOWN"}, np.s_[:, ::-1]),
    ],
)
def test_a_repeat_that_lies_another_way_is_turned_and_added_with_its_dark(site, first, second, flip):
    pattern = np.random.default_rng(0).integers(0, 3000, (1, 48, 48), dtype="u2")
    unoriented, other_pattern = (
        {"NORTHANG": None, "MIRRORED": None},
        pattern[flip] if "ROWORDER" in first else pattern,
    )
    site.fits("a.fits", frames=site.pair[:40] // 2 + pattern, **unoriented | first)
    site.fits(
        "b.fits", at="01:30", frames=site.pair[40:120][flip] // 2 + other_pattern, **unoriented | second
    )
    site.fits("d.fits", at="05:00", frames=pattern, OBSTYPE="DARK", **unoriented | first)
    row, _ = site.night().reduce()
    (found,) = row.companions
    assert (row.frames, row.darks) == (120, ("d.fits",)) and found["quadrant_probability"] > 0.999
    assert (found["dx"], found["dy"], found["delta_mag"]) == pytest.approx((7, 4, 1), abs=0.1)
    assert {note.code for note in row.notes} == {"frames-turned"}


@pytest.mark.slow
def test_a_reference_with_its_rows_the_other_way_is_flipped(site):
    unoriented = {"NORTHANG": None, "MIRRORED": None}
    site.fits("a.fits", ROWORDER="BOTTOM-UP", **unoriented)
    results = []
    for order, frames in (("BOTTOM-UP", site.star), ("TOP-DOWN", site.star[:, ::-1])):
        site.reference("r.fits", "01:05", frames=frames, ROWORDER=order, **unoriented)
        results.append(site.night().reduce()[0])
    assert results[0].revision != results[1].revision and results[0].companions == results[1].companions


@pytest.mark.slow
def test_the_catalogue_lists_pairs_and_single_stars_and_outlives_their_files(site):
    pair = site.fits("a.fits", "STF 1", frames=site.pair, RA=281.085, DEC=39.67)
    site.fits("b.fits", "HD 2", "02:00", site.star, RA=10.0, DEC=-5.5)
    night = site.night()
    found = night.reduce()[0].companions[0]
    pair.unlink()
    site.fits("junk.fits").write_text("junk")
    night.reduce()
    for table, name, wds, angle in (
        (Table.read(night.catalogue), "name", "wds", "position_angle"),
        (Table.read(site.out / "catalogue.mrt", format="ascii.mrt"), "Name", "WDS", "PA"),
    ):
        assert (list(table[name]), list(table[wds])) == (["HD 2", "STF 1"], ["00400-0530", "18443+3940"])
        assert table[angle].mask[0] and table[angle][1] == pytest.approx(found["position_angle"], abs=0.01)
    assert "18443+3940 & STF 1 &" in (site.out / "catalogue.tex").read_text("utf-8")


@pytest.mark.slow
def test_advice_follows_the_contrast_named_without_reducing_again(site):
    spectra = estimate_spectra(site.fits("a.fits"))
    (row,) = site.night().reduce()
    before, forecast = site.written(), measure(spectra).forecast
    assert row.advice == forecast.describe()
    wanted = round(forecast.limit(2 * row.frames, "0.15arcsec"), 1)
    (row,) = site.night(contrast=wanted, contrast_at="0.15arcsec").reduce()
    assert row.advice == forecast.describe(wanted, "15px") and "more frames would reach" in row.advice
    assert row.advice in Page(site.out / "index.html").text
    assert "will not reach" in site.night(contrast=20).reduce()[0].advice
    assert site.written() == before


@pytest.mark.slow
def test_a_gamma_curve_is_undone_for_target_and_reference(site):
    def curved(frames):
        return np.sqrt(np.maximum(frames - 400.0, 0) * 2**15).astype("u2")

    site.fits("a.fits", frames=curved(site.pair[:80]))
    site.reference("r.fits", "01:05", frames=curved(site.star))
    wrong, right = (site.night(gamma=gamma).reduce()[0].companions[0]["delta_mag"] for gamma in (1, 0.5))
    assert right == pytest.approx(1, abs=0.06) and abs(wrong - 1) > 0.12
