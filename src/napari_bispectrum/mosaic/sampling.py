"""How the image's pixels lie on the frames', and what interpolating between the two takes from the detail."""

from typing import NamedTuple

import numpy as np

from napari_bispectrum.io.colour import green_response
from napari_bispectrum.mosaic.resampling import warp_response


class Sampling(NamedTuple):
    #: How many of the image's pixels lie along one of the frames'.
    drizzle: int = 1
    #: Whether the frames are a Bayer mosaic's green, interpolated to all the sensor's pixels.
    is_green: bool = False
    #: Whether the frames are known to hold detail up to their Nyquist frequency, where it would pass for noise.
    is_coarse: bool = False

    def kept(self, rows: np.ndarray, columns: np.ndarray, binning: int) -> np.ndarray:
        """The share of the power, at each pair of cycles a binned pixel, that is left in warped and binned frames."""
        # Squares that are moved and binned again are interpolated linearly.
        responses = (
            (2 + np.cos(2 * np.pi * axis)) / 3
            if binning == self.drizzle > 1
            else warp_response(axis / binning)
            for axis in (rows, columns)
        )
        kept, scale = np.outer(*responses), self.drizzle / binning
        return kept * green_response(scale * rows[:, None], scale * columns) ** 2 if self.is_green else kept

    def amplitude(self, frequency: np.ndarray) -> np.ndarray:
        """The share of the amplitude, at some cycles a pixel of the image, that is left in a stack."""
        share, own = np.sqrt(warp_response(np.minimum(frequency, 0.5))), self.drizzle * frequency
        if self.drizzle > 1:
            # Each pixel is spread over its square. Nothing is restored near the zero of that.
            share *= np.sinc(np.minimum(own, 0.8)) / np.sinc(frequency)
        if self.is_green:
            angles, own = np.linspace(0, np.pi / 4, 5), np.minimum(own, 0.4)[:, None]
            share *= green_response(own * np.sin(angles), own * np.cos(angles)).mean(axis=1)
        return share
