"""Wide fields, which are restored in tiles."""

import threading

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from napari_bispectrum import reconstruct
from napari_bispectrum.plugin.exports import labelled_figure
from napari_bispectrum.plugin.widgets.measure import MeasureWidget
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget
from napari_bispectrum.reduction import reduce
from napari_bispectrum.simulation import simulate_wide_field

PLUGIN = "napari-bispectrum"
pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


@pytest.fixture(scope="module")
def sun(tmp_path_factory):
    return simulate_wide_field("sun", frames=16, shape=(80, 96), d_over_r0=3).write(
        tmp_path_factory.mktemp("sun")
    )[0]


@pytest.fixture
def wide(dock, viewer, sun, settle):
    viewer.open(sun, plugin=PLUGIN)
    widget = dock(ReconstructWidget, viewer)
    widget.start()
    settle(widget)
    return widget


def test_the_strength_is_live_and_the_script_gives_the_image(wide, sun, no_reading):
    live, frames = wide.viewer.layers["reconstruction"], wide.viewer.layers["object"]
    assert np.array_equal(live.data, reconstruct(sun).image) and np.array_equal(
        live.translate, frames.translate[1:]
    )
    assert wide.notes.toPlainText().startswith("✔") and "tiles" in wide.message.value
    no_reading()
    wide.knobs.strength.choose(0)
    assert np.array_equal(live.data, wide.result.stack) and not wide.knobs.page.content.enabled
    exec(wide.script(), names := {})
    assert np.array_equal(names["image"], live.data)
    wide.diagnostics.view.value = "Trust"
    assert np.array_equal(wide.diagnostics.picture.map.levels, wide.result.trust_map, equal_nan=True)


def test_a_star_that_is_opened_next_is_not_taken_for_its_reference(wide, files, settle):
    mosaic = wide.result
    wide.viewer.open(files[1], plugin=PLUGIN)
    settle(wide)
    assert wide.inputs.reference.value is None and wide.result is mosaic


def test_it_fills_in_and_can_be_cancelled(dock, viewer, sun, until, settle, monkeypatch):
    def held(*arguments, **keywords):
        for step in reduce(*arguments, **keywords):
            yield step
            assert cancelled.wait(60)

    cancelled = threading.Event()
    monkeypatch.setattr("napari_bispectrum.plugin.reduction.reduce", held)
    viewer.open(sun, plugin=PLUGIN)
    widget = dock(ReconstructWidget, viewer)
    widget.start()
    until(lambda: "reconstruction" in viewer.layers)
    widget.cancel()
    cancelled.set()
    settle(widget)
    assert viewer.layers["reconstruction"].data.shape == (80, 96) and widget.result is None
    assert not widget.save_button.enabled and "only the stack" in widget.message.value


def test_it_is_not_measured_and_can_be_taken_as_one_patch(wide, dock, settle):
    measuring = dock(MeasureWidget, wide.viewer)
    measuring.start()
    settle(measuring)
    assert "is a wide field" in measuring.message.value
    wide.inputs.tiles.value = "off"
    settle(wide)
    assert wide.result.verdict.status != "passed" and wide.knobs.page.content.enabled
    assert wide.diagnostics.view.value == "Power spectrum"


def test_colour_is_shown_compared_saved_and_reopened(dock, viewer, sun, tmp_path, settle):
    frames = fits.getdata(sun).astype(np.float32)
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames / frames.max()):
        Image.fromarray(np.uint8(frame[..., None] * (250, 160, 80))).save(
            tmp_path / "frames" / f"{number}.png"
        )
    viewer.open(tmp_path / "frames", plugin=PLUGIN)
    widget = dock(ReconstructWidget, viewer)
    widget.inputs.colour.value = widget.compare.blink.value = True
    widget.start()
    settle(widget)
    live = viewer.layers["reconstruction"]
    assert live.rgb and live.data.shape == (80, 96, 3) and live is widget.canvas.top
    widget.compare.other.value = "best frame"
    settle(widget.compare)
    frame, mean = (
        image[8:-8, 8:-8, 0] for image in (viewer.layers["best frame"].data, widget.result.aligned_mean)
    )
    assert np.corrcoef(frame.flat, mean.flat)[0, 1] > 0.8
    assert labelled_figure(widget.target).axes[0].images[0].get_array().shape == (80, 96, 3)
    widget.save(tmp_path / "colour.fits")
    (saved,) = viewer.open(tmp_path / "colour.fits", plugin=PLUGIN)
    settle(widget)
    assert saved.rgb and np.array_equal(saved.data, live.data) and saved.metadata["instrument"].top_down
    assert widget.notes.toPlainText().startswith("✔")
