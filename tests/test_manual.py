"""The manual's examples run, in order, in an empty folder, and its lists agree with the code."""

import re
import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer
from astropy.io import fits
from astropy.table import Table

import napari_bispectrum
from napari_bispectrum.cli.app import make_app
from napari_bispectrum.notes import Code

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
blocks, commands, run = map(runpy.run_path(str(DOCS / "page_examples.py")).get, ("blocks", "commands", "run"))


def python_of(page):
    return "\n".join(block for language, block in blocks(page) if language == "python")


def documented():
    """The names of the API reference, by module."""
    parts = re.split(r"^\.\. currentmodule:: (\S+)", (DOCS / "api.md").read_text("utf-8"), flags=re.MULTILINE)
    return {
        module: re.findall(r"^\.\. auto\w+:: (\w+)", text, re.MULTILINE)
        for module, text in zip(parts[1::2], parts[2::2], strict=True)
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if python_of(page) and page.name != "examples.md"],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


@pytest.mark.slow
def test_the_worked_examples_find_the_truth_that_they_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run(DOCS / "examples.md", with_commands=True)
    assert all(Path(f"{name}.png").is_file() for name in ("pair", "asteroid", "sun"))

    (pair,) = Table.read("pair.ecsv")
    assert pair["separation"] == pytest.approx(1.047, abs=0.004)
    assert pair["position_angle"] == pytest.approx(239.7, abs=0.2)
    assert pair["delta_mag"] == pytest.approx(1.5, abs=0.05)

    asteroid = names["found"].to_dict()
    assert [asteroid["shape"][axis] for axis in ("major_sky", "minor_sky")] == pytest.approx(
        [0.18, 0.11], rel=0.02
    )
    (moon,) = asteroid["companions"]
    assert [moon[name] for name in ("dx", "dy", "delta_mag")] == pytest.approx([22, -14, 4], abs=0.15)
    assert names["result"].verdict.status == "passed"

    truth = fits.getdata("sun/truth.fits")
    restored, mean = (
        1 - np.corrcoef(fits.getdata("sun.fits", hdu).ravel(), truth.ravel())[0, 1] for hdu in (0, "MEAN")
    )
    assert restored < 0.6 * mean
    assert fits.getval("sun.fits", "CHECK") == "passed"


def test_every_command_that_is_shown_takes_its_flags():
    known = typer.main.get_command(make_app()).commands
    shown = [words for page in PAGES for _, block in blocks(page) for words in commands(block)]
    assert shown
    for name, *words in shown:
        flags = {flag for each in known[name].params for flag in each.opts + each.secondary_opts}
        assert {word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)} <= flags, words


def test_the_api_reference_lists_exactly_the_public_names():
    listed = documented()
    assert sorted(listed["napari_bispectrum"]) == sorted(napari_bispectrum.__all__)
    for module, names in listed.items():
        assert all(callable(getattr(import_module(module), name)) for name in names)


@pytest.mark.parametrize("page", [page for page in PAGES if python_of(page)], ids=lambda page: page.name)
def test_the_manual_teaches_only_public_names(page):
    public = {name for names in documented().values() for name in names}
    for names in re.findall(r"^from napari_bispectrum\S* import (\([^)]*|.*)", python_of(page), re.MULTILINE):
        assert set(re.findall(r"\w+", names)) <= public


def test_troubleshooting_has_one_entry_for_each_code_and_no_other():
    package = Path(napari_bispectrum.__file__).parent
    for path in package.rglob("codes.py"):
        import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
    kinds = [kind for kind in Code.__subclasses__() if kind.__module__.startswith("napari_bispectrum.")]
    entries = re.findall(r"^- `(.+?)`: \S", (DOCS / "troubleshooting.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(entries) == sorted(code.value for kind in kinds for code in kind)


def test_the_changelog_begins_with_this_release():
    releases = re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert releases[0] == napari_bispectrum.__version__
