"""A quick look at a result, beside the aligned mean of the same frames and with its verdict."""

from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from napari_bispectrum.errors import SettingError
from napari_bispectrum.io import atomic_write
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.mosaic.scales import richest_part
from napari_bispectrum.recovery import Reconstruction
from napari_bispectrum.report import text
from napari_bispectrum.report.images import SMALL, core_width, draw_sky, view_reach
from napari_bispectrum.report.page import DRAWING

# The side, in pixels, of the part of a mosaic that is magnified.
_MAGNIFIED = 160


def write_preview(
    path: str | PathLike[str], result: Reconstruction | Mosaic, *, overwrite: bool = False
) -> None:
    """Write a PNG of the aligned mean and ``result.restored``.

    One patch is shown north up, if north is known. A mosaic is shown as the frames are, with a magnified part and
    its maps of seeing and trust.
    """
    if Path(path).suffix.lower() != ".png":
        raise SettingError(f"A preview is a PNG file, which {path} is not. End its name in .png.")
    with atomic_write(path, overwrite=overwrite) as temporary, DRAWING:
        preview_figure(result).savefig(temporary, dpi=130)


def preview_figure(result: Reconstruction | Mosaic) -> Figure:
    if isinstance(result, Mosaic):
        figure, title = _mosaic_figure(result), result.observation.target or Path(result.name).name
    else:
        figure, title = _patch_figure(result), text.title(result.spectra)
    height = figure.get_figheight()
    figure.suptitle(title[:80], y=1 - 0.1 / height, weight="bold", parse_math=False).set_in_layout(False)
    if result.verdict is not None:
        colour = "0.3" if result.verdict.status == "passed" else "red"
        figure.text(
            0.5, 1 - 0.47 / height, f"Self-check: {result.verdict.summary}", color=colour, size=9, ha="center"
        )
    return figure


def _patch_figure(result: Reconstruction) -> Figure:
    spectra, mean = result.spectra, result.aligned_mean
    figure = Figure((9.4, 5.6))
    figure.subplots_adjust(left=0.08, right=0.985, bottom=0.085, top=0.82, wspace=0.06)
    blurred, sharp = figure.subplots(1, 2)
    # Wide enough for the object and for the core of its seeing disc.
    reach = min(max(view_reach(result.restored), core_width(spectra.long_exposure)), max(spectra.shape) / 2)
    draw_sky(blurred, mean, spectra.instrument, reach=reach).set_norm(Normalize(0, 1))
    draw_sky(sharp, result.restored, spectra.instrument, reach=reach)
    blurred.set_title(f"Aligned mean\n{spectra.frames} frames", size=10)
    sharp.set_title(f"Reconstruction\n{result.summary}", size=10)
    sharp.label_outer()
    return figure


def _mosaic_figure(mosaic: Mosaic) -> Figure:
    rows, columns = mosaic.image.shape[:2]
    tall = float(np.clip(5.6 * rows / columns, 2, 6.5))
    figure = Figure((12, tall + 4.8), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.6 / figure.get_figheight()))  # type: ignore[union-attr,call-arg]
    panels = figure.subplot_mosaic("aabb;cdef", height_ratios=[tall, 3])
    origin: Literal["upper", "lower"] = "upper" if mosaic.instrument.top_down else "lower"
    bottom, top = (rows - 0.5, -0.5) if origin == "upper" else (-0.5, rows - 0.5)
    part = richest_part(mosaic.stack, min(_MAGNIFIED, min(rows, columns) // 2))
    views = {"a": "Aligned mean of {} frames", "b": f"Mosaic: {mosaic.summary}", "c": "Mean, magnified"}
    for name, title in (views | {"d": "Mosaic, magnified"}).items():
        image, region = (
            mosaic.aligned_mean if name in "ac" else mosaic.image,
            np.s_[:, :] if name in "ab" else part,
        )
        low, high = np.percentile(mosaic.image[region], [0.05, 99.95])
        shown = np.clip((image - low) / (high - low or 1), 0, 1)
        panels[name].imshow(shown, "gray", vmin=0, vmax=1, origin=origin, interpolation="lanczos")
        panels[name].set_title(title.format(mosaic.frames), size=10)
        if name in "cd":
            ends = (part[0].start, part[0].stop - 1)
            panels[name].set(
                xlim=(part[1].start, part[1].stop - 1), ylim=ends[::-1] if origin == "upper" else ends
            )
    scale, unit = (
        (mosaic.instrument.pixel_scale, "arcsec") if mosaic.instrument.pixel_scale else (1, "pixels")
    )
    maps = {
        "e": (f"Seeing ({unit})", mosaic.seeing_map * scale, "magma_r", None),
        "f": ("Trust: signal's share of the detail", mosaic.trust_map, "viridis", Normalize(0, 1)),
    }
    for name, (title, values, colours, norm) in maps.items():
        shown = panels[name].imshow(
            values, colours, norm, origin=origin, extent=(-0.5, columns - 0.5, bottom, top)
        )
        panels[name].set_facecolor("0.8")
        panels[name].set_title(title, size=10)
        figure.colorbar(shown, shrink=0.7).ax.tick_params(labelsize=SMALL)
    for axes in panels.values():
        axes.tick_params(labelsize=SMALL)
    return figure
