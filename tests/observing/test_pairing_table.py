import csv
import io

import pytest
from astropy.table import Table

from napari_bispectrum.errors import BispectrumWarning, DataError
from napari_bispectrum.observing.pairing_table import read_pairing
from napari_bispectrum.observing.plan import Choice
from napari_bispectrum.observing.reference_list import read_references

NAMES = ("a.fits", "sub/año 2.fits", "+r.fits")
TABLE = "file,role,target,reference\na.fits,object,HD 1,'+r.fits\nsub/año 2.fits,,,\n"
MEANT = {
    "a.fits": Choice(role="object", target="HD 1", reference=("+r.fits",)),
    "sub/año 2.fits": Choice(reference=()),
}


def test_the_printed_pairing_can_be_given_back_as_csv_or_ecsv(site, tmp_path):
    site.fits("-a, b.fits", '=HD "1"')
    site.fits("# c.fits", "#2", FILTER=None)
    site.reference("r1.fits", "01:01")
    site.reference("r2.fits", "01:02")
    site.fits("dark.fits")
    (site.folder / "junk.fits").write_text("junk")
    printed = site.night().pairing()
    assert not any(cell.startswith(("=", "-")) for row in csv.reader(io.StringIO(printed)) for cell in row)
    (tmp_path / "p.csv").write_text(printed)
    Table.read(tmp_path / "p.csv").write(tmp_path / "p.ecsv")
    assert site.night().pairing(tmp_path / "p.csv") == site.night().pairing(tmp_path / "p.ecsv") == printed


@pytest.mark.usefixtures("quick_reports")
def test_corrections_are_followed(site, tmp_path):
    site.fits("a.fits", "HD 1")
    site.fits("b.fits", "typo", frames=site.pair[40:80])
    site.fits("c.fits", "HD 3")
    site.fits("unlisted.fits", "HD 1")
    site.reference("near.fits", "01:01")
    site.fits("far.fits", "HR 9", "04:00", site.star)
    (tmp_path / "p.csv").write_text(
        "file,role,target,reference\na.fits,,,far.fits\nb.fits,,HD 1,auto\nc.fits,,,\n"
        "near.fits\nfar.fits,reference\n"
    )
    rows = {row.cubes: row for row in site.night().reduce(pairing=tmp_path / "p.csv")}
    assert rows["a.fits", "b.fits"].references == ("far.fits",)
    assert rows[("c.fits",)].references == ()
    assert rows[("unlisted.fits",)].state == "skipped"


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r").encode(),
        ("sep=;\r\n" + TABLE.replace(",", ";").replace("\n", ";;\r\n")).encode(),
        ("Night of 1 March,,,\n,,,\n" + TABLE.replace(",", " , ") + ",,,\n").encode(),
        TABLE.replace("file,role", "File,ROLE").replace("sub/año", "SUB\\an\u0303o").encode(),
        TABLE.replace("sub/", "").replace("'", "").encode(),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, saved):
    (tmp_path / "p.csv").write_bytes(saved)
    assert read_pairing(tmp_path / "p.csv", NAMES) == MEANT


def test_excels_own_encoding_is_read_with_a_warning(tmp_path):
    (tmp_path / "p.csv").write_bytes(TABLE.encode("cp1252"))
    with pytest.warns(BispectrumWarning, match="line 3"):
        assert read_pairing(tmp_path / "p.csv", NAMES) == MEANT


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (TABLE.replace("a.fits", "a.fit"), r"line 2: there is no series 'a.fit'.* Is it a.fits"),
        (TABLE.replace("object", "star"), "line 2: there is no role 'star'"),
        (TABLE.replace("reference", "refrence"), "Call it 'reference'"),
        (TABLE.replace("HD 1", "HD 1, A"), "line 2: it has more cells"),
        (TABLE + "a.fits,dark\n", "line 4: a.fits is listed twice"),
        ("a.fits,object\n", "no column called 'file'"),
        ("file,role\n", "lists no files"),
        ("PK\3\4", "workbook"),
    ],
)
def test_a_slip_is_refused_with_its_line(tmp_path, saved, message):
    (tmp_path / "p.csv").write_text(saved, encoding="utf-8")
    with pytest.raises(DataError, match=message):
        read_pairing(tmp_path / "p.csv", NAMES)


@pytest.mark.parametrize(
    "saved",
    ["HR 1\r\n\r\n HR 2 \r\n", "\ufeffHR 1, HR 2", '"HR 1";\n"HR 2";', "V;Name\n5,1;HR 1\n4,9;HR 2\n"],
)
def test_a_list_of_references_is_read_however_it_was_typed(tmp_path, saved):
    (tmp_path / "stars.txt").write_bytes(saved.encode())
    assert read_references(tmp_path / "stars.txt") == ("HR 1", "HR 2")


@pytest.mark.parametrize(
    "garble",
    [
        lambda text: text.encode("ascii", "backslashreplace"),
        lambda text: text.encode("utf-8-sig").decode("cp437").encode("utf-16"),
        lambda text: text.encode().decode("cp850").encode("utf-16"),
    ],
    ids=["escaped", "PowerShell in America", "PowerShell in Europe"],
)
def test_a_table_that_windows_garbled_is_restored(tmp_path, garble):
    (tmp_path / "p.csv").write_bytes(garble("file,target\nε Lyr.fits,ε Lyr\naño.fits,\n"))
    names = "ε Lyr.fits", "año.fits"
    assert read_pairing(tmp_path / "p.csv", names) == {names[0]: Choice(target="ε Lyr"), names[1]: Choice()}
