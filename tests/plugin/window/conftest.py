import os
from contextlib import suppress

import pytest

ASKED_FOR = bool(os.environ.get("BISPECTRUM_WINDOW_TESTS"))


def pytest_runtest_setup(item):
    if not ASKED_FOR:
        pytest.skip("needs a window: BISPECTRUM_WINDOW_TESTS=1 xvfb-run -a pytest tests/plugin/window")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if ASKED_FOR and report.skipped:
        report.outcome, report.longrepr = "failed", f"Window tests may not be skipped: {report.longrepr}"
    return report


@pytest.fixture
def closing(qapp, until, workers):
    yield
    import napari

    with suppress(RuntimeError):
        napari.Viewer.close_all()
    until(lambda: not workers())
