import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from napari_bispectrum import Observation, measure
from napari_bispectrum.errors import OutputExistsError, SettingError
from napari_bispectrum.measurement import make_catalogue, write_catalogue
from napari_bispectrum.measurement.catalogue import wds_designation

HOSTILE = "=ε Lyr & co_1\n\\input{x}%"


@pytest.fixture(scope="module")
def catalogue(pair_spectra, observe):
    when = "2024-07-01T22:00:00"
    pair = replace(pair_spectra, observation=Observation(target=HOSTILE, ra=281.085, dec=39.670, time=when))
    single = replace(observe("star"), observation=Observation(target="HD 1", ra=1.3, dec=-0.2, time=when))
    record = measure(pair).to_dict()
    nameless = record | {"target": None, "ra": None, "inputs": ["night/b.ser"], "parity_known": False}
    nameless["companions"] = [record["companions"][0] | {"quadrant_probability": 0.8}]
    failed = record | {"companions": [], "contrast": []}
    return make_catalogue([nameless, json.loads(json.dumps(record)), failed, measure(single)])


@pytest.mark.parametrize(
    ("ra", "dec", "designation"),
    [
        (200.9814, 54.9254, "13239+5456"),  # Mizar, whose declination rounds up
        (37.9546, 89.2641, "02318+8916"),  # Polaris
        (337.2080, -0.0201, "22288-0001"),  # ζ Aquarii
        (359.999, 9.9999, "00000+1000"),
    ],
)
def test_designations_are_those_of_the_wds(ra, dec, designation):
    assert wds_designation(ra, dec) == designation


def test_rows_flags_and_limits(catalogue):
    assert catalogue["wds"].tolist() == ["00052-0012", "18443+3940", None]
    assert catalogue["name"].tolist() == ["HD 1", HOSTILE, "b"]
    assert catalogue["flags"].tolist() == ["S", None, "QP"]
    single, pair, _ = catalogue
    assert (pair["position_angle"], pair["separation"]) == pytest.approx((238.95, 0.1086), rel=0.005)
    assert (pair["epoch"], pair["aperture"]) == (pytest.approx(2024.4994, abs=1e-4), 8.1)
    assert single["separation"] is single["limit_far"] is np.ma.masked
    assert 4 < single["limit_near"] <= single["limit_best"] < 8


@pytest.mark.parametrize(
    ("ending", "form", "column", "name"),
    [
        ("csv", "csv", "separation", "'=ε Lyr & co_1 \\input{x}%"),
        ("ecsv", "ecsv", "separation", "=ε Lyr & co_1 \\input{x}%"),
        ("mrt", "mrt", "Sep", "=epsilon Lyr & co_1 \\input{x}%"),
    ],
)
def test_astropy_reads_it_back(catalogue, tmp_path, ending, form, column, name):
    write_catalogue(catalogue, path := tmp_path / f"night.{ending}")
    read = Table.read(path, format=f"ascii.{form}", encoding="utf-8")
    assert read[column].tolist() == [None, *[pytest.approx(catalogue["separation"][1], abs=1e-4)] * 2]
    assert read.columns[1][1] == name and read.columns[0][0] == "00052-0012"
    assert ending == "csv" or read[column].unit == "arcsec"
    with pytest.raises(OutputExistsError):
        write_catalogue(catalogue, path)


def test_latex_holds_names_as_text(catalogue, tmp_path):
    write_catalogue(catalogue, path := tmp_path / "night.tex")
    text = path.read_text("ascii")
    assert r"=epsilon Lyr \& co\_1 \textbackslash{}input\{x\}\%" in text
    assert len({line.count(" & ") for line in text.splitlines() if " & " in line}) == 1
    assert r"$\rho$" in text and "cal" not in text


def test_an_empty_night_and_a_wrong_ending(tmp_path):
    for ending in ("csv", "ecsv", "tex"):
        write_catalogue(make_catalogue([]), tmp_path / f"night.{ending}")
    assert (tmp_path / "night.csv").read_text().startswith("wds,name")
    for name, words in (("night.mrt", "one row"), ("night.xlsx", ".tex")):
        with pytest.raises(SettingError, match=words):
            write_catalogue(make_catalogue([]), tmp_path / name)
