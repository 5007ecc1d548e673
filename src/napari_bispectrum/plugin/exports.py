"""The live image as a file: FITS, a 16-bit picture, or a labelled figure."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_bispectrum.errors import SettingError
from napari_bispectrum.io import atomic_write, check_output
from napari_bispectrum.plugin.target import Target

FIGURE_SUFFIXES = (".pdf", ".png", ".svg")


def save_image(target: Target, path: str | Path, *, overwrite: bool) -> None:
    """Write a 16-bit picture if the name ends as one does, and FITS otherwise."""
    assert target.outcome is not None
    check_output(path, overwrite=overwrite, inputs=target.image.metadata["paths"])
    target.outcome.result.write(path, overwrite=overwrite)


def save_figure(target: Target, path: str | Path, *, overwrite: bool) -> None:
    from napari_bispectrum.report.page import DRAWING

    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise SettingError(f"Cannot tell the format of {path}. End its name in {', '.join(FIGURE_SUFFIXES)}.")
    check_output(path, overwrite=overwrite, inputs=target.image.metadata["paths"])
    with atomic_write(path, overwrite=overwrite) as temporary, DRAWING:
        labelled_figure(target).savefig(temporary, dpi=200, bbox_inches="tight")


def labelled_figure(target: Target) -> Any:
    """The image in its layer's colours, north up if that is known, with axes, compass and colour bar."""
    from matplotlib.colors import ListedColormap, PowerNorm
    from matplotlib.figure import Figure

    from napari_bispectrum.report import draw_sky

    assert target.outcome is not None
    layer, result = target.image, target.outcome.result
    image, instrument = result.restored, layer.metadata["instrument"]
    figure = Figure((6.4, 5.9), layout="constrained")
    axes = figure.add_subplot()
    companions = None if target.measurement is None else target.measurement.companions
    grey = np.atleast_3d(image).mean(axis=2)
    # A wide field is shown whole, however it is turned.
    turn = np.radians(instrument.north_angle or 0)
    halves = np.abs([[np.sin(turn), np.cos(turn)], [np.cos(turn), np.sin(turn)]]) @ grey.shape / 2
    shown = draw_sky(axes, grey, instrument, companions, reach=halves.max() if target.is_wide else None)
    if instrument.top_down and instrument.north_angle is None:
        axes.invert_yaxis()
    if layer.rgb:
        shown.set_data(np.interp(image, layer.contrast_limits, (0, 1)) ** layer.gamma)
    else:
        low, high = np.array(layer.contrast_limits) / (image.max() if image.max() > 0 else 1)
        colours = ListedColormap(layer.colormap.map(np.linspace(0, 1, 256)))
        shown.set(cmap=colours, norm=PowerNorm(layer.gamma, low, high))
        figure.colorbar(
            shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Brightness, as a share of the peak"
        )
    axes.set_title(target.name, weight="bold", parse_math=False)
    verdict = f"Self-check {result.verdict.status}" if result.verdict else "Stopped before the end"
    figure.supxlabel(f"{verdict}. Settings: {result.summary}.", size=8, parse_math=False)
    return figure
