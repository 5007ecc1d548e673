import subprocess
import sys

import napari
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from napari._app_model import get_app_model
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QScrollArea

from napari_bispectrum import simulate
from napari_bispectrum.plugin.launch import open_viewer
from napari_bispectrum.plugin.reader import read_layers

PLUGIN = "napari-bispectrum"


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


def test_the_mouse_draws_a_field_and_a_ruler(window, pause, settle):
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

    widget.diagnostics.measuring.value = True
    for offset in (QPoint(), QPoint(9, 6) * (0.01 * viewer.scene.camera.zoom)):
        QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=middle + offset)
        pause(500)  # Or it would be a double click.
    assert widget.diagnostics.ruler.line.position_angle == pytest.approx(206.3, abs=1)


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_widgets_from_the_menu_share_one_dock_that_fits_a_small_screen(tmp_path, pause, settle, closing):
    # Two companions make the widest table, and too few frames make warnings.
    made = simulate([(9, -6, 1), (-12, 4, 1.5)], frames=12, shape=64, d_over_r0=6, north_angle=30)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open(made.write(tmp_path)[:2], plugin=PLUGIN)
    for name in ("watch", "reconstruct", "measure"):
        get_app_model().commands.execute_command(f"{PLUGIN}.{name}").result()
    docks = viewer.window.dock_widgets
    measuring = docks["Measure (Bispectrum)"]
    measuring.start()
    settle(measuring)
    assert docks["Reconstruct (Bispectrum)"].result.spectra.frames == 12 and measuring.notes.isVisible()
    assert measuring.table.rowCount() == 2 and measuring.table.horizontalScrollBar().maximum() == 0
    places = set()
    for name, widget in docks.items():
        widget.native.parent().raise_()
        pause(100)
        places.add(widget.native.parent().geometry().getRect())
        scroll = widget.native.findChild(QScrollArea)
        assert scroll.widget().width() <= scroll.viewport().width(), name
        assert scroll.verticalScrollBar().maximum() == 0, name
    assert len(docks) == 3 and len(places) == 1 and viewer.window.geometry()[2:] == (1366, 768)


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
