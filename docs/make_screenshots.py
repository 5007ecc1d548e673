"""Make the manual's pictures of napari.

xvfb-run -a -s "-screen 0 1920x1200x24" python docs/make_screenshots.py
"""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from PIL import Image

from napari_bispectrum import simulate
from napari_bispectrum.io import describe

# The name, the scene, and the photons a frame.
NIGHT = [
    ("Star A", "binary", 3e4),
    ("Reference", "star", 3e4),
    ("Star B", "star", 1e4),
    ("Star C", "triple", 3e4),
]


def wait(is_done):
    """Run the interface until something is done and has been drawn."""
    from qtpy.QtCore import QEvent
    from qtpy.QtWidgets import QApplication

    deadline = time.monotonic() + 300
    rested = time.monotonic() + 1
    while time.monotonic() < rested:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.005)
        if time.monotonic() > deadline:
            raise TimeoutError("The widget did not finish.")
        if not is_done():
            rested = time.monotonic() + 1


def write_night(folder):
    folder.mkdir()
    for number, (name, scene, photons) in enumerate(NIGHT):
        cube = simulate(scene, photons=photons, north_angle=25, reference=False, seed=number).target
        role = "reference" if name == "Reference" else "object"
        observation = replace(
            cube.observation, target=name, role=role, time=f"2026-03-14T04:{5 * number:02}:00"
        )
        fits.writeto(folder / f"{number}.fits", np.asarray(cube), describe(cube.instrument, observation))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "images")
    parser.add_argument("--size", type=int, nargs=2, default=(1366, 768))
    parser.add_argument("--theme", default="dark")
    options = parser.parse_args()
    out = options.out.resolve()
    out.mkdir(exist_ok=True)

    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["NAPARI_CONFIG"] = f"{scratch}/settings.yaml"
        from napari_bispectrum.plugin.launch import open_viewer

        viewer = open_viewer([], [])
        viewer.theme = options.theme
        viewer.window.resize(*options.size)
        reconstruct, measure, watch = viewer.window.dock_widgets.values()

        def save(name):
            picture = Image.fromarray(viewer.window.screenshot(flash=False)[..., :3])
            picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(out / name, optimize=True)

        wait(lambda: not reconstruct.runner.is_busy)
        save("napari.png")

        viewer.open_sample("napari-bispectrum", "sun")
        reconstruct.inputs.keep.value = 80
        reconstruct.start()
        wait(lambda: not reconstruct.runner.is_busy)
        reconstruct.compare.other.value, reconstruct.diagnostics.view.value = "aligned mean", "Frames"
        wait(lambda: not reconstruct.compare.runner.is_busy)
        save("napari_sun.png")
        reconstruct.compare.other.value = None

        viewer.open_sample("napari-bispectrum", "asteroid")
        measure.native.parent().raise_()
        measure.start()
        wait(lambda: not measure.runner.is_busy)
        save("napari_measure.png")

        viewer.layers.clear()
        write_night(Path("tonight"))
        watch.native.parent().raise_()
        watch.folder.value = "tonight"
        watch.contrast.value, watch.contrast_at.value = "6", "0.5arcsec"
        watch.start()
        wait(lambda: sum(row.state == "done" for row in watch.rows) == len(NIGHT))
        watch.table.setCurrentCell(number := [row.target for row in watch.rows].index("Star C"), 0)
        watch.pick(number)
        wait(lambda: True)
        save("napari_watch.png")
        watch.cancel()
        wait(lambda: not watch.runner.is_busy)
        viewer.close()
        os.chdir(out)


if __name__ == "__main__":
    main()
