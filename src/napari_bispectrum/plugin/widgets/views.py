"""The small pictures that explain an image."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.plugin.widgets.plots import Map
from napari_bispectrum.recovery import Reconstruction
from napari_bispectrum.report.images import view_reach


class View(NamedTuple):
    draw: Callable[[Any], Map]
    about: str
    is_fourier: bool = False
    #: Whether it changes with every iterate, and not only with the spectra.
    is_live: bool = False


def _power(result: Reconstruction) -> Map:
    power = result.calibration.power_spectrum
    if result.is_stars:  # The fringes of stars are best seen as they are.
        top = 1.5 * np.percentile(power[power > 0], 80)
        return Map(power / top, "gray", ("0", f"{top:.2g}"))
    return Map(1 + np.log10(np.maximum(gaussian_filter(power, 0.8), 1e-9)) / 5, "gray", ("10⁻⁵", "1"))


def _long_exposure(result: Reconstruction) -> Map:
    image = result.spectra.long_exposure
    return Map(image / image.max(), "inferno", ("0", f"{image.max():.3g}"))


def _autocorrelation(result: Reconstruction) -> Map:
    whole = result.calibration.autocorrelation
    middle = len(whole) // 2
    reach = min(round(1.5 * view_reach(result.restored)), middle)
    around = slice(middle - reach, middle + reach)
    return Map(np.sqrt(np.maximum(whole[around, around], 0)), "inferno", ("0", "1"))


def _phase(result: Reconstruction) -> Map:
    """Over the range that it has, which for a faint companion is a few degrees."""
    phase = np.degrees(result.phase)
    reach = max(np.ceil(np.nanpercentile(np.abs(phase), 99)), 1)
    reach, colormap = (180, "twilight") if reach > 120 else (reach, "coolwarm")
    return Map(phase / (2 * reach) + 0.5, colormap, (f"−{reach:.0f}°", f"+{reach:.0f}°"))


def _snr(result: Reconstruction) -> Map:
    snr = np.maximum(result.spectra.snr, 1)
    top = max(snr.max(), 2)
    return Map(np.log(snr) / np.log(top), "viridis", ("1", f"{top:.0f}"))


def _seeing(mosaic: Mosaic) -> Map:
    scale = mosaic.instrument.pixel_scale
    seeing, unit = mosaic.seeing_map * (scale or 1), "″" if scale else " px"
    known = seeing[np.isfinite(seeing)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    return Map((seeing - low) / (high - low or 1), "plasma", (f"{low:.3g}{unit}", f"{high:.3g}{unit}"))


MAPS = {
    "Seeing": View(_seeing, "The width of the seeing disc in each tile. Blank tiles are black."),
    "Trust": View(
        lambda mosaic: Map(mosaic.trust_map, "viridis", ("0", "1")),
        "The share of each tile's restored detail that is signal, and not noise.",
    ),
}
VIEWS = {
    "Power spectrum": View(
        _power,
        "The object's calibrated power. A pair makes fringes. The circle is the recovery radius.",
        True,
    ),
    "Long exposure": View(_long_exposure, "The mean frame: what the seeing leaves of the object."),
    "Autocorrelation": View(
        _autocorrelation, "A companion shows on both sides of the middle, without any phase."
    ),
    "Phase": View(
        _phase, "The recovered Fourier phase. Where it looks like confetti it is noise.", True, True
    ),
    "SNR": View(_snr, "The power's signal-to-noise ratio. The circle should enclose what is bright.", True),
}
