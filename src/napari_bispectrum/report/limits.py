"""The panel that shows the contrast curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from napari_bispectrum.measurement import Measurement

CURVE, COMPANION = "#1f6fb4", "#d9480f"


def draw_contrast(axes: Axes, measurement: Measurement) -> None:
    """Draw the 5σ limit, the region that it rules out, and the companions, numbered as in their table."""
    contrast, companions = measurement.contrast, measurement.companions
    scale = measurement.instrument.pixel_scale
    axes.set(xlabel=f"Separation ({'arcsec' if scale else 'pixels'})", ylabel="Δm (mag)")
    if not len(contrast):
        draw_nothing(axes, "No contrast curve: see the warnings")
        return
    separation, limit = contrast["separation_px"].value * (scale or 1), contrast["delta_mag"].value
    axes.plot(separation, limit, color=CURVE, linewidth=1.4, label="5σ limit")
    axes.fill_between(separation, 0, limit, color=CURVE, alpha=0.12, linewidth=0)
    if len(companions):
        distance = np.hypot(companions["dx"].value, companions["dy"].value) * (scale or 1)
        depth, error = companions["delta_mag"].value, companions["delta_mag_err"].value
        style: dict = {"color": COMPANION, "markersize": 4, "linewidth": 0.8, "label": "Companions"}
        axes.errorbar(distance, depth, error, fmt="o", **style)[0].set_clip_on(False)
        for number, place in enumerate(zip(distance, depth, strict=True), 1):
            axes.annotate(str(number), place, (4, -8), textcoords="offset points", color=COMPANION, size=8)
        limit = np.append(limit, depth)
    axes.set(xscale="log", ylim=(1.1 * limit.max() + 0.3, 0))
    # Plain numbers read better than powers of ten, and mathtext cannot be shared between threads.
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    draw_legend(axes)


def draw_legend(axes: Axes) -> None:
    """A faint grid, and the legend in one line above the panel."""
    axes.grid(alpha=0.25, linewidth=0.5)
    style: dict = {
        "frameon": False,
        "fontsize": 8,
        "borderaxespad": 0,
        "handlelength": 1.2,
        "columnspacing": 1,
    }
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, handletextpad=0.4, **style)


def draw_nothing(axes: Axes, words: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)
