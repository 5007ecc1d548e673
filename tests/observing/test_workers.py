"""Real processes, really killed."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from napari_bispectrum.errors import BispectrumError, SettingError
from napari_bispectrum.observing import series, workers

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")]


@pytest.fixture
def serial(site, quick_reports):
    """The rows of a night of three targets, reduced on this machine."""
    for number in range(6):
        frames = site.pair[20 * number : 20 * number + 40]
        site.fits(f"{number}.fits", f"HD {number // 2}", f"01:0{number}", frames)
    site.reference("r.fits", "01:10")
    return site.night(site.out.with_name("serial")).reduce()


def assert_same(site, rows, serial):
    assert [row.cells() for row in rows] == [row.cells() for row in serial]
    for row, expected in zip(rows[:3], serial, strict=False):
        assert np.array_equal(fits.getdata(row.image), fits.getdata(expected.image))
    assert (site.out / "summary.ecsv").read_text() == (
        site.out.parent / "serial" / "summary.ecsv"
    ).read_text()


def test_a_watcher_that_is_killed_loses_nothing_and_repeats_nothing(site, serial, passes):
    command = [sys.executable, "-m", "napari_bispectrum", "watch", site.folder, "-o", site.out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as watcher:
        try:
            first = next(line for line in watcher.stdout if " done " in line).split("  ")[0]
            with pytest.raises(BispectrumError, match="Another watch"):
                site.night().reduce()
        finally:
            watcher.kill()
    before = {
        path: when for path, when in site.written().items() if first.replace(" ", "_") in path.parent.name
    }
    (next(iter(before)).parent / ".image-0123456789ab.fits").write_text("half")
    passes.clear()

    rows = site.night().reduce()
    assert_same(site, rows, serial)
    assert len(before) == 4 and before.items() <= site.written().items()
    finished = next(row for row in rows if row.target == first)
    assert not {name for name, *_ in passes} & {*finished.cubes, "r.fits"}
    assert not list(site.out.glob("*/.*"))
    assert list(Table.read(site.out / "summary.ecsv")["state"]) == ["done"] * 3


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(site, serial, monkeypatch, local_cluster):
    with local_cluster(n_workers=2, processes=True) as cluster:
        killed = []

        def kill_a_busy_worker(rows):
            busy = [name for name, state in list(cluster.scheduler.workers.items()) if state.processing]
            if busy and not killed and any(row.state == "done" for row in rows):
                killed.extend(each.pid for each in cluster.workers.values() if each.worker_address == busy[0])
                os.kill(killed[0], signal.SIGKILL)

        def after_the_survey(rows):
            # Only workers read frames.
            monkeypatch.setattr(series.Series, "open", None)
            kill_a_busy_worker(rows)

        rows = site.night().reduce(scheduler=cluster.scheduler_address, progress=after_the_survey)
    assert killed
    assert_same(site, rows, serial)


def test_distributed_is_needed_only_for_a_scheduler(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    site.reference("r.fits", "01:00")
    with pytest.raises(SettingError, match="'cluster' extra"):
        site.night().reduce(scheduler="unused")
    assert site.night().reduce()[0].state == "done"


def test_a_cluster_that_loses_its_last_worker_says_so(site, monkeypatch, local_cluster):
    monkeypatch.setattr(workers, "_PATIENCE", 0.5)
    site.fits("a.fits")
    cluster = local_cluster(n_workers=1, processes=False, protocol="tcp")
    with cluster, pytest.raises(BispectrumError, match="No workers"):
        site.night().reduce(scheduler=cluster.scheduler_address, progress=lambda _: cluster.scale(0))
    assert [row.state for row in site.night().reduce()] == ["done"]
