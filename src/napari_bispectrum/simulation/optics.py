"""The first stage: a telescope's point-spread functions under turbulence."""

import math
import threading
from collections.abc import Iterator

import numpy as np
import scipy.fft

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.errors import SettingError, warn
from napari_bispectrum.instrument import Instrument
from napari_bispectrum.simulation import checks
from napari_bispectrum.simulation.atmosphere import PhaseScreens
from napari_bispectrum.simulation.codes import SimulationCode
from napari_bispectrum.simulation.conditions import Conditions, check_conditions
from napari_bispectrum.simulation.pupil import Pupil, fixed_aberrations
from napari_bispectrum.simulation.randomness import Stream, generator

# Frames are made in blocks, each from its own random stream, so that threads cannot change the result.
BLOCK = 8
# Frozen flow moves on to a new screen after this many pupil diameters, which bounds its memory.
_STRIP_DIAMETERS = 24
_MOST_COLOURS = 15
_LARGEST_PUPIL = 4096
_LARGEST_FIELD = 32768


class PointSpread:
    """A series of short-exposure point-spread functions, made on demand and held as transfer functions.

    Parameters
    ----------
    instrument
        It must have a pixel scale, a wavelength and a diameter. Its obstruction and bandwidth are used too.
    frames, shape, d_over_r0, conditions, seed
        As for `simulate`.
    wind
        Pupil diameters that the turbulence moves along x in a frame. By default frames are independent.
    reach
        How far from the frame's centre, in pixels along an axis, the scenes will have light. By default a
        quarter of the frame. The halo of a source beyond it begins to wrap round.
    keep
        Hold the functions in memory once made, for the next `expose`: about 0.5 MB a frame of 256².

    Attributes
    ----------
    field
        Side, in pixels, of the patch of sky that is computed. The frame is cut out of it.
    row_frequencies, column_frequencies
        The axes of the transfer functions, in cycles across that patch.
    transparency
        The share of the light that reaches each frame.
    """

    def __init__(
        self,
        instrument: Instrument,
        *,
        frames: int = 100,
        shape: int | tuple[int, int] = 256,
        d_over_r0: float = 20.0,
        wind: float | None = None,
        conditions: Conditions | None = None,
        reach: float | None = None,
        seed: int = 0,
        keep: bool = True,
    ) -> None:
        if instrument.cutoff is None or instrument.wavelength is None or instrument.diameter is None:
            raise SettingError("To be simulated, an instrument needs a pixel scale, wavelength and diameter.")
        self.instrument = instrument
        self.frames = checks.whole("frames", frames, 1)
        self.shape = checks.frame_shape(shape)
        self._seed = checks.whole("seed", seed, 0)
        self._kept: dict[int, list[np.ndarray]] | None = {} if keep else None
        d_over_r0 = checks.number("d_over_r0", d_over_r0, zero=True)
        conditions = check_conditions(conditions)
        hole = (instrument.obstruction or 0) / instrument.diameter
        band = (instrument.bandwidth or 0) / instrument.wavelength
        if not 0 <= hole <= 0.9:
            raise SettingError("obstruction must be between 0 and 0.9 of the diameter.")
        if not 0 <= band <= 1:
            raise SettingError("bandwidth must be between 0 and the wavelength.")

        self.field = _field(max(self.shape), instrument.cutoff, d_over_r0, reach)
        diameter = instrument.cutoff * self.field
        # The brightest speckle expected, as a share of the flux: 25 times the halo's peak, or the Airy peak.
        self.peak = min(np.pi / 4 * instrument.cutoff**2 * min(1, 25 / max(d_over_r0, 1) ** 2), 1)

        # Each colour draws the speckles at its own scale. Neighbours differ by λ/2D a seeing width out.
        colours = min(1 + 2 * math.ceil(band * max(d_over_r0, 4)), _MOST_COLOURS)
        # The colours also serve as the moments of the exposure, a third of r0 of wind apart.
        if conditions.wind_blur and d_over_r0:
            colours = max(colours, 2, math.ceil(3 * conditions.wind_blur))
        moments = (np.arange(colours) + 0.5) / colours - 0.5
        wavelengths = 1 + band * moments
        self._side = math.ceil(diameter / wavelengths[0])
        self._colours = [Pupil(self._side, diameter, hole, colour, conditions) for colour in wavelengths]
        self._aberrations = fixed_aberrations(self._side, diameter, hole, conditions)
        self._strengths = conditions.seeing_factors(self.frames, seed) ** (5 / 6)
        self.transparency = conditions.transparency(self.frames, seed)
        self._grid = scipy.fft.next_fast_len(2 * self._side - 1, real=True)
        self.row_frequencies = np.r_[: self._side, 1 - self._side : 0]
        self.column_frequencies = np.arange(self._side)

        self._step = None if wind is None else checks.number("wind", wind, zero=True) * diameter
        self._strip_frames = min(self.frames, 1 + int(_STRIP_DIAMETERS / wind)) if wind else self.frames
        fried_parameter = diameter / d_over_r0 if d_over_r0 else math.inf
        # Where the upper layer lies at each moment, as (row, column); None if the air stands still.
        self._slides: np.ndarray | None = None
        self._extent = self._side
        if conditions.wind_blur and d_over_r0:
            path = moments * conditions.wind_blur * fried_parameter * conditions.heading(seed)
            slides = np.rint(np.column_stack([path.imag, path.real])).astype(int)
            self._slides = slides - slides.min(axis=0)
            self._extent += int(self._slides.max())
        length = self._extent + round((self._step or 0) * (self._strip_frames - 1))
        self._screens = PhaseScreens((self._extent, length), fried_parameter)
        self._strips: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._lock = threading.Lock()

    def transfer_functions(self, block: int) -> list[np.ndarray]:
        """The transfer functions of the `BLOCK` frames from ``block * BLOCK`` on."""
        if self._kept is not None and block in self._kept:
            return self._kept[block]
        functions = [self._transfer_function(frame, layers) for frame, layers in self._layers(block)]
        if self._kept is not None:
            self._kept[block] = functions
        return functions

    def _layers(self, block: int) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Each frame with its screens. They are made in pairs, of which a frame takes both if there is wind."""
        rng = generator(self._seed, Stream.ATMOSPHERE, block)
        count = 1 if self._slides is None else 2
        for frame in range(block * BLOCK, min((block + 1) * BLOCK, self.frames)):
            if self._step is None:
                first, start = frame * count % 2, 0
                if first == 0:
                    pair = self._screens.pair(rng)
            else:
                strip, place = divmod(frame, self._strip_frames)
                index, first = divmod(strip * count, 2)
                pair, start = self._strip_pair(index), round(place * self._step)
            yield frame, [screen[:, start : start + self._extent] for screen in pair[first : first + count]]

    def _phases(self, frame: int, layers: list[np.ndarray]) -> Iterator[np.ndarray]:
        """The phase across the pupil at each moment of a frame."""
        side, strength = self._side, float(self._strengths[frame]) / math.sqrt(len(layers))
        lower = strength * layers[0][:side, :side] + self._aberrations
        if self._slides is None:
            return iter([lower] * len(self._colours))
        return (lower + strength * layers[1][y : y + side, x : x + side] for y, x in self._slides)

    def _strip_pair(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        with self._lock:
            if index not in self._strips:
                self._strips = {near: pair for near, pair in self._strips.items() if abs(near - index) == 1}
                self._strips[index] = self._screens.pair(generator(self._seed, Stream.ATMOSPHERE, index))
            return self._strips[index]

    def _transfer_function(self, frame: int, layers: list[np.ndarray]) -> np.ndarray:
        # Axis by axis, so that rows of padding and frequencies beyond the cut-off are never transformed.
        intensity = np.zeros((self._grid, self._grid), np.float32)
        for colour, phase in zip(self._colours, self._phases(frame, layers), strict=True):
            wave = scipy.fft.fft(colour.wavefront(phase), self._grid, axis=0)
            _add_intensity(scipy.fft.fft(wave, self._grid, axis=1).ravel(), intensity.ravel())
        across = scipy.fft.rfft(intensity)[:, : self._side]
        transfer = scipy.fft.fft(across, axis=0, overwrite_x=True)[self.row_frequencies]
        transfer *= float(self.transparency[frame]) / (intensity.size * len(self._colours))
        return transfer


@kernel
def _add_intensity(wave: np.ndarray, intensity: np.ndarray) -> None:
    for index in range(wave.size):
        intensity[index] += wave[index].real ** 2 + wave[index].imag ** 2


def _field(side: int, cutoff: float, d_over_r0: float, reach: float | None) -> int:
    """A patch so wide that a halo has faded before it wraps round into the frame."""
    reach = side / 4 if reach is None else checks.number("reach", reach, zero=True)
    seeing = d_over_r0 / cutoff
    clearance = max(2.75 * seeing, 0.6 * side)
    # The last two terms put at least 4 samples across r0 and 32 across the pupil.
    field = max(side / 2 + reach + clearance, 4 * seeing, 32 / cutoff)
    if field > _LARGEST_FIELD or field * cutoff > _LARGEST_PUPIL:
        raise SettingError(
            f"With λ/D of {1 / cutoff:.3g} pixels and seeing of {seeing:.3g}, frames of {side} are too much "
            "to compute. Check pixel_scale, diameter, wavelength and the turbulence: λ/D is usually 1 to 5."
        )
    if seeing > 2 * side:
        warn(
            SimulationCode.LIGHT_MISSES_FRAME.note(
                f"The seeing disc is {seeing:.0f} pixels wide, so most of the light misses frames of {side}.",
                "Give a coarser pixel_scale or a larger shape.",
            )
        )
    return scipy.fft.next_fast_len(math.ceil(field), real=True)
