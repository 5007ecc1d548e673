import csv
import gzip
import io
import os
import shutil

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum.errors import BispectrumWarning, DataError, MissingFileError, SettingError


def planned(site, column, **options):
    table = csv.DictReader(io.StringIO(site.night(**options).pairing()))
    return {row["file"]: row[column] for row in table}


def test_the_reference_is_the_nearest_in_time_in_the_same_filter(site):
    site.reference("early.fits", "00:10")
    site.fits("a.fits", "HD 1", "00:30")
    site.reference("blue.fits", "00:31", FILTER="B")
    site.reference("wide.fits", "00:32", PIXSCALE=0.07)
    site.fits("b.fits", "HD 3", "01:40")
    site.reference("late1.fits", "02:00")
    site.reference("late2.fits", "02:01")
    site.fits("c.fits", "HD 3", "01:40", FILTER="V")
    references = planned(site, "reference")
    assert [references[name] for name in ("a.fits", "b.fits", "c.fits")] == [
        "early.fits",
        "late1.fits | late2.fits",
        "auto",
    ]
    assert not site.out.exists()


def test_files_without_a_name_or_time_are_kept_apart_and_paired_by_their_dates(site):
    for name, minute in (("ref_1.fits", 0), ("HD_1.fits", 5), ("HD_2.fits", 50), ("ref_2.fits", 60)):
        os.utime(site.fits(name, None, None), (1e9, 1e9 + 60 * minute))
    assert list(planned(site, "target").values()) == ["ref_1", "HD_1", "HD_2", "ref_2"]
    assert list(planned(site, "reference").values()) == ["auto", "ref_1.fits", "ref_2.fits", "auto"]


def test_geminis_channels_are_paired_apart_with_references_labelled_object(site, real_data):
    for letter in "br":
        text = (real_data / "headers" / f"N20191219A0001{letter}.txt").read_text()
        header = fits.Header.fromstring(text, sep="\n")
        for number, (name, kind) in enumerate(
            [("TOI 1", "OBJECT"), ("HR 5110", "OBJECT"), ("Zenith", "ZERO")]
        ):
            header.update(OBJECT=name, OBSTYPE=kind, OBSCLASS="science")
            fits.writeto(site.folder / f"N{number}{letter}.fits.bz2", site.pair[:4], header, "ignore")
    references, darks = (planned(site, column, references="hr*") for column in ("reference", "dark"))
    for letter in "br":
        assert references[f"N0{letter}.fits.bz2"] == f"N1{letter}.fits.bz2"
        assert darks[f"N0{letter}.fits.bz2"] == f"N2{letter}.fits.bz2"


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("hd1_ref.fits", "reference"),
        ("PSF/a.fits", "reference"),
        ("refractor.fits", "object"),
        ("MasterDark60ms.fits", "dark"),
        ("flats/a.fits", "flat"),
        ("dark_site/a.fits", "object"),
        ("a_dark_subtracted.fits", "object"),
    ],
)
def test_a_name_can_give_the_role(site, name, role):
    site.fits(name)
    assert planned(site, "role") == {name: role}


def test_references_may_be_listed_by_target_file_or_path(site, tmp_path):
    paths = [site.fits(f"{name}.fits", f"HR {number}") for number, name in enumerate("abcd")]
    (tmp_path / "stars.txt").write_text("# tonight\nhr_0  # bright\nb.fits\nVega\n")
    with pytest.warns(BispectrumWarning, match="is called 'Vega'"):
        roles = planned(site, "role", reference_list=tmp_path / "stars.txt", references=[str(paths[2])])
    assert list(roles.values()) == ["reference"] * 3 + ["object"]


@pytest.mark.parametrize(
    ("cards", "reason"),
    [
        ({"NORTHANG": 20.0}, "lie differently"),
        ({"PIXSCALE": 0.07}, "pixel scale is"),
        ({"EXPTIME": 15.0}, "exposures differ"),
        ({"RA": 50.0}, "pointed elsewhere"),
        ({"at": "2026-03-02T01:00:00"}, "different nights"),
        ({"frames": np.arange(4 * 32 * 32, dtype="u2").reshape(4, 32, 32)}, "48×48 and 32×32"),
    ],
)
def test_repeats_that_cannot_be_added_are_kept_apart_with_the_reason(site, cards, reason):
    place = {"RA": 10.0, "DEC": 5.0}
    site.fits("a.fits", **place)
    site.fits("b.fits", **place | cards)
    site.fits("c.fits", "hd_1", **place)
    notes = planned(site, "note")
    assert reason in notes["b.fits"]
    assert notes["a.fits"] == notes["c.fits"] == ""


def test_darks_and_flats_are_matched_by_shape_exposure_and_filter(site):
    site.fits("a.fits", at="01:00")
    site.fits("b.fits", at="01:00", EXPTIME=0.02, FILTER="B")
    frame = site.pair[0]
    site.fits("d60.fits", at="05:00", frames=frame, OBSTYPE="DARK", FILTER=None)
    site.fits("d0.fits", at="01:01", OBSTYPE="BIAS", EXPTIME=0.001)
    site.fits("long.fits", at="01:00", OBSTYPE="DARK", EXPTIME=9.0)
    site.fits("small.fits", at="01:00", frames=frame[:32], OBSTYPE="DARK")
    site.fits("f.fits", at="04:00", OBSTYPE="FLAT", EXPTIME=2.0)
    darks, flats = planned(site, "dark"), planned(site, "flat")
    assert (darks["a.fits"], darks["b.fits"]) == ("d60.fits", "d0.fits")
    assert (flats["a.fits"], flats["b.fits"]) == ("f.fits", "auto")


def test_single_frames_make_series_by_folder_name_and_header(site):
    (site.folder / "pictures").mkdir()
    for number, frame in enumerate(site.pair[:5]):
        for own, name in enumerate(
            (f"HD1_{number}", f"HD2_{number}", f"2026-03-01_22-1{number}-0{number}_cam"), 1
        ):
            Image.fromarray(frame + own).save(site.folder / "pictures" / f"{name}.png")
        site.fits(f"x{number}.fits", "HD 3" if number < 3 else "HD 4", frames=frame)
    site.fits("finder.fits", frames=site.pair[0])
    assert planned(site, "frames") == {
        "pictures/HD1_0.png": "5",
        "pictures/HD2_0.png": "5",
        "pictures/2026-03-01_22-10-00_cam.png": "5",
        "x0.fits": "3",
        "x3.fits": "2",
        "finder.fits": "1",
    }
    assert planned(site, "target")["pictures/HD2_0.png"] == "pictures/HD2"


def test_fits_files_of_three_planes_are_colour_frames(site):
    for number in range(4):
        site.fits(f"rgb{number}.fits", frames=site.pair[3 * number : 3 * number + 3])
    assert planned(site, "frames") == {"rgb0.fits": "4"}


def test_temporary_files_copies_and_links_are_not_counted(site):
    path = site.fits("a.fits")
    site.fits("a.fits.bz2")
    for name in ("b.fits.part", ".b.fits", "._a.fits", "notes.txt"):
        shutil.copy(path, site.folder / name)
    (site.folder / "again").symlink_to(site.folder)
    (site.folder / "lost.fits").symlink_to("nowhere")
    assert list(planned(site, "role")) == ["a.fits"]


@pytest.mark.parametrize(
    "options",
    [
        {"pixel_scale": "10"},
        {"keep": 2},
        {"method": "magic"},
        {"flavour": "red"},
        {"channel": "pink"},
        {"radius": -1},
        {"gamma": 0},
        {"tiles": "some"},
        {"tiles": "off", "colour": True},
        {"strength": 3},
    ],
)
def test_a_bad_option_is_refused_before_any_work(site, options):
    with pytest.raises(SettingError):
        site.night(**options)


def test_bad_folders_are_refused(site):
    with pytest.raises(SettingError, match="among the frames"):
        site.night(site.folder)
    with pytest.raises(DataError, match="no frames"):
        site.night().reduce()
    site.folder.rmdir()
    with pytest.raises(MissingFileError):
        site.night()
    assert not site.out.exists()


def test_a_dark_that_cannot_serve_is_not_passed_over_in_silence(site):
    site.fits("a.fits")
    site.fits("long.fits", OBSTYPE="DARK", EXPTIME=9.0)
    assert planned(site, "dark")["a.fits"] == "auto"
    assert (
        "No dark is used" in planned(site, "note")["a.fits"] and "9000 ms" in planned(site, "note")["a.fits"]
    )


def test_firecaptures_darks_are_paired_by_camera_exposure_and_gain_but_not_temperature(site):
    for number, (name, camera, settings) in enumerate(
        [
            ("pair", "ASI174MMtemp=46.5", "fps=50.00gain=300exp=20.00"),
            ("dark_other_camera", "ASI290MMtemp=46.5", "fps=50.00gain=300exp=20.00"),
            ("dark_other_gain", "ASI174MMtemp=46.5", "fps=50.00gain=100exp=20.00"),
            ("dark_shorter", "ASI174MMtemp=46.5", "fps=50.00gain=300exp=5.00"),
            ("dark_warmer", "ASI174MMtemp=46.6", "fps=49.90gain=300exp=20.00"),
        ]
    ):
        path = site.folder / f"{name}.ser"
        path.write_bytes(
            site.ser_header(8, f"ASI=ZWO {camera}", settings) + site.pair[number : number + 8].tobytes()
        )
        os.utime(path, (1e9, 1e9 + number))
    assert planned(site, "dark")["pair.ser"] == "dark_warmer.ser"


@pytest.mark.parametrize("target", ["HD 1", None])
def test_a_copy_of_any_kind_is_counted_once(site, tmp_path, target):
    path, star = site.fits("a.fits", target), site.reference("r.fits", "01:05")
    os.utime(path, (1e9, 1e9))
    shutil.copy(path, site.folder / "a (copy).fits")
    shutil.copy2(star, site.folder / "r - Copy.fits")
    (site.folder / "0 half.fits").write_bytes(path.read_bytes()[:90_000])
    (site.folder / "packed.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    (site.folder / "run").mkdir()
    for number, frame in enumerate(site.pair[50:54]):
        Image.fromarray(frame).save(site.folder / "run" / f"{number}.png")
    shutil.copytree(site.folder / "run", site.folder / "run again")
    notes = planned(site, "note")
    assert {
        name: note.partition("frames in ")[2].partition(",")[0] for name, note in notes.items() if note
    } == {
        **dict.fromkeys(("a (copy).fits", "0 half.fits", "packed.fits.gz"), "a.fits"),
        "r - Copy.fits": "r.fits",
        "run again/0.png": "run/0.png",
    }
    assert planned(site, "reference")["a.fits"] == "r.fits"
    (tmp_path / "p.csv").write_text(printed := site.night().pairing())
    assert site.night().pairing(tmp_path / "p.csv") == printed


def test_cubes_that_begin_with_black_frames_are_no_copies(site):
    for name, start in (("a.fits", 0), ("b.fits", 40)):
        site.fits(name, frames=np.concatenate([np.zeros((3, 48, 48), "u2"), site.pair[start : start + 9]]))
    assert set(planned(site, "note").values()) == {""}
