"""Turbulence in layers at several heights, which blurs each part of a wide field in its own way."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from napari_bispectrum.errors import SettingError
from napari_bispectrum.simulation.atmosphere import PhaseScreens
from napari_bispectrum.simulation.conditions import Conditions
from napari_bispectrum.simulation.pupil import Pupil, fixed_aberrations

# The height of each layer, as a share of the highest, and its share of the turbulence.
_HEIGHTS = np.array([0.0, 0.1, 0.35, 1.0])
_SHARES = np.array([0.4, 0.25, 0.2, 0.15])
_LARGEST_PATCH = 512


class LayeredAir:
    """Blurs a scene with the point-spread function of each node of a grid, and blends between the nodes.

    ``cutoff`` is in cycles a pixel and ``isoplanatic_angle`` in pixels; ``hole`` is a share of the diameter.

    Attributes
    ----------
    margin
        The pixels of scene that are needed beyond each edge of the frame.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        cutoff: float,
        hole: float,
        d_over_r0: float,
        isoplanatic_angle: float,
        conditions: Conditions,
    ) -> None:
        self._shape, self._step = shape, int(np.clip(1.2 * isoplanatic_angle, 8, 32))
        # Room for the halo, at least 3.5 samples across r0, and 20 across the pupil.
        wanted = max(3.5 * d_over_r0 / cutoff, 20 / cutoff, 4 * self._step)
        if wanted > _LARGEST_PATCH or cutoff > 2:
            raise SettingError(
                f"λ/D of {1 / cutoff:.3g} pixels with seeing of {d_over_r0 / cutoff:.3g} is too much to compute "
                "for a wide field. Check pixel_scale, diameter, wavelength and d_over_r0: λ/D is usually 1 to 5."
            )
        self._patch = 2 * scipy.fft.next_fast_len(math.ceil(wanted / 2), real=True)
        self.margin = self._patch // 2 + self._step
        diameter = cutoff * self._patch
        self._side = math.ceil(diameter)
        self._pupil = Pupil(self._side, diameter, hole, 1, conditions)
        self._aberrations = fixed_aberrations(self._side, diameter, hole, conditions)
        self._nodes = [np.arange(math.ceil((size - 1) / self._step) + 1) * self._step for size in shape]

        fried_parameter = diameter / max(d_over_r0, 1)
        self._strength = min(d_over_r0, 1) ** (5 / 6)
        # Beams one isoplanatic angle apart differ by 1 rad².
        lean = (6.88 * np.sum(_SHARES * _HEIGHTS ** (5 / 3))) ** -0.6 * fried_parameter / isoplanatic_angle
        self._leans = _HEIGHTS * lean
        count = math.ceil(3 * conditions.wind_blur) if conditions.wind_blur else 1
        self._slides = np.arange(count) / count * conditions.wind_blur * fried_parameter
        self._slack = math.ceil(self._slides[-1])
        room = [self._side + 2 * self._slack + math.ceil(lean * nodes[-1]) + 1 for nodes in self._nodes]
        self._screens = PhaseScreens((room[0], room[1]), fried_parameter)

    def observe(self, scene: np.ndarray, seeing_factor: float, rng: np.random.Generator) -> np.ndarray:
        """One frame of a scene that has the `margin` round it, in turbulence ``seeing_factor`` times as strong."""
        weights = np.sqrt(_SHARES) * self._strength * seeing_factor ** (5 / 6)
        screens = [*self._screens.pair(rng), *self._screens.pair(rng)]
        beams = [
            sliding_window_view(float(weight) * screen, (self._side, self._side))
            for weight, screen in zip(weights, screens, strict=True)
        ]
        step, patch, (rows, columns) = self._step, self._patch, self._nodes
        patches = sliding_window_view(scene.astype(np.float32), (patch, patch))
        tent = 1 - abs(np.arange(-step, step, dtype=np.float32)) / step
        core = slice(patch // 2 - step, patch // 2 + step)
        frame = np.zeros((rows[-1] + 2 * step, columns[-1] + 2 * step), np.float32)
        for row in rows.tolist():
            blurred = scipy.fft.rfft2(patches[row + step, columns + step]) * self._transfers(beams, row)
            pieces = scipy.fft.irfft(scipy.fft.ifft(blurred, axis=1)[:, core], patch)[:, :, core]
            for column, piece in zip(columns, pieces * np.outer(tent, tent), strict=True):
                frame[row : row + 2 * step, column : column + 2 * step] += piece
        return frame[step : step + self._shape[0], step : step + self._shape[1]]

    def _transfers(self, beams: list[np.ndarray], row: int) -> np.ndarray:
        """The transfer functions of a row of nodes, with that of the pixels."""
        grid = max(self._patch, scipy.fft.next_fast_len(2 * self._side))
        intensity = np.zeros((len(self._nodes[1]), grid, grid), np.float32)
        for slide in self._slides:
            phases = self._aberrations
            for layer, (beam, lean) in enumerate(zip(beams, self._leans, strict=True)):
                wind = slide * 1j**layer  # each layer blows its own way
                down = round(self._slack + wind.imag + lean * row)
                phases = (
                    phases + beam[down, np.rint(self._slack + wind.real + lean * self._nodes[1]).astype(int)]
                )
            waves = np.array([self._pupil.wavefront(phase) for phase in phases])
            waves = scipy.fft.fft(scipy.fft.fft(waves, grid, axis=1), grid, axis=2)
            intensity += waves.real**2 + waves.imag**2
        half = self._patch // 2
        fy, fx = np.r_[:half, -half:0], np.arange(half + 1)
        transfers = scipy.fft.rfft2(intensity)[:, fy, : half + 1]
        pixel = np.outer(np.sinc(fy / self._patch), np.sinc(fx / self._patch)).astype(np.float32)
        return transfers * (pixel / transfers[:, :1, :1].real)
