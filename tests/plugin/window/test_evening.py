"""An evening in a real window, judged by the pixels of its canvas."""

import napari
import numpy as np
import pytest
from napari.utils.notifications import notification_manager

from napari_bispectrum import read_cube, reconstruct
from napari_bispectrum.simulation import simulate_wide_field

PLUGIN = "napari-bispectrum"
pytestmark = pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
COMPASS = (0x7F, 0xDB, 0xFF)


class Screen:
    """A screenshot of the canvas, read without asking the viewer which way up it is."""

    def __init__(self, viewer, *, top_down):
        self.pixels = viewer.screenshot(flash=False)[..., :3].astype(int)
        self.camera, self.down = viewer.scene.camera, 1 if top_down else -1
        self.zoom = self.camera.zoom * len(self.pixels) / viewer.canvas.size[0]

    def place_of(self, world):
        offsets = (np.asarray(world) - self.camera.center[-2:]) * self.zoom * (self.down, 1)
        return (offsets + np.array(self.pixels.shape[:2]) / 2).astype(int)

    def likeness(self, image, layer):
        """The share of an image that is on screen in the place and the colours of a layer."""
        indices = np.indices(image.shape).reshape(2, -1).T
        places = self.place_of(layer.translate[-2:] + indices * layer.scale[-2:])
        seen = ((places >= 0) & (places < self.pixels.shape[:2])).all(axis=1)
        levels = np.interp(image.ravel()[seen], layer.contrast_limits, (0, 1)) ** layer.gamma
        expected = 255 * layer.colormap.map(levels)[:, :3]
        shown = self.pixels[*places[seen].T]
        is_clear = np.abs(shown - expected).max(axis=1) < 12
        # Black sky matches anything, so only what is lit counts.
        return is_clear[levels > 0.15].mean()

    def has_arm(self, foot, angle):
        """Whether the compass has an arm at this angle, counter-clockwise from up on the screen."""
        row, column = foot - np.round(
            28 * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        ).astype(int)
        patch = self.pixels[row - 3 : row + 4, column - 3 : column + 4]
        return (np.abs(patch - COMPASS).max(axis=-1) < 30).any()


@pytest.fixture
def check(pause):
    def showing(viewer, name, image, *, top_down=False, north=None, east=None, unit="arcsecond"):
        pause(200)  # The compass catches up.
        screen, layer = Screen(viewer, top_down=top_down), viewer.layers[name]
        right, *flipped = (screen.likeness(each, layer) for each in (image, image[::-1], image[:, ::-1]))
        assert right > max(0.9, 0.15 + max(flipped)), f"{name} is not on screen the right way up"
        assert viewer.canvas.overlays.scale_bar.visible and str(viewer.layers.units[-1]) == unit
        assert ("compass" in viewer.layers) == (north is not None)
        if north is not None:
            foot = screen.place_of(viewer.layers["compass"].translate)
            arms = [screen.has_arm(foot, angle) for angle in (north, east, north + 180, east + 180)]
            assert arms == [True, True, False, False]
        assert not [one.message for one in notification_manager.records if "units" in one.message]

    return showing


@pytest.fixture
def video(tmp_path, write_video):
    frames = np.asarray(simulate_wide_field("ground", frames=16, shape=(96, 128), d_over_r0=3).target, float)
    return write_video((250 * frames / frames.max()).astype(np.uint8), tmp_path / "street.avi")


def test_an_evening(files, other_files, video, tmp_path, check, settle, closing):
    first, second, street = (
        {"north": 30, "east": 120},
        {"north": 200, "east": 110},
        {"top_down": True, "unit": "pixel"},
    )
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)

    def frame(path):
        return read_cube(path)[round(viewer.dims.point[0])]

    viewer.open(files[::-1], plugin=PLUGIN)
    check(viewer, "object", frame(files[0]), **first)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Reconstruct")
    check(viewer, "object", frame(files[0]), **first)
    widget.start()
    settle(widget)
    pair = reconstruct(*files).restored
    check(viewer, "reconstruction", pair, **first)
    widget.keep()
    kept = widget.target.kept[0]
    widget.save(tmp_path / "pair.fits")
    widget.knobs.regularizer.value = "gradient"
    widget.knobs.radius.choose(14)
    settle(widget)
    blurred = widget.result.restored
    check(viewer, "reconstruction", blurred, **first)

    # Another telescope, with fewer and smaller frames.
    viewer.open(other_files[0], plugin=PLUGIN)
    settle(widget)
    check(viewer, "second", frame(other_files[0]), **second)
    widget.start()
    settle(widget)
    other = reconstruct(other_files[0]).restored
    check(viewer, "reconstruction", other, **second)

    # A video of a wide field, without optics.
    widget.pipeline.open([str(video)], "target")
    settle(widget)
    check(viewer, "street", frame(video), **street)
    widget.start()
    settle(widget)
    mosaic = reconstruct(video).restored
    check(viewer, "reconstruction", mosaic, **street)
    widget.save(tmp_path / "mosaic.fits")

    # A saved image is named for what it is, and gives way when a knob is turned.
    viewer.open(tmp_path / "pair.fits", plugin=PLUGIN)
    check(viewer, "pair", pair, **first)
    assert "“pair”" in widget.message.value
    widget.knobs.strength.choose(0.5)
    settle(widget)
    check(viewer, "reconstruction", reconstruct(video, strength=0.5).restored, **street)

    widget.inputs.target.value = viewer.layers["second"]
    check(viewer, "reconstruction", other, **second)
    widget.inputs.target.value = viewer.layers["object"]
    check(viewer, "reconstruction", blurred, **first)
    assert (widget.knobs.regularizer.value, widget.inputs.reference.value.name) == ("gradient", "reference")
    viewer.layers["reconstruction"].visible, kept.visible = False, True
    check(viewer, kept.name, pair, **first)
    viewer.close()

    # The next day, in plain napari.
    viewer = napari.Viewer()
    viewer.open(tmp_path / "mosaic.fits", plugin=PLUGIN)
    check(viewer, "mosaic", mosaic, **street)
    viewer.open(tmp_path / "pair.fits", plugin=PLUGIN)
    check(viewer, "pair", pair, **first)
