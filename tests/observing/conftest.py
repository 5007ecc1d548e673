import struct
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum import report, simulate
from napari_bispectrum.io import describe
from napari_bispectrum.observing import Night, jobs, logbook, warming
from napari_bispectrum.report import preview


@pytest.fixture(scope="session")
def sky():
    """A pair at (7, 4) pixels, and its reference star."""
    return simulate([(7, 4, 1.0)], frames=160, reference_frames=80, shape=48, d_over_r0=6, seed=1)


class Observatory:
    """A folder to write a night's files to."""

    def __init__(self, sky, root):
        self.sky, self.folder, self.out = sky, root / "night", root / "out"
        self.pair, self.star = np.asarray(sky.target), np.asarray(sky.reference)
        self.folder.mkdir()
        self._names = {}

    def fits(self, name, target="HD 1", at="01:00", frames=None, **cards):
        header = describe(self.sky.target.instrument, self.sky.target.observation)
        time = at and (at if "T" in at else f"2026-03-01T{at}:00")
        for key, value in ({"OBJECT": target, "DATE-OBS": time, "FILTER": "R"} | cards).items():
            header.remove(key, ignore_missing=True)
            if value is not None:
                header[key] = value
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        fits.writeto(path, self._own(self.pair, name) if frames is None else frames, header, overwrite=True)
        return path

    def reference(self, name, at, target="HR 2", **cards):
        return self.fits(
            name, target, at, **{"frames": self._own(self.star, name), "OBSTYPE": "REFERENCE"} | cards
        )

    def _own(self, frames, name):
        """Forty frames that no other name gets, so that the file is no copy."""
        frames = frames[:40].copy()
        frames[0, 0, 0] += self._names.setdefault(name.partition(".")[0], len(self._names))
        return frames

    def ser_header(self, count, camera="", telescope=""):
        texts = b"", camera.encode(), telescope.encode()
        return struct.pack("<14s7i40s40s40s2q", b"LUCAM-RECORDER", 0, 0, 0, 48, 48, 16, count, *texts, 0, 0)

    def night(self, out=None, **options):
        return Night(self.folder, out or self.out, **options)

    @contextmanager
    def watching(self, settle=60, **options):
        """Yield a function that waits for rows that satisfy a condition. Its ``seen`` holds every row."""
        night = self.night(**options)
        with closing(night.watch(settle=settle)) as updates:

            def until(condition):
                deadline = time.monotonic() + 60
                for rows in updates:
                    until.seen += rows
                    if rows and condition(rows):
                        return rows
                    assert time.monotonic() < deadline, rows

            until.seen, until.night = [], night
            yield until

    def written(self):
        """When each result was written."""
        return {path: path.stat().st_mtime_ns for path in self.out.glob("[!.]*/*")}


@pytest.fixture
def site(sky, tmp_path):
    return Observatory(sky, tmp_path)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(logbook, "_LONGEST_REST", 0.3)
    monkeypatch.setattr(warming, "warm_up", lambda _: None)


@pytest.fixture
def quick_reports(monkeypatch):
    """Drawing a page takes longer than reducing these small cubes."""
    for module, name in ((report, "write_report"), (preview, "write_preview")):
        monkeypatch.setattr(module, name, lambda path, *_: Path(path).write_bytes(b"page"))


@pytest.fixture
def passes(monkeypatch):
    """The name, first frame and end of every pass over a series."""
    made, sum_cube = [], jobs.sum_cube

    def counted(part, recipe, pattern=None, start=0, check=None):
        spectra = sum_cube(part, recipe, pattern, start, check)
        made.append((part.series.name, start, part.series.frames))
        return spectra

    monkeypatch.setattr(jobs, "sum_cube", counted)
    return made
