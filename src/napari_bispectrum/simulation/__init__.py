"""Simulated speckle observations.

`simulate` does it all. Its two stages are here too, so that one `PointSpread` can serve several calls
of `expose`.
"""

from napari_bispectrum.simulation.conditions import Conditions
from napari_bispectrum.simulation.detector import DETECTORS, Detector
from napari_bispectrum.simulation.ellipse import Ellipse
from napari_bispectrum.simulation.exposure import Tracking, expose
from napari_bispectrum.simulation.landscapes import WIDE_SCENES
from napari_bispectrum.simulation.observation import Simulation, simulate
from napari_bispectrum.simulation.optics import PointSpread
from napari_bispectrum.simulation.recording import Recording
from napari_bispectrum.simulation.scenes import SCENES, Scene, make_scene
from napari_bispectrum.simulation.wide_field import simulate_wide_field

__all__ = [
    "DETECTORS",
    "SCENES",
    "WIDE_SCENES",
    "Conditions",
    "Detector",
    "Ellipse",
    "PointSpread",
    "Recording",
    "Scene",
    "Simulation",
    "Tracking",
    "expose",
    "make_scene",
    "simulate",
    "simulate_wide_field",
]
