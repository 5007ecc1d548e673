"""The panel that shows the fitted model over the measured visibilities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from napari_bispectrum.measurement import Measurement
from napari_bispectrum.report.limits import COMPANION, CURVE, draw_legend, draw_nothing

# Points whose error is more than this part of a point's power would only hide the others.
NOISIEST = 0.4


def draw_visibilities(axes: Axes, measurement: Measurement) -> None:
    """Draw the squared visibility and the fitted model. A disc's faint rings get a stretched scale."""
    table, scale = measurement.visibilities, measurement.instrument.pixel_scale
    axes.set_ylabel("Squared visibility")
    if table is None:
        draw_nothing(axes, "No fit: see the warnings")
        return
    axes.set_xlabel(f"Cycles/{'arcsec' if scale else 'pixel'} {table.meta['axis']}")
    frequency = table["frequency_px"].value / (scale or 1)
    measured, error, model = (np.asarray(table[name]) for name in table.colnames[2:])
    shown = error < max(NOISIEST, np.median(error))
    style: dict = {"color": CURVE, "markersize": 2.2, "linewidth": 0.6, "label": "Measured"}
    axes.errorbar(frequency[shown], measured[shown], error[shown], fmt="o", **style)
    count = len(measurement.companions)
    name = ("Point", "Pair", f"{count + 1} stars")[min(count, 2)]
    if measurement.shape is not None:
        name = "Disc" if measurement.to_dict()["shape"]["angle"] is None else "Ellipse"
        axes.set_yscale("asinh", linear_width=0.002)
        axes.yaxis.set(
            major_locator=FixedLocator([0, 0.01, 0.1, 1]),
            major_formatter=StrMethodFormatter("{x:g}"),
            minor_locator=NullLocator(),
        )
    axes.plot(frequency, model, color=COMPANION, linewidth=1.1, label=name, zorder=1)
    low, high = (-0.003, 1.5) if measurement.shape is not None else (-0.08, 1.3)
    axes.set(xlim=(0, 1.02 * frequency.max()), ylim=(low, high))
    draw_legend(axes)
