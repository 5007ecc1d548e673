import json
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table

from napari_bispectrum import Instrument, measure
from napari_bispectrum.errors import OutputExistsError, SettingError
from napari_bispectrum.instrument import Observation
from napari_bispectrum.simulation import Ellipse


@pytest.fixture(scope="module")
def without_optics(pair_spectra):
    return measure(
        replace(pair_spectra, instrument=Instrument(), observation=Observation(target="α Cen\n=1"))
    )


@pytest.mark.parametrize(
    ("north", "mirrored", "angle"), [(0, False, 238.95), (0, True, 121.05), (90, False, 148.95)]
)
def test_the_position_angle_is_east_of_north(pair_spectra, north, mirrored, angle):
    row = measure(pair_spectra.with_optics(north_angle=north * u.deg, mirrored=mirrored)).companions[0]
    assert row["position_angle"].to_value(u.deg) == pytest.approx(angle, abs=0.3)
    assert row["separation"].to_value(u.mas) == pytest.approx(108.56, abs=0.5)
    # The polar errors are the Cartesian ones, turned.
    across = row["position_angle_err"].to_value(u.rad) * row["separation"]
    in_pixels = np.hypot(row["dx_err"], row["dy_err"]).value
    assert np.hypot(across, row["separation_err"]).to_value(u.mas) == pytest.approx(10 * in_pixels)


def test_the_epoch_is_julian(pair_spectra):
    found = measure(replace(pair_spectra, observation=Observation(time="2000-01-01T12:00:00")))
    assert found.companions["epoch"][0] == 2000 * u.yr


def test_what_is_unknown_is_masked_and_null(without_optics):
    assert without_optics.companions["separation"].mask.all()
    content = json.loads(json.dumps(without_optics.to_dict(), allow_nan=False))
    (row,) = content["companions"]
    unknown = {name for name, value in row.items() if value is None}
    assert unknown == {"separation", "separation_err", "position_angle", "position_angle_err", "epoch"} | {
        "separation_cal_err",
        "position_angle_cal_err",
    }
    assert content["shape"] is content["diameter_limit"] is None
    assert content["contrast"][0].keys() == {"separation_px", "separation", "delta_mag"}
    assert content["contrast"][0]["separation"] is None


@pytest.mark.parametrize("suffix", [".ecsv", ".csv", ".fits", ".FITS.gz"])
@pytest.mark.parametrize("case", ["pair", "without_optics", "no rows"])
def test_both_tables_are_read_back_unchanged(request, pair, tmp_path, suffix, case):
    found = (
        replace(pair, companions=pair.companions[:0]) if case == "no rows" else request.getfixturevalue(case)
    )
    paths = found.write(tmp_path / f"star{suffix}")
    assert sorted(paths) == sorted(tmp_path.iterdir())
    if len(paths) == 1:
        tables = [Table.read(paths[0], hdu=name, format="fits") for name in ("COMPANIONS", "CONTRAST")]
        assert fits.getheader(paths[0])["BSPFORMT"] == 2
    else:
        tables = [Table.read(path) for path in paths]
        assert (tables[1].meta.get("format_version") or tables[1]["format_version"][0]) == 2
    for read, written in zip(tables, (found.companions, found.contrast), strict=True):
        for name, column in Table(written).columns.items():
            assert read[name].tolist() == column.tolist()
            assert suffix == ".csv" or read[name].unit == column.unit


@pytest.mark.parametrize("suffix", [".csv", ".fits"])
def test_a_shape_is_written_too(observe, tmp_path, suffix):
    found = measure(observe(Ellipse(7), "star"))
    path = found.write(tmp_path / f"star{suffix}")[-1]
    read = Table.read(path, hdu="SHAPE") if suffix == ".fits" else Table.read(tmp_path / "star_shape.csv")
    assert read["major"][0] == pytest.approx(7, rel=0.02) and read["angle"].mask.all()


def test_ecsv_keeps_the_provenance(without_optics, tmp_path):
    meta = QTable.read(without_optics.write(tmp_path / "star.ecsv")[0]).meta
    assert (meta["target"], meta["frames"]) == ("α Cen\n=1", 160)


def test_nothing_is_written_if_either_file_exists(pair, tmp_path):
    (old := tmp_path / "star_contrast.csv").write_text("old")
    with pytest.raises(OutputExistsError):
        pair.write(tmp_path / "star.csv")
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"
    pair.write(tmp_path / "star.csv", overwrite=True)
    assert old.read_text().startswith("separation_px")


def test_an_unknown_format_is_refused(pair, tmp_path):
    with pytest.raises(SettingError, match="ecsv"):
        pair.write(tmp_path / "star.xlsx")
