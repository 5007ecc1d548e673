import numpy as np
import pytest

from napari_bispectrum.plugin.samples import SAMPLES
from napari_bispectrum.plugin.widgets.measure import MeasureWidget
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

PLUGIN = "napari-bispectrum"


def test_the_header_fills_the_optics_and_edits_act_without_reading(widget, settle, no_reading):
    optics = widget.inputs.optics
    assert (optics.boxes["pixel_scale"].value, optics.boxes["diameter"].value) == ("10 mas", "8.1 m")
    no_reading()
    optics.edit("pixel_scale", "0.009 arcsec")
    settle(widget)
    assert (
        widget.result.spectra.instrument.pixel_scale == 0.009 and optics.boxes["pixel_scale"].value == "9 mas"
    )
    assert [widget.viewer.layers[name].scale[-1] for name in ("object", "reconstruction")] == [0.009, 0.009]
    optics.edit("pixel_scale", "")
    settle(widget)
    assert widget.result.spectra.instrument.pixel_scale == 0.01


def test_impossible_optics_are_refused(dock, loaded):
    widget = dock(ReconstructWidget, loaded)
    for name, text in (("wavelength", "red"), ("diameter", "-1"), ("obstruction", "9")):
        widget.inputs.optics.edit(name, text)
        assert name in widget.message.value and not widget.inputs.optics.edits


def test_a_plain_array_gets_angles_and_a_compass_from_its_optics(dock, viewer, pair, settle):
    viewer.add_image(np.asarray(pair.target))
    widget = dock(ReconstructWidget, viewer)
    widget.start()
    settle(widget)
    assert "compass" not in viewer.layers and tuple(viewer.layers["reconstruction"].translate) == (0, 0)
    widget.inputs.optics.edit("pixel_scale", "10")
    widget.inputs.optics.edit("north_angle", "90")
    widget.inputs.optics.mirrored.value = True
    settle(widget)
    assert str(viewer.layers.extent.units[-1]) == "arcsecond"
    north, east = viewer.layers["compass"].data[-2:]
    assert np.sign(north.round()).tolist() == [0, -1] and np.sign(east.round()).tolist() == [1, 0]
    widget.inputs.optics.edit("pixel_scale", "")
    settle(widget)
    assert str(viewer.layers.extent.units[-1]) == "pixel" and viewer.layers["reconstruction"].scale[-1] == 1


def test_the_compass_stays_in_view(widget, until):
    compass, camera = widget.viewer.layers["compass"], widget.viewer.scene.camera
    camera.center, camera.zoom = (0, 0.1, 0.1), 20_000
    until(lambda: np.abs(compass.extent.world - 0.1).max() < 400 / 20_000)


def test_a_rectangle_limits_the_field(widget, settle):
    widget.inputs.draw_region()
    settle(widget)
    field = widget.viewer.layers["object field"]
    assert widget.viewer.layers["object"].visible and not widget.viewer.layers["reconstruction"].visible
    field.add_rectangles([[7.6, 3.5], [55.2, 900]])
    settle(widget)
    assert widget.target.reduction.request.options == {"crop": (4, 8, 60, 48)}
    live = widget.viewer.layers["reconstruction"]
    assert live.visible and live.data.shape == (48, 60)
    assert live.data_to_world((0, 0)) == pytest.approx(field.data_to_world((8, 4)))
    field.add_rectangles([[0, 0], [3, 3]])
    settle(widget)
    assert "Draw a larger one" in widget.message.value
    widget.viewer.layers.remove(field)
    settle(widget)
    assert live.data.shape == (64, 64)


def test_renaming_and_reordering_change_nothing(widget, settle):
    result, layers = widget.result, widget.viewer.layers
    layers["object"].name = "HD 1"
    layers.move(0, 2)
    settle(widget)
    assert widget.inputs.target.current_choice == "HD 1" and widget.result is result


def test_a_sample_goes_with_its_own_reference(dock, loaded, pair, monkeypatch):
    monkeypatch.setitem(SAMPLES, "binary", (lambda *_, **__: pair, "binary", {}))
    inputs = dock(ReconstructWidget, loaded).inputs
    inputs.reference.value = None
    loaded.open_sample(PLUGIN, "binary")
    assert (inputs.target.value.name, inputs.reference.value.name) == ("binary", "binary reference")
    inputs.target.value = loaded.layers["object"]
    assert inputs.reference.value is None


def test_open_buttons_load_files_into_their_place(dock, viewer, files, tmp_path, settle):
    widget = dock(ReconstructWidget, viewer)
    widget.pipeline.open([str(tmp_path / "absent.fits")], "target")
    settle(widget)
    assert "absent.fits" in widget.message.value
    # Each goes where it is asked to, whatever its header says it is.
    for path, role in ((files[1], "target"), (files[0], "reference")):
        widget.pipeline.open([str(path)], role)
        settle(widget)
    assert (widget.inputs.target.value.name, widget.inputs.reference.value.name) == ("reference", "object")
    assert [layer.name for layer in viewer.layers if layer.visible] == ["reference", "compass"]


def test_the_widgets_show_the_same_choices(dock, loaded, settle):
    first = dock(ReconstructWidget, loaded)
    first.inputs.reference.value = None
    second = dock(MeasureWidget, loaded)
    assert second.inputs.reference.value is None
    second.inputs.keep.value = 50
    second.inputs.optics.edit("wavelength", "800")
    settle(first, second)
    assert first.inputs.optics.boxes["wavelength"].value == "800 nm" and first.inputs.keep.value == 50
