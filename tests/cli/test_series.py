import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.errors import DataError
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.simulation import simulate_wide_field


@pytest.fixture(scope="module")
def sun(tmp_path_factory):
    made = simulate_wide_field(frames=20, shape=64, d_over_r0=2, isoplanatic_angle=27)
    return made.write(tmp_path_factory.mktemp("sun"))[0]


def names():
    return sorted(path.name for path in Path().iterdir())


def test_a_shorter_series_removes_the_rest_of_the_one_it_replaces_and_nothing_else(run, sun):
    line = "reconstruct", sun, "-o", "s.fits", "--mean", "m.tif", "--overwrite", "--window"
    assert run(*line, 4).status == 0
    shutil.copy("s-005.fits", "s-006.fits")
    fits.writeto("s-007.fits", np.ones((4, 4)))
    Path("s-2024.fits").write_text("notes")
    outcome = run(*line, 5)
    assert outcome.status == 0
    assert names() == [
        *(f"m-00{number}.tif" for number in (1, 2, 3, 4)),
        *(f"s-00{number}.fits" for number in (1, 2, 3, 4, 6, 7)),
        "s-2024.fits",
    ]
    assert "replaces: s-005.fits, m-005.tif." in outcome.err
    assert "before it: s-006.fits, s-007.fits, s-2024.fits." in outcome.err


def test_the_series_of_another_input_is_named_and_left(run, sun):
    shutil.copy(sun, "other.fits")
    run("reconstruct", "other.fits", "-o", "s.fits", "--window", 6)
    outcome = run("reconstruct", sun, "-o", "s.fits", "--window", 10, "--overwrite")
    assert "before it: s-003.fits." in outcome.err and Path("s-003.fits").exists()


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (DataError("No more."), 1)])
def test_a_series_that_stops_keeps_its_finished_windows(run, sun, monkeypatch, fault, status):
    write = Mosaic.write

    def write_two(mosaic, path, **options):
        if path.name == "s-003.fits":
            raise fault
        write(mosaic, path, **options)

    monkeypatch.setattr(Mosaic, "write", write_two)
    Path("s-004.fits").write_text("earlier")
    outcome = run("reconstruct", sun, "-o", "s.fits", "--mean", "m.fits", "--window", 5, "--overwrite")
    assert outcome.status == status
    assert names() == ["m-001.fits", "m-002.fits", "s-001.fits", "s-002.fits", "s-004.fits"]
    assert "Kept the 2 of 4 windows" in outcome.err and "before it: s-004.fits." in outcome.err


def test_the_sun_is_turned_to_its_own_north(run, sun):
    cards = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CDELT1": 0.15, "CDELT2": 0.15, "CROTA2": 90.0}
    fits.writeto("sun.fits", fits.getdata(sun)[:8], fits.Header(cards | {"CRPIX1": 1, "CRPIX2": 1}))
    assert (
        run("reconstruct", "sun.fits", "-o", "up.png", "--north-up", "--window", 8, "--preview").status == 0
    )
    assert names() == ["sun.fits", "up-001.png", "up-preview-001.png"]
