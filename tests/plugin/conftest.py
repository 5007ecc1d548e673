"""Widget tests run offscreen against a viewer model. Those in window/ must be asked for."""

import os
import tempfile
import threading
import time
from importlib import import_module

import astropy.units as u
import av
import pytest

from napari_bispectrum import simulate
from napari_bispectrum.recovery import Solver

IN_WINDOW = bool(os.environ.get("BISPECTRUM_WINDOW_TESTS"))
if not IN_WINDOW:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
# The user's own napari settings are neither read nor changed.
_SETTINGS = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = f"{_SETTINGS.name}/settings.yaml"


class _Unavailable(pytest.Module):
    def collect(self):
        (pytest.fail if IN_WINDOW else pytest.skip)(f"napari or Qt cannot be imported: {self.reason}")


def pytest_pycollect_makemodule(module_path, parent):
    try:
        for name in ("qtpy.QtWidgets", "magicgui.widgets", "napari.components"):
            import_module(name)
    except ImportError as error:
        module = _Unavailable.from_parent(parent, path=module_path)
        module.reason = error
        return module
    return None


@pytest.fixture(scope="session")
def pair():
    """A small observation of a pair whose companion lies 9 columns right of the primary and 6 rows below."""
    return simulate([(9, -6, 1.5)], frames=60, shape=64, d_over_r0=8, north_angle=30, seed=3)


@pytest.fixture(scope="session")
def files(pair, tmp_path_factory):
    """The pair's object.fits and reference.fits."""
    return pair.write(tmp_path_factory.mktemp("pair"))[:2]


@pytest.fixture(scope="session")
def qapp():
    """Not pytest-qt's, because that plugin stops the whole run where Qt cannot be loaded."""
    from qtpy.QtWidgets import QApplication

    return QApplication.instance() or QApplication([])


@pytest.fixture(autouse=True)
def no_hidden_errors(monkeypatch, caplog):
    """Fail on an error that Qt swallowed, or that a widget could only call unexpected."""
    swallowed = []
    monkeypatch.setattr("sys.excepthook", lambda _kind, error, _trace: swallowed.append(error))
    yield
    assert not swallowed
    assert not [
        record for record in caplog.get_records("call") if record.name.startswith("napari_bispectrum")
    ]


@pytest.fixture(autouse=True)
def no_warming_up(monkeypatch):
    monkeypatch.setattr("napari_bispectrum.plugin.pipeline.warm_up", lambda _check: None)


@pytest.fixture
def viewer(qapp):
    from napari.components import ViewerModel
    from npe2 import PluginManager

    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def loaded(viewer, files):
    for path in files:
        viewer.open(path, plugin="napari-bispectrum")
    return viewer


@pytest.fixture
def until(qapp):
    """Run the event loop until a condition holds. The first run compiles kernels, so it is patient."""

    def wait(condition):
        deadline = time.monotonic() + 180
        qapp.processEvents()
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.002)
            qapp.processEvents()

    return wait


@pytest.fixture
def pause(until):
    def wait(milliseconds):
        end = time.monotonic() + milliseconds / 1000
        until(lambda: time.monotonic() > end)

    return wait


@pytest.fixture
def settle(qapp, until):
    """Wait until widgets have noticed what changed, and done all their work."""

    def wait(*widgets):
        for _ in range(3):
            qapp.processEvents()
        until(lambda: not any(widget.runner.is_busy for widget in widgets))

    return wait


@pytest.fixture
def workers():
    return lambda: [thread for thread in threading.enumerate() if thread.name == "napari-bispectrum job"]


@pytest.fixture
def dock(qapp, until, workers):
    """Make a widget that is shut after the test."""
    made = []

    def make(kind, viewer):
        made.append(kind(viewer))
        return made[-1]

    yield make
    for widget in made:
        widget.shut()
    until(lambda: not workers())


@pytest.fixture
def widget(dock, loaded, settle):
    """A reconstruction widget with its first image."""
    from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

    made = dock(ReconstructWidget, loaded)
    made.start_button.native.click()
    settle(made)
    assert made.result is not None, made.message.value
    return made


@pytest.fixture
def endless(monkeypatch):
    """Make the next solve go on until it is stopped."""

    def arm():
        real = Solver.solve

        def repeat(solver, options):
            monkeypatch.setattr(Solver, "solve", real)
            iterate = next(one for one in real(solver, options.changed(start=None)) if one.iterations)
            while True:
                time.sleep(0.002)
                yield iterate

        monkeypatch.setattr(Solver, "solve", repeat)

    return arm


@pytest.fixture
def no_reading(monkeypatch):
    """From the call on, any pass over frames fails."""
    return lambda: monkeypatch.setattr("napari_bispectrum.plugin.reduction.Request.steps", None)


@pytest.fixture(scope="session")
def other_files(tmp_path_factory):
    """Another telescope's pair: fewer and smaller frames, another scale, and north elsewhere and mirrored."""
    optics = {"diameter": 3.5 * u.m, "pixel_scale": 20 * u.mas, "north_angle": 200, "mirrored": True}
    made = simulate([(-5, 7, 1.0)], frames=24, shape=48, d_over_r0=6, seed=4, **optics)
    paths = made.write(tmp_path_factory.mktemp("other"))
    return [
        path.rename(path.with_stem(name)) for path, name in zip(paths, ("second", "second ref"), strict=False)
    ]


@pytest.fixture(scope="session")
def write_video():
    """Write 8-bit grey frames without loss, with row 0 at the top of the picture."""

    def write(frames, path):
        with av.open(str(path), "w") as video:
            stream = video.add_stream("rawvideo", rate=25)
            stream.height, stream.width, stream.pix_fmt = *frames.shape[1:], "gray"
            for frame in frames:
                video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
            video.mux(stream.encode())
        return path

    return write
