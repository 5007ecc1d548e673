"""The detector's noise, and the bias that it leaves in the spectra.

Whatever reaches the corner of the Fourier plane is noise, if the frames are sampled finely enough. Transformed
back, a patch of that corner gives a coarse map Q of each frame's variance. Set against the equally coarse map L of
its light, Q = R + g L + s ⟨I²⟩: read noise, photon noise, and the speckles that reach the corner when the frames are
undersampled. How Q and L vary together from frame to frame gives the third cumulant, which tells an EMCCD from a CCD.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.ndimage import uniform_filter

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.fourier import rfft2, sum_waves
from napari_bispectrum.compute.lanes import LANES, add_some, load_some, prefetch, split, store_some, zeros
from napari_bispectrum.errors import SettingError

# The patch lies beyond this frequency, in cycles per pixel.
CORNER = 0.52
# A cut-off beyond this leaves too little of the corner to measure the noise in.
LAST_ROOM = 0.67
# Second and third moments of the pulse that one photoelectron makes, over its mean.
PULSE_MOMENTS = {"ccd": (1, 1), "cmos": (1, 1), "emccd": (2, 6)}


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """A detector's noise, for when it is known better than the frames can tell.

    Parameters
    ----------
    detector : {"ccd", "cmos", "emccd"}
    gain : float
        Counts per photoelectron, with any electron multiplication. 0 means that there is no photon noise.
    read_noise : float, optional
        The scatter of an unlit pixel, in counts. It is used only for undersampled frames: in others the noise
        beyond the cut-off is measured directly.
    """

    detector: str = "ccd"
    gain: float
    read_noise: float | None = None

    def __post_init__(self) -> None:
        if self.detector not in PULSE_MOMENTS:
            raise SettingError(f"detector is {self.detector!r}. Choose from {', '.join(PULSE_MOMENTS)}.")
        if not all(0 <= value < np.inf for value in (self.gain, self.read_noise or 0)):
            raise SettingError("gain and read_noise must be finite and not negative.")


@dataclass(frozen=True)
class NoiseBias:
    """The noise of a tapered frame of unit flux.

    A pixel of light I has the variance ``read_variance + slope * I``. ``floor`` and ``third_cumulant`` are sums
    over the field: the bias of the weighted power spectrum, and the constant in that of the mean frame's bispectrum.
    """

    read_variance: float
    slope: float
    floor: float
    third_cumulant: float
    model: NoiseModel


class PhotonTransfer:
    """Sums the maps Q and L over frames, and fits the noise to them."""

    def __init__(self, window: np.ndarray) -> None:
        self.size = len(window)
        self.grid = (2 * max(1, self.size // 8), max(1, self.size // 8))
        self._window = window
        self._sums = np.zeros((4, *self.grid))
        rows, columns = self.grid
        # Only the real part of L is used, so a column stands for its mirror image too.
        across = np.linspace(1, 0, columns + 1) * np.where(np.arange(columns + 1), 2, 1)
        rising = np.arange(rows) / rows
        self._smoothing = np.repeat(np.stack([1 - rising, rising])[:, :, None] * across, 2, axis=2).astype(
            np.float32
        )

    def _maps(self, transforms: np.ndarray) -> np.ndarray:
        """Each frame's patch, and its light as the patch smooths its variance, as complex maps on the patch's grid."""
        rows, columns = self.grid
        factors = np.empty((2, len(transforms), rows, columns + 1), np.complex64)
        _cut_factors(transforms, self._smoothing, factors)
        return np.ascontiguousarray(sum_waves(factors))

    def _coarse(self, image: np.ndarray) -> np.ndarray:
        return self._maps(rfft2(image.astype(np.float32)[None]))[1, 0].real.astype(float)

    def add(self, transforms: np.ndarray) -> None:
        """Add some frames to the sums of Q, L, L² and QL."""
        _add_maps(*self._maps(transforms), self._sums)

    def fit(
        self,
        frames: int,
        flux: float,
        moments: list[np.ndarray],
        corner_power: float,
        mixture: tuple[float, float],
        cutoff: float | None,
        stated: NoiseModel | None,
    ) -> NoiseBias:
        """The noise of frames of ``flux`` counts.

        At unit flux, ``moments`` are each pixel's mean and mean square, and ``corner_power`` is the mean power
        beyond `noise_radius`. That is a weighted mean, and ``mixture`` is how much read noise and photon noise it
        holds, each over what the mean frame does.
        """
        variance, light, light_squared, product = self._sums / frames
        # The number of independent frequencies in L, by which the noise in a frame scatters it.
        modes = np.prod([(2 * side**2 + 1) / (3 * side) for side in self.grid])
        terms = [self._coarse(self._window**2 * each) for each in (1, *moments)]
        terms[2] -= variance  # The mean square holds the noise too.
        taper = self._coarse(self._window) / self.size**2
        area, lit = (float(term.mean()) * part for term, part in zip(terms, mixture, strict=False))

        read, slope, speckle = _fit_variance(variance, terms)
        leak = speckle * terms[2].mean() / max(variance.mean(), 1e-300)
        is_patch_clear = leak < (0.25 if cutoff is None else 0.02) or (cutoff is not None and cutoff < CORNER)
        if is_patch_clear:
            read, slope = _fit_variance(variance, terms[:2])
        has_room = is_patch_clear or noise_radius(cutoff) > CORNER
        if has_room:
            agreement = corner_power / max(read * area + slope * lit, 1e-300)
            read, slope = read * agreement, slope * agreement
        if stated is not None:
            slope = PULSE_MOMENTS[stated.detector][0] * stated.gain / flux
            if stated.read_noise is not None and (not has_room or (cutoff or 0) > LAST_ROOM):
                read = (stated.read_noise / flux) ** 2
            elif has_room:
                read = (corner_power - slope * lit) / area

        poisson_map = slope**2 * self._coarse(self._window**2 * self._window * moments[0])
        poisson = float(poisson_map.mean())
        if stated is None:
            flicker = slope * taper * (light_squared - light**2) / modes
            excess = (product - variance * light) / modes - flicker
            # Where the speckles flicker far more than the photons, they drown it; but there it hardly matters.
            weight = (np.maximum(poisson_map, 0) / (np.abs(poisson_map) + flicker / 5 + 1e-300)) ** 2
            expected = np.sum(weight * poisson_map)
            is_telling = np.sum(weight * flicker) < 15 * expected and flicker.mean() < 300 * poisson
            third = poisson * (1 + np.sum(weight * excess) / expected) if is_telling else poisson
            third = float(np.clip(third, poisson, max(poisson, 1.5 * slope * corner_power)))
            detector = "emccd" if third > 1.25 * poisson else "ccd"
            gain = float(slope * flux) / PULSE_MOMENTS[detector][0]
            stated = NoiseModel(detector=detector, gain=gain, read_noise=float(np.sqrt(max(read, 0)) * flux))
        else:
            second_moment, third_moment = PULSE_MOMENTS[stated.detector]
            third = poisson * third_moment / second_moment**2
        return NoiseBias(read, slope, read * area + slope * lit, third, stated)


def noise_radius(cutoff: float | None) -> float:
    """The frequency beyond which the power is taken for noise: the cut-off, while that leaves some of the corner."""
    return cutoff if cutoff is not None and CORNER < cutoff <= LAST_ROOM else CORNER


def _fit_variance(variance: np.ndarray, terms: list[np.ndarray]) -> list[float]:
    """Non-negative factors of the terms, each point weighted by the variance expected there."""
    if not variance.any():
        return [0.0] * len(terms)
    inside = terms[0] > 0.5 * terms[0].max()
    design = np.stack([term[inside] for term in terms], axis=1)
    scale = np.abs(design).max(axis=0) + 1e-300
    level = variance[inside].mean()
    expected = uniform_filter(variance, 3, mode="wrap")[inside]
    for _ in range(2):
        weight = 1 / np.maximum(expected, 0.1 * level)
        factors = (
            scipy.optimize.nnls(design / scale * (weight * level)[:, None], variance[inside] * weight)[0]
            * level
            / scale
        )
        expected = design @ factors
    return [float(factor) for factor in factors]


@kernel
def _cut_factors(transforms: np.ndarray, smoothing: np.ndarray, factors: np.ndarray) -> None:
    """Copy out each frame's patch of the corner, then its lowest rows above and below the axis, weighted and added."""
    (count, size, half), (_, rows, width) = transforms.shape, smoothing.shape
    # The last two columns are left out: a colour mosaic leaves a spike there.
    patch, below = (size - rows) // 2 * 2 * half + size - width, (size - rows) * 2 * half
    for frame in range(count):
        for row in range(rows):
            for column in range(0, width, LANES):
                here, at, left = (
                    2 * (frame * size + row) * half + column,
                    row * width + column,
                    width - column,
                )
                for start in (0, patch, below):
                    prefetch(transforms, here + start + 16 * half)
                light = load_some(transforms, here, left) * load_some(smoothing, at, left)
                light = light + load_some(transforms, here + below, left) * load_some(
                    smoothing, rows * width + at, left
                )
                store_some(
                    factors, frame * rows * width + at, left, load_some(transforms, here + patch, left)
                )
                store_some(factors, (count + frame) * rows * width + at, left, light)


@kernel
def _add_maps(patches: np.ndarray, lights: np.ndarray, sums: np.ndarray) -> None:
    """Add Q, L, L² and QL to ``sums``. Q is a patch's squared modulus over its size, and L the light's real part."""
    points = sums.size // 4
    for at in range(0, points, LANES):
        left = points - at
        variances = summed = squares = products = zeros()
        for frame in range(len(patches)):
            here, more = 2 * (frame * points + at), 2 * left - LANES
            re, im = split(load_some(patches, here, 2 * left), load_some(patches, here + LANES, more))
            light, _ = split(load_some(lights, here, 2 * left), load_some(lights, here + LANES, more))
            variance = (re * re + im * im) * (1 / points)
            variances, summed = variances + variance, summed + light
            squares, products = squares + light * light, products + variance * light
        add_some(sums, at, left, variances)
        add_some(sums, points + at, left, summed)
        add_some(sums, 2 * points + at, left, squares)
        add_some(sums, 3 * points + at, left, products)
