import subprocess
import sys
from contextlib import suppress

import napari
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QScrollArea

from napari_bispectrum.plugin.launch import open_viewer
from napari_bispectrum.plugin.reader import read_layers

PLUGIN = "napari-bispectrum"


@pytest.fixture
def closing(qapp, until, workers):
    yield
    with suppress(RuntimeError):
        napari.Viewer.close_all()
    until(lambda: not workers())


@pytest.fixture
def window(files, settle, closing):
    """What `bispectrum gui` opens, with its first image."""
    viewer = open_viewer(*map(read_layers, files))
    widget = viewer.window.dock_widgets["Reconstruct (Bispectrum)"]
    settle(widget)
    return viewer, widget


def test_from_fits_files_to_a_saved_image(files, settle, tmp_path, closing):
    viewer = napari.Viewer()
    for path in files:
        viewer.open(path, plugin=PLUGIN)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Reconstruct")
    QTest.mouseClick(widget.start_button.native, Qt.MouseButton.LeftButton)
    settle(widget)
    widget.knobs.alpha.readout.native.selectAll()
    QTest.keyClicks(widget.knobs.alpha.readout.native, "0.25\r")
    settle(widget)

    def answer():
        dialog = QApplication.activeModalWidget()
        dialog.findChild(QLineEdit).setText(str(tmp_path / "image"))
        QFileDialog.accept(dialog)

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    QTimer.singleShot(200, answer)
    QTest.mouseClick(widget.save_button.native, Qt.MouseButton.LeftButton)
    image, header = fits.getdata(tmp_path / "image.fits", header=True)
    assert header["ALPHA"] == 0.25 and WCS(header).has_celestial and np.allclose(image, widget.result.image)


def test_the_companion_is_drawn_below_and_right_of_the_primary(window):
    viewer, _ = window
    viewer.layers["compass"].visible = viewer.canvas.overlays.scale_bar.visible = False
    screen = viewer.screenshot(flash=False)[..., :3].sum(axis=-1)
    step = 0.01 * viewer.scene.camera.zoom * screen.shape[0] / viewer.canvas.size[0]
    middle = np.array(screen.shape) // 2
    here, flipped = (screen[*(middle + step * np.array([rows, 9])).astype(int)] for rows in (6, -6))
    assert screen[*middle] > here > 200 > flipped


def test_a_rectangle_dragged_with_the_mouse_limits_the_field(window, pause, settle):
    viewer, widget = window
    widget.inputs.draw_region()
    settle(widget)
    pause(100)
    canvas = viewer.window._qt_viewer.canvas.native
    middle, reach = canvas.rect().center(), int(0.24 * viewer.scene.camera.zoom)
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=middle - QPoint(reach, reach))
    for share in (0, 1):
        QTest.mouseMove(canvas, middle + QPoint(reach, reach) * share)
        pause(50)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=middle + QPoint(reach, reach))
    settle(widget)
    assert viewer.layers["reconstruction"].data.shape == pytest.approx((48, 48), abs=1)


def test_every_widget_fits_a_small_screen(window, pause, settle):
    viewer, _ = window
    viewer.window.resize(1366, 768)
    for name, widget in viewer.window.dock_widgets.items():
        widget.native.parent().raise_()
        if name.startswith("Measure"):
            widget.start()
            settle(widget)
        pause(100)
        scroll = widget.native.findChild(QScrollArea)
        assert scroll.widget().width() <= scroll.viewport().width(), name
        assert scroll.verticalScrollBar().maximum() == 0, name
    assert viewer.window.geometry()[2:] == (1366, 768)


@pytest.mark.parametrize("closed", ["dock", "viewer"])
def test_closing_in_mid_solve_leaves_no_worker(window, endless, until, workers, pause, closed):
    viewer, widget = window
    endless()
    widget.knobs.alpha.choose(1)
    until(lambda: widget.result.stop_reason is None)
    if closed == "dock":
        widget.native.parent().destroyOnClose()
    else:
        viewer.close()
    until(lambda: not workers())
    pause(200)  # Any error in what is left of the widget would be raised here.


def test_the_command_opens_files_and_exits_while_it_works(files, tmp_path):
    script = f"""
import napari
from qtpy.QtCore import QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from napari_bispectrum.cli import main

def leave():
    docks = napari.current_viewer().window.dock_widgets
    if docks["Reconstruct (Bispectrum)"].result is None:
        return QTimer.singleShot(20, leave)
    docks["Watch (Bispectrum)"].folder.value = {str(tmp_path)!r}
    docks["Watch (Bispectrum)"].start()
    print(docks["Reconstruct (Bispectrum)"].result.spectra)
    QTimer.singleShot(300, lambda: QApplication.exit(0))

run = napari.run
napari.run = lambda: (leave(), run())
raise SystemExit(main(["gui", *{list(map(str, files))!r}]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "with a reference" in done.stdout and "Traceback" not in done.stderr, (
        done.stderr
    )
