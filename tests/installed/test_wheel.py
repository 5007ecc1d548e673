import json
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import av
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from PIL import Image

import napari_bispectrum as package
from napari_bispectrum.cli import main
from napari_bispectrum.compute.compiling import COMPILING
from napari_bispectrum.simulation import simulate_wide_field

CHECKOUT, INSTALLED = Path(__file__).parents[2], Path(package.__file__).parent


def bispectrum(*words):
    assert main(list(map(str, words))) == 0


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BISPECTRUM_TRACEBACK", "1")


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A folder with a pair at (6, -3) and its reference."""
    folder = tmp_path_factory.mktemp("pair")
    flags = "--companion 6,-3,1 --frames 60 --shape 64 --d-over-r0 8"
    bispectrum("simulate", "-o", folder, *flags.split())
    return folder


def assert_is_the_pair(companions):
    (found,) = companions
    assert [found[name] for name in ("dx", "dy", "delta_mag")] == pytest.approx([6, -3, 1], abs=0.2)


def assert_is_a_picture(path):
    with Image.open(path) as picture:
        assert np.ptp(np.asarray(picture)) > 0


def test_the_wheel_holds_every_file_of_the_package():
    def files(root):
        paths = (path for path in root.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(root) for path in paths if not path.name.startswith(".")}

    assert not INSTALLED.is_relative_to(CHECKOUT)
    assert files(INSTALLED) == files(CHECKOUT / "src" / package.__name__)


def test_every_module_but_the_plugins_imports_without_napari():
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if ".plugin." not in module.name:
            import_module(module.name)


@pytest.mark.parametrize(
    ("instrument", "band", "optics"),
    [
        ("Zorro", "Blue-562", (0.00991, 562, 8.1)),
        ("Alopeke", "Red-832", (0.0096, 832, 8.1)),
        ("NESSI", "716", (0.0182, 716, 3.5)),
    ],
)
def test_the_profiles_give_the_optics(instrument, band, optics, capsys):
    cards = {"INSTRUME": instrument, "FILTER": band, "FLDZABER": "speckle"}
    if instrument == "Zorro":  # As in 2019, with the scale of the wide field.
        cards |= {"CTYPE1": "DEC--TAN", "CTYPE2": "RA--TAN", "CD1_2": 72.5 / 3.6e6, "CD2_1": -72.5 / 3.6e6}
    fits.writeto("a.fits", np.ones((4, 16, 16), "u2"), fits.Header(cards))
    bispectrum("info", "a.fits", "--json")
    said = json.loads(capsys.readouterr().out)
    assert (said["pixel_scale"], said["wavelength"], said["diameter"]) == pytest.approx(optics)


def test_the_installed_command_runs_the_demo():
    command = shutil.which("bispectrum", path=Path(sys.executable).parent)
    demo = subprocess.run([command, "demo", "-o", "demo"], capture_output=True, encoding="utf-8")
    assert (demo.returncode, demo.stderr.replace(f"{COMPILING}\n", "")) == (0, "")
    assert list(Table.read("demo/companions.ecsv")["delta_mag"]) == pytest.approx([1.2, 3.0], abs=0.1)
    assert_is_a_picture("demo/report.png")


def test_images_and_spectra_are_written(pair):
    flags = "-o image.fits --save-spectra spectra.fits --preview --north-up --uncertainty"
    bispectrum("reconstruct", pair / "object.fits", "-r", pair / "reference.fits", *flags.split())
    assert_is_a_picture("image.png")
    spectra = package.read_spectra("spectra.fits")
    assert_is_the_pair(package.measure(spectra).to_dict()["companions"])
    assert package.reconstruct(spectra).to_ccddata().wcs.has_celestial
    assert fits.getdata("image.fits", "ERROR").shape == fits.getdata("image.fits").shape


@pytest.mark.parametrize("name", ["tables.ecsv", "tables.csv", "tables.fits"])
def test_tables_are_written(pair, name):
    bispectrum("measure", pair / "object.fits", "-o", name)
    assert_is_the_pair(Table.read(name, **{"hdu": "COMPANIONS"} if name.endswith("fits") else {}))


def test_reports_are_written(pair):
    bispectrum("measure", pair / "object.fits", "--report", "report.png", "--report", "report.pdf")
    assert_is_a_picture("report.png")
    assert Path("report.pdf").read_bytes().startswith(b"%PDF")


def test_a_profile_is_written(pair):
    flags = "--separation 0.0671arcsec --position-angle 100deg -o ours.toml"
    bispectrum("calibrate", pair / "object.fits", *flags.split())
    cube = package.read_cube(pair / "object.fits", profile="ours.toml")
    assert cube.instrument.pixel_scale == pytest.approx(0.01, rel=0.02)


def test_a_night_is_written_by_a_cluster(pair, local_cluster):
    shutil.copytree(pair, "night", ignore=shutil.ignore_patterns("truth.fits"))
    with local_cluster(n_workers=1, processes=False, protocol="tcp") as cluster:
        bispectrum("batch", "night", "-o", "out", "--strict", "--scheduler", cluster.scheduler_address)
    for name in ("summary.ecsv", "summary.csv"):
        assert_is_the_pair(Table.read(f"out/{name}"))
    assert list(Table.read("out/catalogue.csv")["delta_mag"]) == pytest.approx([1], abs=0.2)
    assert list(Table.read("out/catalogue.mrt", format="ascii.mrt")["Dmag"]) == pytest.approx([1], abs=0.2)
    assert "tabular" in Path("out/catalogue.tex").read_text("utf-8")


@pytest.mark.parametrize(("video", "codec"), [("moon.avi", "mjpeg"), ("moon.mp4", "mpeg4")])
def test_a_video_of_a_wide_field_is_written_in_every_form(video, codec):
    frames = np.asarray(simulate_wide_field("moon", frames=16, shape=96, d_over_r0=3, seed=1).target)
    with av.open(video, "w") as file:
        track = file.add_stream(codec, 25, options={"qmin": "1", "qmax": "1"})
        track.width, track.height, track.pix_fmt = 96, 96, "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for frame in (frames / frames.max() * 250).astype("u1"):
            file.mux(track.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        file.mux(track.encode())
    bispectrum("reconstruct", video, "-o", "moon.fits", "--preview")
    assert_is_a_picture("moon.png")
    assert (fits.getval("moon.fits", "NFRAMES"), fits.getval("moon.fits", "CHECK")) == (16, "passed")
    for name in ("image.tif", "image.png"):
        bispectrum("reconstruct", video, "-o", name)
        with Image.open(name) as picture:
            assert np.corrcoef(np.ravel(picture), fits.getdata("moon.fits").ravel())[0, 1] > 0.999


def test_a_dask_array_is_read(pair):
    spectra = package.estimate_spectra(package.read_cube(pair / "object.fits").to_dask(16))
    assert_is_the_pair(package.measure(spectra).to_dict()["companions"])
