"""A disk that fills, and files that Windows will not replace or delete while a viewer has them open."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from astropy.io import fits

from napari_bispectrum.errors import OutputError
from napari_bispectrum.notes import has_code
from napari_bispectrum.observing import disk, run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]


def size(folder):
    return sum(os.path.getsize(Path(root, name)) for root, _, names in os.walk(folder) for name in names)  # noqa: PTH202


def sums(site):
    return list(site.out.glob(".bispectrum/sums/*"))


def page(site):
    return (site.out / "index.html").read_text("utf-8")


@pytest.fixture
def system(site, monkeypatch):
    """The output folder holds at most ``room`` bytes, and files with the names in ``open`` are in use."""
    state, replace, unlink = SimpleNamespace(room=10**9, open=set()), os.replace, os.unlink

    def refuse_if_open(path):
        if Path(path).name in state.open and Path(path).is_relative_to(site.out) and Path(path).exists():
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def replace_if_possible(new, old):
        if Path(old).is_relative_to(site.out) and size(site.out) > state.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        refuse_if_open(old)
        replace(new, old)

    monkeypatch.setattr(os, "replace", replace_if_possible)
    monkeypatch.setattr(os, "unlink", lambda path, **more: refuse_if_open(path) or unlink(path, **more))
    monkeypatch.setattr(run, "_RESAVE", 0.1)
    return state


def test_the_sums_make_way_for_results(site, system):
    site.fits("a.fits")
    site.night().reduce()
    system.room = size(site.out) + 1000
    assert sums(site)
    site.fits("b.fits", "HD 3", frames=site.pair[40:80])
    assert [row.state for row in site.night().reduce()] == ["done", "done"]
    assert not sums(site)


def test_the_sums_make_way_for_the_camera(site, monkeypatch):
    site.fits("a.fits")
    with site.watching() as until:
        until(lambda rows: rows[0].state == "done")
        assert sums(site)
        monkeypatch.setattr(disk, "LEAST_FREE", 2**80)
        until(lambda _: not sums(site))


def test_a_watch_waits_for_room_and_its_page_says_so(site, system, passes):
    site.fits("a.fits")
    with site.watching() as until:
        until(lambda rows: rows[0].state == "done")
        system.room = 0
        site.fits("b.fits", "HD 3", "01:10", site.pair[40:80])
        _, row = until(lambda rows: "is full" in page(site) and has_code(rows[-1].notes, "disk-full"))
        assert (row.state, row.image) == ("waiting", None) and row.companions
        assert has_code(until.night.notes, "disk-full")
        system.room = 10**9
        _, row = until(lambda _: "2 done" in page(site))
        assert "is full" not in page(site) and not until.night.notes and row.image.exists()
    assert len(passes) == 2


def test_a_batch_without_room_stops_and_can_go_on(site, system):
    site.fits("a.fits")
    system.room = 10_000
    with pytest.raises(OutputError, match=r"is full\. Make room"):
        site.night().reduce()
    assert "is full" in page(site) and "1 done" not in page(site)
    system.room = 10**9
    assert [row.image.parent.name for row in site.night().reduce()] == ["HD_1_R"]


def test_a_watch_outlasts_a_viewer_and_a_spreadsheet(site, system):
    site.fits("a.fits")
    with site.watching() as until:
        (first,) = until(lambda _: site.out.joinpath("index.html").exists() and "1 done" in page(site))
        system.open = {"image.fits", "summary.csv"}
        site.fits("b.fits", at="01:01", frames=site.pair[40:80])
        (row,) = until(lambda _: "image.fits: " in page(site) and "summary.csv: " in page(site))
        assert (row.state, row.frames, fits.getval(first.image, "NFRAMES")) == ("waiting", 80, 40)
        system.open = {"summary.csv"}
        until(lambda rows: rows[0].state == "done")
        assert fits.getval(first.image, "NFRAMES") == 80


def test_a_batch_goes_past_an_open_result_and_tidies_up_later(site, system):
    site.fits("a.fits")
    path = site.fits("tmp.fits", None, "01:10", site.pair[40:80])
    site.night().reduce()
    system.open = {"image.fits"}
    site.fits("b.fits", at="01:01", frames=site.pair[80:120])
    path.rename(site.folder / "HD 5.fits")
    blocked, renamed = site.night().reduce()
    assert (blocked.state, blocked.notes[0].code, renamed.state) == ("failed", "not-saved", "done")
    system.open = set()
    assert [row.frames for row in site.night().reduce()] == [80, 40]
    assert {file.parent.name for file in site.written()} == {"HD_1_R", "HD_5_R"}
