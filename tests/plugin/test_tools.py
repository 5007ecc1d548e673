"""Comparing, the ruler, the graph of the frames, and the pictures that are saved."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from napari_bispectrum import Instrument
from napari_bispectrum.frames import Fate
from napari_bispectrum.plugin.exports import labelled_figure
from napari_bispectrum.plugin.ruler import Line
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget

LEFT = Qt.MouseButton.LeftButton


def centroid(image):
    light = np.clip(image - 0.1 * image.max(), 0, None)
    return np.indices(image.shape).reshape(2, -1) @ light.ravel() / light.sum()


def test_the_aligned_mean_is_split_and_blinked_against_the_image(widget, settle):
    viewer, compare = widget.viewer, widget.compare
    live, mean = viewer.layers["reconstruction"], widget.result.aligned_mean
    compare.other.value = "aligned mean"
    settle(compare)
    other = viewer.layers["aligned mean"]
    assert np.array_equal(other.data, mean[:, : other.data.shape[1]]) and abs(other.data.shape[1] - 32) <= 1
    assert (
        np.array_equal(other.data_to_world((5, 7)), live.data_to_world((5, 7))) and widget.save_button.enabled
    )
    gain = float(viewer.canvas.overlays.text.text.split("×")[1].split()[0])
    live.contrast_limits, live.gamma = (10, 1000), 0.7
    assert other.contrast_limits == pytest.approx([10 / gain, 1000 / gain]) and other.gamma == 0.7

    compare.blink.value, seen = True, []
    for _ in range(2):
        seen.append((other.opacity, viewer.canvas.overlays.text.text.split()[0]))
        compare.comparison.blink()
    assert seen == [(1, "aligned"), (0, "reconstruction")] and other.data.shape == live.data.shape
    compare.other.value = None
    assert other not in viewer.layers and not viewer.canvas.overlays.text.visible


@pytest.fixture
def troubled(dock, viewer, pair, settle):
    """Frames far off centre in a larger array, on a pedestal, of which the eighth is blank."""
    frames = np.pad(np.asarray(pair.target, float), ((0, 0), (4, 30), (26, 2)), mode="wrap")
    frames[:, 68:], frames[:, :, :26] = frames[:, :1, 26:27], frames[:, :1, 26:27]
    frames[7] = np.median(frames)
    viewer.add_image(frames + 300, name="frames")
    widget = dock(ReconstructWidget, viewer)
    widget.start()
    settle(widget)
    return widget


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_the_best_frame_is_the_sharpest_and_lies_on_the_mean(troubled, settle):
    log, mean = troubled.result.spectra.frame_log, troubled.result.aligned_mean
    troubled.compare.blink.value, troubled.compare.other.value = True, "best frame"
    settle(troubled.compare)
    shown, raw = troubled.viewer.layers["best frame"].data, troubled.target.frames.data
    assert np.ptp(np.sort(shown, None)[-20:]) == pytest.approx(
        np.ptp(np.sort(raw[log.number[np.nanargmax(log.sharpness)]], None)[-20:]), rel=1e-4
    )
    assert centroid(shown) == pytest.approx(centroid(mean), abs=2.5)
    assert shown.sum() == pytest.approx(mean.sum(), rel=0.05)


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_the_graph_shows_a_frame_and_sets_how_many_are_kept(troubled, settle):
    troubled.diagnostics.view.value = "Frames"
    graph = troubled.diagnostics.graph
    graph.resize(330, 200)
    assert not graph.grab().isNull()
    QTest.mouseClick(graph, LEFT, pos=QPoint(round(graph.place_of(7)), 190))
    assert troubled.canvas.top.name == "frames" and troubled.viewer.dims.point[0] == 7
    assert troubled.message.value == "Frame 7 was left out as blank."

    QTest.mousePress(graph, LEFT, pos=QPoint(100, round(graph.height_of(100))))
    QTest.mouseMove(graph, end := QPoint(100, round(graph.height_of(40))))
    QTest.mouseRelease(graph, LEFT, pos=end)
    settle(troubled)
    assert (
        troubled.inputs.keep.value == pytest.approx(40, abs=6)
        and troubled.canvas.top.name == "reconstruction"
    )
    assert troubled.result.spectra.frames == np.sum(graph.log.fate == Fate.USED) == pytest.approx(24, abs=4)


def test_two_clicks_near_the_stars_give_their_separation_and_angle(widget, settle):
    diagnostics = widget.diagnostics
    diagnostics.measuring.value = True
    for place in ((0.007, -0.008), (-0.052, 0.098)):
        diagnostics.ruler.click(place)
    line = diagnostics.ruler.line
    # North is 30° counter-clockwise from up, and the companion 90° + atan(6/9) clockwise from up.
    assert line.length == pytest.approx(np.hypot(9, 6), abs=0.15)
    assert line.position_angle == pytest.approx(360 - 30 - 90 - np.degrees(np.arctan(6 / 9)), abs=1)
    plot = diagnostics.profile
    assert (
        plot.title.startswith("0.10")
        and diagnostics.view.value == "Line profile"
        and not plot.grab().isNull()
    )
    primary, companion = np.interp([0, line.length], plot.distances, plot.values)
    assert companion / primary == pytest.approx(10**-0.6, rel=0.2)
    widget.inputs.optics.edit("north_angle", "0")
    settle(widget)
    assert diagnostics.ruler.line is None and "ruler" not in widget.viewer.layers
    diagnostics.measuring.value = False
    assert len(widget.viewer.mouse_drag_callbacks) == 1


@pytest.mark.parametrize(
    ("instrument", "summary"),
    [
        (Instrument(), "4.0 px, north unknown"),
        (Instrument(pixel_scale=0.5, north_angle=0), "2″ (4.0 px) at PA 270.0°"),
        (Instrument(north_angle=0, mirrored=True), "4.0 px at PA 90.0°"),
    ],
)
def test_a_line_toward_higher_columns(instrument, summary):
    assert Line(np.array([[3.0, 1], [3, 5]]), instrument).summary == summary


def test_a_picture_has_16_bits_and_looks_as_on_screen(widget, tmp_path):
    image = widget.result.restored
    for name, read in (("image.tif", tifffile.imread), ("image.png", Image.open)):
        widget.save(tmp_path / name)
        saved = np.asarray(read(tmp_path / name))
        assert saved.dtype == np.uint16 and np.allclose(
            saved[::-1] / 65535, image.clip(0) / image.max(), atol=2e-5
        )


def test_a_figure_is_labelled_and_has_the_layer_s_stretch(widget, tmp_path):
    widget.target.frames.name, widget.target.image.gamma = "$a_b$", 0.8
    axes = labelled_figure(widget.target).axes[0]
    assert (axes.get_title(), axes.get_xlabel(), axes.images[0].norm.gamma) == ("$a_b$", "ΔRA (arcsec)", 0.8)
    widget.save_figure(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    widget.save_figure(tmp_path / "figure.doc")
    assert "Cannot tell the format" in widget.message.value
