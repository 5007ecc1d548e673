"""Each script is run, and must give the pixels on screen."""

import numpy as np
import pytest

from napari_bispectrum import estimate_spectra
from napari_bispectrum.plugin.samples import SAMPLES
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

PLUGIN = "napari-bispectrum"
pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


@pytest.fixture
def check(qapp, settle, monkeypatch):
    def run(widget):
        settle(widget)
        monkeypatch.setattr("napari.current_viewer", lambda: widget.viewer)
        widget.copy_button.native.click()
        script, names = qapp.clipboard().text(), {}
        exec(script, names)
        shown = widget.viewer.layers["reconstruction"].data
        np.testing.assert_allclose(names["image"], shown, rtol=0, atol=1e-5 * shown.max())
        assert names["result"].header().get("PIXSCALE") == widget.target.instrument.pixel_scale
        assert names["result"].header().get("NORTHANG") == widget.target.instrument.north_angle
        return script

    return run


def test_files_after_several_knobs(widget, check, settle):
    assert "start=" not in check(widget)
    widget.knobs.alpha.choose(2)
    settle(widget)
    widget.knobs.objective.value = "e2-image"
    widget.knobs.radius.choose(20)
    assert "napari." not in check(widget)
    widget.start_button.native.click()
    assert "start=" not in check(widget)


def test_an_image_that_was_cancelled_on_the_way(widget, endless, until, check):
    widget.viewer.layers.remove("reconstruction")
    endless()
    widget.start_button.native.click()
    until(lambda: widget.result is not None)
    widget.cancel()
    assert "max_iterations=1" in check(widget)
    widget.knobs.alpha.choose(0.5)
    check(widget)


def test_crop_selection_and_optics_edited_before_and_after_reading(dock, loaded, settle, check):
    widget = dock(ReconstructWidget, loaded)
    widget.inputs.optics.edit("diameter", "8")
    widget.inputs.keep.value = 80
    widget.inputs.draw_region()
    settle(widget)
    loaded.layers["object field"].add_rectangles([[4, 2], [59, 61]])
    widget.start()
    settle(widget)
    widget.inputs.optics.edit("north_angle", "45")
    script = check(widget)
    assert all(
        part in script for part in ("diameter='8 m'", "crop=(2, 4, 60, 56)", "with_optics(north_angle=")
    )


def test_arrays_in_the_viewer(dock, viewer, pair, settle, check):
    frames = viewer.add_image(np.asarray(pair.target))
    viewer.add_image(np.asarray(pair.reference), name="psf")
    widget = dock(ReconstructWidget, viewer)
    widget.inputs.dark.value = viewer.add_image(np.full((64, 64), 3.0), name="dark")
    widget.inputs.optics.edit("pixel_scale", "10")
    widget.start()
    settle(widget)
    frames.name = 'Barnard\'s "star"\n'
    assert "dark=dark" in check(widget)


def test_a_file_s_layer_whose_data_was_replaced(widget, check):
    layer = widget.viewer.layers["object"]
    layer.data = layer.data[:30]
    assert "viewer.layers['object']" in check(widget) and widget.result.spectra.frames == 30


def test_saved_spectra(dock, viewer, files, tmp_path, check):
    estimate_spectra(*files).write(tmp_path / "spectra.fits")
    viewer.open(tmp_path / "spectra.fits", plugin=PLUGIN)
    widget = dock(ReconstructWidget, viewer)
    widget.inputs.optics.edit("north_angle", "10")
    widget.start()
    assert "read_spectra(" in check(widget)


@pytest.mark.parametrize("key", ["asteroid", "sun"])
def test_a_sample(dock, viewer, check, monkeypatch, key):
    monkeypatch.setitem(SAMPLES, key, (*SAMPLES[key][:2], {"shape": 64, "frames": 12, "d_over_r0": 4}))
    viewer.open_sample(PLUGIN, key)
    widget = dock(ReconstructWidget, viewer)
    widget.start()
    assert check(widget).count("= simulate") == 1
