"""Sample data, simulated on the spot."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_bispectrum.plugin.layers import LayerData, cube_layer
from napari_bispectrum.plugin.reader import prepare_window
from napari_bispectrum.simulation import Ellipse, simulate, simulate_wide_field

_ASTEROID = Ellipse(16, 10, angle=30, companions=[(22, -9, 4)])
#: The simulator, its scene and its options. The pair is three quarters of λ/D apart.
SAMPLES: dict[str, tuple[Any, Any, dict[str, Any]]] = {
    "binary": (simulate, "binary", {}),
    "satellite": (simulate, "satellite", {}),
    "cluster": (simulate, "cluster", {}),
    "close_pair": (simulate, [(1.3, 0.9, 0.5)], {"shape": 128, "frames": 200, "north_angle": 20}),
    "asteroid": (simulate, _ASTEROID, {"shape": 128, "frames": 200, "photons": 2e5}),
    "sun": (simulate_wide_field, "sun", {}),
}


def sample(key: str, progress: Callable[[int, int], object] | None = None) -> list[LayerData]:
    """Any reference star, hidden, and above it the frames of a scene."""
    prepare_window()
    simulator, scene, options = SAMPLES[key]
    simulation = simulator(scene, **options, progress=progress)
    arguments = ", ".join([repr(scene), *(f"{name}={value!r}" for name, value in options.items())])
    name, setup = key.replace("_", " "), f"{key} = {simulator.__name__}({arguments})"
    target = cube_layer(simulation.target, name, f"{key}.target", setup)
    if simulation.reference is None:
        return [target]
    reference = cube_layer(simulation.reference, f"{name} reference", f"{key}.reference", setup)
    reference[1]["visible"], reference[1]["metadata"]["is_sample"] = False, True
    target[1]["metadata"]["reference"] = reference[0]
    return [reference, target]


binary, satellite, cluster, close_pair, asteroid, sun = (partial(sample, key) for key in SAMPLES)
