"""A target owns its things, and the dock describes what is on top."""

import shutil

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum import estimate_spectra, reconstruct
from napari_bispectrum.plugin.widgets.measure import MeasureWidget
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

PLUGIN = "napari-bispectrum"
pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_a_second_target_starts_afresh_and_the_first_comes_back(
    widget, dock, other_files, settle, no_reading
):
    viewer, inputs, knobs = widget.viewer, widget.inputs, widget.knobs
    measuring = dock(MeasureWidget, viewer)
    knobs.regularizer.value = "tv"
    knobs.radius.choose(18)
    inputs.optics.edit("wavelength", "830")
    inputs.keep.value = 90
    inputs.draw_region()
    settle(widget)
    viewer.layers["object field"].add_rectangles([[4, 2], [59, 61]])
    measuring.start()
    settle(widget)
    first, found, shown = widget.result, measuring.measurement, visible(viewer)
    assert first.image.shape == (56, 60) and len(found.companions) == 1

    viewer.open(other_files[0], plugin=PLUGIN)
    settle(widget)
    assert inputs.target.value.name == "second" and "reference is not taken" in widget.message.value
    assert inputs.reference.value is inputs.region.value is widget.result is measuring.measurement is None
    assert (widget.target.options.given(), inputs.keep.value, inputs.optics.edits) == ({}, 100, {})
    assert knobs.regularizer.value is None and knobs.radius.auto.value
    widget.start()
    settle(widget)
    expected = reconstruct(estimate_spectra(other_files[0])).restored
    assert np.allclose(viewer.layers["reconstruction"].data, expected, atol=1e-4 * expected.max())
    assert np.array_equal(viewer.layers["object reconstruction"].data, first.restored)
    assert visible(viewer) == ["reconstruction", "compass"]

    no_reading()
    inputs.target.value = viewer.layers["object"]
    settle(widget)
    assert (
        widget.result is first and measuring.measurement is found and sorted(visible(viewer)) == sorted(shown)
    )
    assert (knobs.regularizer.value, knobs.radius.readout.value, inputs.keep.value) == ("tv", "18", 90)
    assert (inputs.reference.value.name, inputs.region.value.name) == ("reference", "object field")
    assert inputs.optics.boxes["wavelength"].value == "830 nm" and "second reconstruction" in viewer.layers
    knobs.alpha.choose(0.3)
    settle(widget)
    assert widget.result.alpha == 0.3 and widget.result.spectra.target_sums is first.spectra.target_sums


def test_a_reference_carries_over_if_it_suits(widget, files, tmp_path):
    widget.viewer.open(shutil.copy(files[0], tmp_path / "next.fits"), plugin=PLUGIN)
    assert (widget.inputs.target.value.name, widget.inputs.reference.value.name) == ("next", "reference")


def test_a_deleted_target_s_reference_is_not_forced_on_frames_without_a_header(widget, other_files, settle):
    widget.viewer.layers.remove("object")
    widget.viewer.add_image(fits.getdata(other_files[0]))
    settle(widget)
    assert widget.inputs.reference.value is None and "another size" in widget.message.value


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_new_reference_goes_to_the_target_that_it_suits(widget, other_files, settle, order):
    first = widget.target
    for which in order:
        widget.viewer.open(other_files[which], plugin=PLUGIN)
        settle(widget)
    assert (widget.target.name, widget.target.reference.name) == ("second", "second ref")
    assert first.reference.name == "reference" and widget.canvas.top.name == "second"


def test_a_reference_from_another_filter_is_passed_over_with_the_reason(
    dock, viewer, files, tmp_path, settle
):
    with fits.open(files[1]) as hdus:
        hdus[0].header["WAVELEN"] = 562
        hdus.writeto(tmp_path / "blue.fits")
    widget = dock(ReconstructWidget, viewer)
    viewer.open([tmp_path / "blue.fits", files[0]], plugin=PLUGIN)
    settle(widget)
    assert widget.inputs.reference.value is None and "562" in widget.message.value


def test_the_dock_follows_the_image_on_top(widget, other_files, settle):
    viewer, first = widget.viewer, widget.result
    widget.keep()
    viewer.open(other_files[0], plugin=PLUGIN)
    widget.start()
    settle(widget)
    kept = viewer.layers[f"object: {first.summary}"]
    assert not kept.visible
    kept.visible, viewer.layers["reconstruction"].visible = True, False
    settle(widget)
    assert widget.inputs.target.value.name == "object" and kept.name in widget.message.value
    north = viewer.layers["compass"].data[-2]
    assert np.degrees(np.arctan2(-north[1], north[0])) == pytest.approx(30)


def test_a_saved_image_on_top_is_named_and_a_knob_brings_the_live_one_back(widget, tmp_path, settle):
    widget.save(tmp_path / "saved.fits")
    widget.viewer.open(tmp_path / "saved.fits", plugin=PLUGIN)
    settle(widget)
    assert "On screen is “saved”" in widget.message.value and "passed" not in widget.message.value
    assert widget.notes.toPlainText().startswith("✔ Self-check passed")
    assert not widget.save_button.enabled and not widget.back_button.native.isHidden()
    widget.knobs.alpha.choose(1)
    settle(widget)
    assert (
        visible(widget.viewer) == ["reconstruction", "compass"]
        and "passed the self-check" in widget.message.value
    )
    assert widget.save_button.enabled and widget.back_button.native.isHidden()


def test_a_solve_does_not_follow_the_user_to_another_target(widget, endless, other_files, until, settle):
    first = widget.target
    endless()
    widget.knobs.alpha.choose(1)
    until(lambda: widget.result.stop_reason is None)
    widget.viewer.open(other_files[0], plugin=PLUGIN)
    settle(widget)
    assert widget.result is None and widget.canvas.top.name == "second"
    widget.inputs.target.value = first.frames
    assert "Stopped before the end" in widget.message.value


def test_a_widget_opened_again_finds_everything_as_it_was(widget, dock, settle):
    widget.knobs.alpha.choose(0.4)
    settle(widget)
    widget.shut()
    again = dock(ReconstructWidget, widget.viewer)
    assert again.result is widget.result and again.knobs.alpha.readout.value == "0.4"


def test_all_layers_can_be_cleared(widget, files, settle):
    widget.keep()
    widget.viewer.layers.clear()
    settle(widget)
    assert not widget.viewer.layers and widget.target is None and "Open a cube" in widget.message.value
