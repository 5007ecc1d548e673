import pytest
from astropy.table import Table

from napari_bispectrum.cli.demo import COMPANIONS


def test_the_demo_finds_its_stars_and_spares_an_earlier_one(run, tmp_path):
    (tmp_path / "bispectrum-demo").mkdir()
    outcome = run("demo")
    assert (outcome.status, outcome.err) == (0, "")
    report = tmp_path / outcome.out.split()[-1]
    assert report == tmp_path / "bispectrum-demo-2" / "report.png"
    assert report.read_bytes().startswith(b"\x89PNG")
    found = Table.read(report.with_name("companions.ecsv"))["dx", "dy", "delta_mag"]
    assert [tuple(row) for row in found] == [pytest.approx(star, abs=0.2) for star in COMPANIONS]


def test_a_named_folder_is_not_overwritten(refusal, tmp_path):
    (tmp_path / "report.png").touch()
    assert "--overwrite" in refusal("demo", "-o", ".")


def test_an_interrupted_demo_leaves_nothing(run, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        assert (tmp_path / "a/b/object.fits").exists()
        raise KeyboardInterrupt

    monkeypatch.setattr("napari_bispectrum.cli.demo.OBSERVATION", {"frames": 2, "shape": 64})
    monkeypatch.setattr("napari_bispectrum.cli.demo.spectra_of", interrupt)
    assert run("demo", "-o", "a/b").status == 130
    assert not list(tmp_path.iterdir())
