"""Every file that a release stored opens whole, and what is written today has all that it had."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from napari_bispectrum import (
    Night,
    Note,
    estimate_spectra,
    measure,
    read_cube,
    read_image,
    read_spectra,
    reconstruct,
)

pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
SPECTRA = "spectra.fits.gz", "spectra_with_reference.fits.gz"
PAIR = pytest.approx((7, 4, 1), abs=0.1)


def brightest(companions):
    return tuple(float(companions[0][name]) for name in ("dx", "dy", "delta_mag"))


def assert_typed(notes):
    assert notes and all(isinstance(note, Note) and note.code != "other" for note in notes), notes


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_open_whole(release, name):
    spectra, said = read_spectra(name), release[f"info {name} --json"]
    assert (spectra.frames, *spectra.shape) == (said["frames"], said["height"], said["width"])
    assert (spectra.radius, spectra.inner_radius) == (said["radius"], said["inner_radius"])
    assert (list(spectra.inputs), list(spectra.reference_inputs)) == (said["inputs"], said["references"])
    assert (spectra.instrument.pixel_scale, spectra.instrument.north_angle) == pytest.approx((0.01, 30))
    assert (spectra.observation.target, spectra.observation.time) == (said["target"], said["time"])
    assert (spectra.frame_counts.used, spectra.frame_counts.saturated) == (45, 3)
    assert list(spectra.notes) == said["notes"]
    with fits.open(name) as hdus:
        stored = hdus["TARGET_IMAGE"].data
        np.testing.assert_allclose(spectra.long_exposure / spectra.long_exposure.sum(), stored / stored.sum())
        np.testing.assert_array_equal(spectra.target_sums.power, hdus["TARGET_POWER"].data)
        np.testing.assert_array_equal(spectra.bispectrum_sums.totals, hdus["BISPECTRUM_TOTALS"].data)
        if said["references"]:
            np.testing.assert_array_equal(spectra.reference_sums.power, hdus["REFERENCE_POWER"].data)


@pytest.mark.parametrize("name", SPECTRA)
def test_the_notes_of_spectra_get_their_codes(release, name):
    assert_typed(read_spectra(name).notes)


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_can_be_measured_and_saved_again(release, name):
    spectra = read_spectra(name)
    spectra.write("again.fits")
    found = measure(spectra).to_dict()["companions"]
    assert brightest(found) == PAIR
    for copy in (read_spectra("again.fits"), pickle.loads(pickle.dumps(spectra))):
        assert copy.notes == spectra.notes
        assert brightest(measure(copy).to_dict()["companions"]) == pytest.approx(brightest(found))


def test_spectra_give_their_image(release):
    image = reconstruct(read_spectra(SPECTRA[0])).restored
    assert np.corrcoef(image.ravel(), fits.getdata("image.fits", "RESTORED").ravel())[0, 1] > 0.95


def test_spectra_add_to_those_of_today_and_serve_as_a_reference(release):
    old = read_spectra(SPECTRA[0])
    frames = np.asarray(read_cube("night/pair.fits.gz"))[:8:-1]
    new = estimate_spectra(np.roll(frames, 1, axis=2), like=old)
    for total in (old + new, new + old):
        assert total.frames == old.frames + new.frames
        assert brightest(measure(total).to_dict()["companions"]) == PAIR
    assert new.with_reference(old).reference_inputs == old.inputs


def test_commands_print_the_same_json(release, version, recorder):
    # These are derived anew from the sums, so a later release may derive them better.
    derived = {"seeing", "fried_parameter", "transfer", "companions", "contrast", "creator", "format_version"}
    for line, old in release.items():
        new = json.loads(recorder["command"](line))
        assert old.keys() <= new.keys(), line
        assert set(old["notes"]) <= set(new["notes"]), line
        assert all(note in new["note_records"] for note in old.get("note_records", ())), line
        if "--profile" in line and version == "0.1.0":  # One pair never showed the parity.
            del old["mirrored"], old["sources"]["mirrored"]
        assert old.get("sources", {}).items() <= new.get("sources", {}).items(), line
        for key in old.keys() - derived - {"notes", "note_records", "sources"}:
            assert new[key] == pytest.approx(old[key]), (line, key)
        for table in old.keys() & {"companions", "contrast"}:
            assert old[table][0].keys() <= new[table][0].keys()


def test_an_image_opens_as_a_start_and_todays_has_its_extensions_and_cards(release, recorder):
    recorder["command"](f"reconstruct {SPECTRA[0]} --start image.fits --uncertainty -o new.fits")
    with fits.open("image.fits") as old, fits.open("new.fits") as new:
        assert set(old[0].header) <= set(new[0].header)
        for hdu in old:
            assert hdu.is_image == new[hdu.name].is_image
            if hdu.is_image:
                assert hdu.data.shape == new[hdu.name].data.shape
            else:
                assert set(hdu.columns.names) <= set(new[hdu.name].columns.names)


def test_images_open_whole(release):
    for path in [*Path().rglob("image.fits"), *Path().glob("mosaic*.fits"), *Path().glob("mean.fits")]:
        saved = read_image(path)
        with fits.open(path) as hdus:
            header = hdus[0].header
            np.testing.assert_array_equal(saved.to_ccddata().data, hdus[0].data)
            assert list(saved.extensions) == [hdu.name for hdu in hdus[1:]]
        assert (saved.verdict and saved.verdict.status) == header.get("CHECK")
        assert (saved.wcs is not None) == ("CRPIX1" in header) and saved.frames == header["NFRAMES"]
        assert len(saved.notes) == len(header["NOTE*"])


@pytest.mark.parametrize("version", ["0.2.0"])
def test_an_old_mosaic_tells_its_settings_and_its_pictures_open(release):
    saved = read_image("mosaic.fits")
    assert saved.options == {"tiles": 32, "strength": 0.8}
    again = reconstruct("sun.fits", **saved.options).image
    assert np.std(again - saved.image) < 0.1 * np.std(saved.image)
    assert read_image("mosaic.tif").image.shape == read_image("mosaic.png").image.shape == again.shape


def assert_keeps_columns(old, new):
    assert old.meta.keys() <= new.meta.keys()
    for column in old.itercols():
        assert new[column.name].unit == column.unit


def test_tables_keep_their_columns_and_units(release):
    found = measure(read_spectra(SPECTRA[0]))
    Path("new").mkdir()
    for ending in ("ecsv", "csv"):
        found.write(f"new/measurement.{ending}")
        for name in (f"measurement.{ending}", f"measurement_contrast.{ending}"):
            assert_keeps_columns(Table.read(name), Table.read(f"new/{name}"))
    found.write("new/measurement.fits")
    for hdu in ("COMPANIONS", "CONTRAST"):
        assert_keeps_columns(Table.read("measurement.fits", hdu), Table.read("new/measurement.fits", hdu))
    assert set(fits.getheader("measurement.fits")) <= set(fits.getheader("new/measurement.fits"))


def test_a_night_goes_on(release):
    before, folders = Table.read("reduced/summary.ecsv"), set(Path("reduced").glob("*/"))
    left = {path: path.read_bytes() for path in Path("reduced/HD_3_R").iterdir()}
    night = Night("night", "reduced", radius=12, inner_radius=2)
    rows = {row.target: row for row in night.reduce(pairing="pairing.csv")}
    states = {name: row.state for name, row in rows.items()}
    assert states == {"HD 1": "done", "HR 2": "done", "HD 3": "gone", "HD 4": "failed", "junk": "failed"}
    assert set(Path("reduced").glob("*/")) >= folders and not list(Path("reduced").glob("*-2*"))
    assert rows["HD 1"].references == ("star.fits.gz",) and brightest(rows["HD 1"].companions) == PAIR

    # What cannot be made again, as its frames have left, is kept as it was.
    assert all(path.read_bytes() == contents for path, contents in left.items())
    after = Table.read(night.summary)
    assert_keeps_columns(before, after)
    (old,), (new,) = (table[table["target"] == "HD 3"] for table in (before, after))
    assert [str(old[name]) for name in before.colnames] == [str(new[name]) for name in before.colnames]
    assert_typed(rows["HD 3"].notes)
