"""How the contrast limit will deepen with more frames of the same kind."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from napari_bispectrum.errors import SettingError

# The forecast is checked up to four times the frames. Far beyond, errors that are hidden now will show.
FARTHEST = 100


@dataclass(frozen=True, eq=False)
class Forecast:
    """The 5σ limit as a function of the number of frames.

    A separation is an angle or a number of pixels with its unit, such as ``"0.2arcsec"`` or ``20 * u.pix``.
    Without one, the place where the curve is deepest is meant.

    Attributes
    ----------
    frames
        The number of frames so far.
    """

    frames: int
    pixel_scale: float | None
    # At each separation in pixels, as fluxes over the primary's: the limit now, the part of its expected value
    # that falls as the square root of the frames, and the part that stays.
    separations: np.ndarray
    now: np.ndarray
    random: np.ndarray
    fixed: np.ndarray

    @property
    def curve(self) -> np.ndarray:
        """The limit now, in magnitudes."""
        return np.maximum(-2.5 * np.log10(self.now), 0)

    def limit(self, frames: float, separation: u.Quantity | str | None = None) -> float:
        """The limit in magnitudes that is expected of so many frames in all. It is 0 outside the curve."""
        if not frames > 0:
            raise SettingError(f"frames is {frames!r}. Give a positive number.")
        share = self.frames / frames
        # The present curve is a little better or worse than expected, by chance. New frames dilute that.
        luck = self.now / np.hypot(self.random, self.fixed)
        flux = np.sqrt(share * self.random**2 + self.fixed**2) * luck ** min(share, 1)
        depth = np.maximum(-2.5 * np.log10(flux), 0)
        return float(np.interp(self._pixels(separation), self.separations, depth, left=0, right=0))

    def frames_needed(self, delta_mag: float, separation: u.Quantity | str | None = None) -> int | None:
        """How many more frames would reach a contrast: 0 if it is reached, and None if more will not do."""
        if not 0 < delta_mag < math.inf:
            raise SettingError(f"delta_mag is {delta_mag!r}. Give a positive number of magnitudes.")
        for total in self.frames * np.geomspace(1, FARTHEST, 200):
            if self.limit(total, separation) >= delta_mag:
                return math.ceil(total - self.frames)
        return None

    def describe(self, delta_mag: float | None = None, separation: u.Quantity | str | None = None) -> str:
        """One line on the limit now, and on what twice the frames would give or what a contrast would take."""
        pixels = self._pixels(separation)
        place = f"{pixels * self.pixel_scale:.2g}″" if self.pixel_scale else f"{pixels:.3g} px"
        if not self.separations[0] <= pixels <= self.separations[-1]:
            return f"{place} is outside the contrast curve, and more frames will not change that"
        now = f"{self.limit(self.frames, separation):.1f} mag at {place}"
        if delta_mag is None:
            return f"{now}; twice the frames would give {self.limit(2 * self.frames, separation):.1f}"
        more = self.frames_needed(delta_mag, separation)
        if more is None:
            best = self.limit(FARTHEST * self.frames, separation)
            return (
                f"{now}; more frames will not reach {delta_mag:g} ({FARTHEST} times as many give {best:.1f})"
            )
        if more == 0:
            return f"{now}: {delta_mag:g} is reached"
        return f"{now}; about {float(f'{more:.2g}'):,.0f} more frames would reach {delta_mag:g}"

    def _pixels(self, separation: Any) -> float:
        if separation is None:
            return float(self.separations[self.now.argmin()])
        if isinstance(separation, str):
            separation = separation.replace("px", "pix").replace("″", "arcsec").replace('"', "arcsec")
        try:
            length = u.Quantity(separation)
            if length.unit == u.pix:
                return float(length.value)
            arcseconds = float(length.to_value(u.arcsec))
        except (TypeError, ValueError):
            raise SettingError(
                f"separation is '{separation}'. Give it with its unit, such as 0.2arcsec or 20px."
            ) from None
        if self.pixel_scale is None:
            raise SettingError("The pixel scale is not known. Give it, or a separation such as 20px.")
        return arcseconds / self.pixel_scale
