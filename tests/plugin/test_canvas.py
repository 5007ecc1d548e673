"""The way up, the compass, the scale and the frames follow the image on top."""

import numpy as np
import pytest

from napari_bispectrum import read_cube
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

PLUGIN = "napari-bispectrum"


@pytest.fixture
def canvas(viewer):
    return Canvas.of(viewer)


def state(canvas):
    canvas.flush()
    viewer = canvas.viewer
    return str(viewer.scene.camera.orientation2d[0]), str(viewer.layers.units[-1]), "compass" in viewer.layers


def test_each_image_gets_its_own_way_up_unit_and_compass(canvas, viewer, files, tmp_path, write_video):
    photo = viewer.add_image(np.zeros((30, 40)), scale=(2, 2), units=("um", "um"))
    assert state(canvas) == ("down", "micrometer", False) and not viewer.canvas.overlays.scale_bar.visible
    (cube,) = viewer.open(files[0], plugin=PLUGIN)
    assert state(canvas) == ("up", "arcsecond", True) and viewer.canvas.overlays.scale_bar.visible
    (video,) = viewer.open(write_video(np.zeros((3, 16, 16), np.uint8), tmp_path / "a.avi"), plugin=PLUGIN)
    assert state(canvas) == ("down", "pixel", False) and video.scale[-1] == 1
    assert not cube.visible  # It would show around the video.
    cube.visible, video.visible = True, False
    assert state(canvas) == ("up", "arcsecond", True)
    assert cube.data_to_world((0, 32, 42)) == pytest.approx((0, 0, 0.1))
    for layer in (cube, video):
        viewer.layers.remove(layer)
    assert state(canvas) == ("down", "micrometer", False) and tuple(photo.scale) == (2, 2)
    assert not viewer.canvas.overlays.scale_bar.visible and not photo.metadata


def test_a_hidden_layer_without_units_leaves_the_scale_bar_alone(canvas, loaded, tmp_path):
    plain = loaded.add_image(np.eye(8), visible=False)
    assert str(loaded.layers.units[-1]) == "arcsecond"  # At once, before napari could warn.
    plain.save(tmp_path / "plain.fits", plugin=PLUGIN)
    assert read_cube(tmp_path / "plain.fits").instrument.pixel_scale is None


def test_layers_that_borrow_a_unit_stay_in_register(canvas, viewer, files):
    image = viewer.add_image(np.eye(8), scale=(3, 3), translate=(5, 7))
    points = viewer.add_points([image.data_to_world((2, 6))])
    viewer.open(files[0], plugin=PLUGIN)
    assert points.data_to_world(points.data[0]) == pytest.approx(image.data_to_world((2, 6)))


def test_a_short_cube_after_a_long_one_is_never_beyond_its_end(dock, loaded, other_files, settle):
    widget = dock(ReconstructWidget, loaded)
    loaded.dims.set_current_step(0, 50)
    (short,) = loaded.open(other_files[0], plugin=PLUGIN)
    widget.inputs.draw_region()
    settle(widget)
    assert widget.canvas.top is short and loaded.dims.point[0] == 23 and loaded.dims.nsteps[0] == 24
    widget.inputs.target.value = loaded.layers["object"]
    assert loaded.dims.nsteps[0] == 60


def test_opening_a_widget_moves_nothing(canvas, viewer, pair, dock, settle):
    viewer.add_image(np.asarray(pair.target))
    before = viewer.scene.camera.model_dump()
    settle(dock(ReconstructWidget, viewer))
    assert viewer.scene.camera.model_dump() == before
