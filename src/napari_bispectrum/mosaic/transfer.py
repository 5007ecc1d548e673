"""How much of each frequency the frames hold, found with no reference star.

The *spectral ratio*, the power of the aligned mean over the mean power of the frames, does not depend on the scene,
and gives the seeing. The way in which the power dies out gives the cut-off, if the optics do not.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np

from napari_bispectrum.instrument import SEEING_WIDTH, Instrument
from napari_bispectrum.mosaic.power import TilePower
from napari_bispectrum.spectra.seeing import D_OVER_R0_GRID, fit_spectral_ratio
from napari_bispectrum.spectra.theory import speckle_transfer, untilted_ratio

_CUTOFFS = np.geomspace(0.06, 0.9, 56)
# The constants from here on are set by benchmarks/wide_accuracy.py.
# Alignment leaves this share of the image motion, which differs across the flow's window.
_MOTION_LEFT = 0.08
# A scene's log power is a parabola in log frequency about 0.1 cycles a pixel: mean and spread of slope and curvature.
_SCENE_MEAN, _SCENE_SPREAD = np.array([0, -3.0, -0.3]), np.array([1e3, 0.8, 0.25])
# Power below this share of the noise cannot be told from none.
_FAINTEST = 0.1
# Warping takes out more than the image motion, the more so the worse the seeing: above this D/r₀, the frames keep
# the spectral ratio of a D/r₀ that grows only as this power of the true one.
_WEAK, _GROWTH = 2.7, 0.86
# Cameras sample near Nyquist: the middle of their cut-offs, and the spread of the logarithm.
_USUAL_CUTOFF, _CUTOFF_SPREAD = 0.4, 0.4
# The χ² of a ring when the model is right. A worse fit widens the doubt about the cut-off.
_USUAL_MISFIT = 0.1


@dataclass(frozen=True)
class Optics:
    """What is known beforehand of a `BlurModel`."""

    cutoff: float | None
    hole: float

    @classmethod
    def of(cls, instrument: Instrument) -> Self:
        hole = (instrument.obstruction or 0) / instrument.diameter if instrument.diameter else 0
        return cls(instrument.cutoff, round(min(hole, 0.7), 2))


@dataclass(frozen=True)
class BlurModel:
    """A telescope under turbulence. ``cutoff`` is D/λ in cycles a pixel, and ``hole`` a share of the diameter."""

    cutoff: float
    d_over_r0: float
    hole: float
    #: If the cut-off was fitted, the telescopes that the data allow, each with its probability.
    candidates: tuple[tuple[float, "BlurModel"], ...] = field(default=(), repr=False)

    @property
    def seeing(self) -> float:
        """The width of the seeing disc in pixels."""
        return SEEING_WIDTH * self.d_over_r0 / self.cutoff

    def modulus(self, frequency: np.ndarray) -> np.ndarray:
        """The root of a frame's mean squared transfer function, with that of the pixels."""
        return np.sqrt(speckle_transfer(frequency / self.cutoff, self.d_over_r0, self.hole)) * np.sinc(
            frequency
        )

    def inverse_of_air(self, frequency: np.ndarray) -> np.ndarray:
        """The gain that leaves the blur of the telescope and the pixels. It levels off near the cut-off."""
        share = np.minimum(frequency / self.cutoff, 0.9)
        return np.sqrt(
            speckle_transfer(share, 0.0, self.hole) / speckle_transfer(share, self.d_over_r0, self.hole)
        )

    def inverse(self, frequency: np.ndarray) -> np.ndarray:
        """The gain that undoes the `modulus` with the least error, given the doubt about it. Zero where it ends."""
        chances, transfers = zip(*(self.candidates or [(1.0, self)]), strict=True)
        moduli = np.array([transfer.modulus(frequency) for transfer in transfers])
        return np.dot(chances, moduli) / (np.dot(chances, moduli**2) + 1e-5)


def fit_transfer(power: TilePower, optics: Optics, finest_period: float | None = None) -> BlurModel:
    """The telescope and turbulence that explain the tiles. A stated cut-off holds unless the data refute it.

    ``finest_period`` is the shortest, in pixels, that is known to be in the frames.
    """
    tiling, stated_cutoff, hole = power.tiling, optics.cutoff, optics.hole
    rings = np.arange(2, tiling.size // 2)
    response = tiling.ring_means(power.kept * tiling.whitening(*tiling.frequencies) ** 2)[rings]
    signal, coherent, noise = (
        np.maximum(power.over_field(part)[rings], 0) / response + 1e-30
        for part in (power.signal, power.coherent, tiling.ring_means(power.noise))
    )
    frequency = rings / tiling.size / power.pixel
    for_binning = (np.sinc(frequency) / np.sinc(frequency * power.pixel)) ** 2
    signal, coherent, noise = signal * for_binning, coherent * for_binning, noise * for_binning

    # Where the mean shows detail, the power is known however far below the noise it lies.
    is_seen = frequency <= (1 / finest_period if finest_period else 0)
    floor = np.where(is_seen, np.minimum(_FAINTEST * noise, coherent), _FAINTEST * noise)

    def trial(cutoff: float) -> tuple[float, BlurModel]:
        strength, misfit = _fit_seeing(frequency / cutoff, coherent / signal, signal / noise, hole)
        transfer = BlurModel(cutoff, float(strength), hole)
        return misfit + _scene_misfit(frequency, transfer.modulus(frequency) ** 2, signal, floor), transfer

    misfits, transfers = zip(*map(trial, _CUTOFFS.tolist()), strict=True)
    doubt = max(min(misfits) / (_USUAL_MISFIT * len(rings)), 1)
    costs = np.array(misfits) / doubt + (np.log(_CUTOFFS / _USUAL_CUTOFF) / _CUTOFF_SPREAD) ** 2
    best = transfers[costs.argmin()]
    if stated_cutoff is not None:
        own_misfit, stated = trial(stated_cutoff)
        if own_misfit < 3 * min(misfits) + 40 or 0.6 < best.cutoff / stated_cutoff < 1.7:
            return stated
    chances = np.exp((costs.min() - costs) / 2)
    likely = np.flatnonzero(chances > 0.01)
    return replace(
        best, candidates=tuple((chances[at] / chances[likely].sum(), transfers[at]) for at in likely)
    )


def seeing_of_tiles(power: TilePower, transfer: BlurModel) -> np.ndarray:
    """Each tile's own seeing in pixels, or NaN where it has too little detail."""
    tiling = power.tiling
    rings = np.arange(2, tiling.size // 2)
    signal = np.maximum(power.signal[..., rings], 1e-30, dtype=float)
    noise = tiling.ring_means(power.noise)[..., rings] + 1e-30
    ratio = power.coherent[..., rings] / signal
    strengths, _ = _fit_seeing(
        rings / tiling.size / power.pixel / transfer.cutoff, ratio, signal / noise, transfer.hole
    )
    return np.where(power.has_detail, transfer.seeing * strengths / transfer.d_over_r0, np.nan)


def _fit_seeing(
    share: np.ndarray, ratio: np.ndarray, signal_to_noise: np.ndarray, hole: float
) -> tuple[np.ndarray, np.ndarray]:
    """`fit_spectral_ratio` for warped frames, at some shares of the cut-off."""
    shares, table = _expected_ratios(hole)
    expected = np.array([np.interp(share, shares, line) for line in table])
    ratio = np.clip(ratio, 0, 1)
    kept = np.minimum.accumulate(ratio, axis=-1)
    # Once the mean has lost most of the power, what is left tells more of the alignment than of the seeing.
    of_model = (0.3**2 + (0.15 / (kept + 1e-3)) ** 4) * (1.005 - kept) ** 2
    variance = (of_model + (0.15 / np.clip(signal_to_noise, 1e-6, 1e6)) ** 2) * np.maximum(kept, 0.02) ** 2
    return fit_spectral_ratio(ratio, np.ones_like(ratio), expected, variance)


@cache
def _expected_ratios(hole: float) -> tuple[np.ndarray, np.ndarray]:
    seeming = D_OVER_R0_GRID * np.maximum(D_OVER_R0_GRID / _WEAK, 1) ** (_GROWTH - 1)
    return untilted_ratio(seeming, hole, _MOTION_LEFT)


def _scene_misfit(frequency: np.ndarray, squared: np.ndarray, signal: np.ndarray, floor: np.ndarray) -> float:
    """The χ² of the likeliest natural scene that, seen through a ``squared`` transfer, gives the signal."""
    terms = np.log(frequency / 0.1)[:, None] ** np.arange(3)
    floor, error = floor + 1e-7 * signal.max() * (frequency[0] / frequency) ** 2, 0.25
    scene = _SCENE_MEAN.copy()
    scene[0] = np.log(signal[:4].sum() / (squared[:4] @ np.exp(terms[:4] @ scene) + 1e-300))
    for _ in range(6):
        model = squared * np.exp(np.minimum(terms @ scene, 200))
        residual = np.r_[
            np.log((signal + floor) / (model + floor)) / error, (_SCENE_MEAN - scene) / _SCENE_SPREAD
        ]
        slopes = np.vstack([terms * (model / (model + floor) / error)[:, None], np.diag(1 / _SCENE_SPREAD)])
        scene += np.clip(np.linalg.solve(slopes.T @ slopes, slopes.T @ residual), -3, 3)
    return float(residual @ residual)
