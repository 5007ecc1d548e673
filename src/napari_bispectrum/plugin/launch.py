"""A viewer with the widgets docked and the frames loaded."""

from functools import partial
from typing import Any

import napari
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from napari_bispectrum.plugin.layers import LayerData
from napari_bispectrum.plugin.pipeline import Pipeline
from napari_bispectrum.plugin.samples import sample
from napari_bispectrum.plugin.targets import is_frames
from napari_bispectrum.plugin.widgets.measure import MeasureWidget
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget
from napari_bispectrum.plugin.widgets.watch import WatchWidget

_ROOMY = (1366, 768)


def open_viewer(target: list[LayerData], reference: list[LayerData]) -> Any:
    """Open a window and start on the target, or on a sample if there is none."""
    viewer = napari.Viewer(title="Bispectrum")
    screen = QApplication.primaryScreen().availableSize()
    width, height = map(max, viewer.window.geometry()[2:], _ROOMY)
    viewer.window.resize(min(width, screen.width()), min(height, screen.height()))
    kinds = {"Reconstruct": ReconstructWidget, "Measure": MeasureWidget, "Watch": WatchWidget}
    # Named as the Plugins menu names them, so that it shows these and does not make others.
    first, *_ = (
        viewer.window.add_dock_widget(kind(viewer), name=f"{name} (Bispectrum)", area="right", tabify=True)
        for name, kind in kinds.items()
    )
    QTimer.singleShot(0, first.raise_)
    pipeline = Pipeline.of(viewer)
    if not target:
        pipeline.load("Simulating a satellite…", partial(sample, "satellite"))
        return viewer
    stars, frames = (
        [viewer.add_layer(Layer.create(*one)) for one in layers] for layers in (reference, target)
    )
    if is_frames(frames[-1]):
        pipeline.targets.choose(frames[-1])
        pipeline.targets.assign("reference", stars[-1] if stars else None)
        pipeline.start()
    return viewer
