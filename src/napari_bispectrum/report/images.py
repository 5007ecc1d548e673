"""The panels that show images. North is up and east is left if the orientation is known."""

from typing import Any

import numpy as np
import scipy.fft
from astropy.table import QTable
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import Affine2D
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter

from napari_bispectrum.instrument import Instrument
from napari_bispectrum.measurement.result import SETTLED
from napari_bispectrum.spectra import Calibration, Spectra
from napari_bispectrum.spectra.plane import radii, whole_plane

MARK = "#7fdbff"
SMALL = 8


def draw_sky(
    axes: Axes,
    image: np.ndarray,
    instrument: Instrument,
    companions: QTable | None = None,
    *,
    reach: float | None = None,
    middle: np.ndarray | None = None,
) -> AxesImage:
    """Draw an image, scaled to a peak of 1, with a scale bar and a compass.

    Parameters
    ----------
    image
        As stored, with the target at ``shape // 2``.
    companions
        They are ringed and numbered, and the view is centred where their primary best fits the image. Where
        the quadrant is open, the opposite place gets a dotted ring.
    reach
        Pixels to show on each side of the target. By default, `view_reach`.
    middle
        The (row, column) to centre the view on, if there are no companions.
    """
    image = np.nan_to_num(np.asarray(image, float), posinf=0, neginf=0)
    image = image / (image.max() if image.max() > 0 else 1)
    scale, unit = (instrument.pixel_scale, "arcsec") if instrument.pixel_scale else (1.0, "pixels")
    reach = reach or view_reach(image, companions)
    knee = 0.5 if np.count_nonzero(image > 0.3) > 0.02 * (2 * reach) ** 2 else _knee_of_stars(image, reach)
    if companions is not None and len(companions):
        knee = min(knee, 0.5 * 10 ** (-0.4 * companions["delta_mag"].value.max()))
        middle = primary_place(image, companions)
    shown = _show_sky(axes, image, instrument, reach, AsinhNorm(knee, vmin=0, vmax=1), "inferno", middle)
    _scale_bar(axes, 2 * reach * scale, unit)
    _compass(axes, instrument)

    usual = np.clip(1.6 * core_width(image), 0.05 * reach, 0.13 * reach) * scale
    for number, row in enumerate(() if companions is None else companions, 1):
        place = _to_axes(instrument) @ (row["dx"].value, row["dy"].value) * scale
        radius = min(usual, max(0.5 * np.hypot(*place), 0.04 * reach * scale))
        axes.add_patch(Circle(tuple(place), radius, fill=False, color=MARK, linewidth=0.6))
        if row["quadrant_probability"] < SETTLED:
            axes.add_patch(
                Circle(tuple(-place), radius, fill=False, color=MARK, linewidth=0.6, linestyle=":")
            )
        x, y = place * (1 + (radius + 0.06 * reach * scale) / np.hypot(*place))
        axes.text(x, y, str(number), color=MARK, size=SMALL, ha="center", va="center_baseline", clip_on=True)
    return shown


def _knee_of_stars(image: np.ndarray, reach: float) -> float:
    """Where the stretch turns from linear: a little over the noise in view, so that it and any faint light show."""
    view = image[
        tuple(slice(max(side // 2 - int(reach), 0), side // 2 + int(reach) + 1) for side in image.shape)
    ]
    return float(np.clip(-3 * np.percentile(view, 5), 0.002, 0.1))


def draw_residual(
    axes: Axes, residual: np.ndarray, instrument: Instrument, reach: float, middle: np.ndarray | None
) -> None:
    """Draw what a fit leaves, given as a share of the image's peak: red for light left over, blue for too much."""
    top = float(f"{np.abs(residual).max() or 1:.1g}")
    norm = AsinhNorm(top / 5, vmin=-top, vmax=top)
    _show_sky(axes, residual, instrument, reach, norm, "RdBu_r", middle)
    axes.set_facecolor("0.97")
    axes.text(0.04, 0.04, f"±{100 * top:g} % of the peak", size=SMALL - 1, transform=axes.transAxes)


def draw_autocorrelation(
    axes: Axes, calibration: Calibration, instrument: Instrument, reach: float, norm: Any
) -> None:
    """Draw the autocorrelation, which rests on the power spectrum alone, and shows each companion on both sides."""
    whole = calibration.autocorrelation
    # A slight blur hides the rings that the cut-off leaves.
    whole = gaussian_filter(whole, 0.3 * len(whole) / calibration.transfer.cutoff, mode="wrap")
    _show_sky(axes, whole / whole.max(), instrument, reach, norm, "inferno")


def _show_sky(
    axes: Axes,
    image: np.ndarray,
    instrument: Instrument,
    reach: float,
    norm: Normalize,
    cmap: str,
    middle: np.ndarray | None = None,
) -> AxesImage:
    shown = _show(axes, image, instrument, instrument.pixel_scale or 1.0, reach, norm, cmap, middle)
    names = ("Δx", "Δy") if instrument.north_angle is None else ("ΔRA", "ΔDec")
    unit = "arcsec" if instrument.pixel_scale else "pixels"
    axes.set(xlabel=f"{names[0]} ({unit})", ylabel=f"{names[1]} ({unit})")
    return shown


def draw_fringes(
    axes: Axes, spectra: Spectra, calibration: Calibration, *, reach: float | None = None
) -> AxesImage:
    """Draw the calibrated power spectrum, faded where it is noisy, and the diffraction limit if known.

    Fringes finer than those of a pair ``reach`` pixels apart are smoothed away, with most of the noise.
    """
    size, instrument = spectra.size, spectra.instrument
    lags = whole_plane(radii(size)) / (reach or size)
    taper = np.sin(np.pi / 2 * np.clip(3 - 2 * lags, 0, 1)) ** 2
    power = whole_plane(scipy.fft.rfft2(scipy.fft.ifftshift(calibration.autocorrelation * taper)).real)
    cutoff = min(calibration.transfer.cutoff, size / 2)
    inside = whole_plane(radii(size)) / cutoff
    typical, top = np.percentile(power[(inside > 0.1) & (inside < 0.7)], [75, 99.5])
    norm = Normalize(0, 1) if typical > 0.05 * top else AsinhNorm(0.01, vmin=0, vmax=1)
    step = 1 / (size * (instrument.pixel_scale or 1))
    shown = _show(axes, power / max(top, 1e-30), instrument, step, 1.04 * cutoff, norm, "gray")
    if instrument.cutoff is not None:
        limit = instrument.cutoff * size * step
        axes.add_patch(Circle((0, 0), limit, fill=False, color=MARK, linewidth=0.6, linestyle="--"))
    unit = "arcsec" if instrument.pixel_scale else "pixel"
    axes.set(xlabel=f"u (cycles/{unit})", ylabel=f"v (cycles/{unit})")
    return shown


def view_reach(image: np.ndarray, companions: QTable | None = None) -> float:
    """Pixels on each side of the target that hold its companions, or else its light."""
    core = core_width(image)
    if companions is not None and len(companions):
        widest = np.hypot(companions["dx"].value, companions["dy"].value).max()
        return float(max(1.45 * widest, min(3 * core, max(image.shape) / 2), 8))
    lit = np.argwhere(image > 0.1 * np.nanmax(image)) - np.array(image.shape) // 2
    extent = np.percentile(np.hypot(*lit.T), 99) if len(lit) else np.inf
    return float(min(max(1.4 * extent, min(12 * core, 40), 8), max(image.shape) / 2))


def primary_place(image: np.ndarray, companions: QTable) -> np.ndarray:
    """The (row, column) from which the measured stars fall on the most light.

    The brightest pixel will not do, as it may belong to the other star of an equal pair, or to the moon of a
    body whose light is spread out.
    """
    closest = np.hypot(companions["dx"].value, companions["dy"].value).min()
    image = gaussian_filter(image, closest / 5, mode="wrap")
    match = image.copy()
    for row in companions:
        shift = -round(row["dy"].value), -round(row["dx"].value)
        match += 10 ** (-0.4 * row["delta_mag"].value) * np.roll(image, shift, axis=(0, 1))
    return np.array(np.unravel_index(match.argmax(), image.shape))


def core_width(image: np.ndarray) -> float:
    """About the width of the brightest star, in pixels."""
    return float(np.sqrt(np.count_nonzero(image >= np.nanmax(image) / 2)))


def _to_axes(instrument: Instrument) -> np.ndarray:
    return np.eye(2) if instrument.sky_axes is None else instrument.sky_axes


def _show(
    axes: Axes,
    image: np.ndarray,
    instrument: Instrument,
    step: float,
    reach: float,
    norm: Normalize,
    cmap: str,
    middle: np.ndarray | None = None,
) -> AxesImage:
    """Draw pixels ``step`` apart about ``middle``, by default ``shape // 2``. The axes do the turning."""
    middle = np.array(image.shape) // 2 if middle is None else middle
    (bottom, left), (top, right) = -middle - 0.5, image.shape - middle - 0.5
    shown = axes.imshow(
        image, cmap, norm, origin="lower", extent=(left, right, bottom, top), interpolation="mitchell"
    )
    shown.set_transform(Affine2D(block_diag(_to_axes(instrument) * step, 1)) + axes.transData)
    edge = reach * step
    across = edge if instrument.north_angle is None else -edge
    axes.set(xlim=(-across, across), ylim=(-edge, edge), facecolor="black", aspect="equal")
    axes.grid(False)
    # A label at the very edge would run into that of the next panel.
    ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(-0.86 * edge, 0.86 * edge))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(FixedLocator(ticks[np.abs(ticks) <= 0.86 * edge].tolist()))
    return shown


def _scale_bar(axes: Axes, width: float, unit: str) -> None:
    decade = 10 ** np.floor(np.log10(width / 4))
    length = decade * max(step for step in (1, 2, 5) if step * decade <= width / 3.99)
    label = f"{length:g} px" if unit == "pixels" else f"{length:g}″"
    ends = 0.06 + np.array([0, length / width])
    style: dict = {"color": "white", "transform": axes.transAxes}
    axes.plot(ends, [0.06, 0.06], linewidth=1.5, solid_capstyle="butt", **style)
    axes.text(ends.mean(), 0.075, label, size=SMALL, ha="center", va="bottom", **style)


def _compass(axes: Axes, instrument: Instrument) -> None:
    style: dict = {"color": "white", "size": SMALL, "va": "center"}
    if instrument.north_angle is None:
        axes.text(0.95, 0.07, "north unknown", ha="right", transform=axes.transAxes, **style)
        return
    arrow = {"arrowstyle": "<|-", "color": "white", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for name, end in (("N", (0.94, 0.21)), ("E", (0.79, 0.06))):
        axes.annotate(name, (0.94, 0.06), end, "axes fraction", arrowprops=arrow, ha="center", **style)
