"""Fitting one scale and orientation to vectors that are known both in the frame and on the sky."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Known values without stated errors are taken to be this good, as a fraction and in radians, when they are
# weighed against each other.
TYPICAL_ERROR = 0.002


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """A pair's offset, or the way that a star drifts in a second.

    Attributes
    ----------
    pixels
        In the frame, as dx + i dy.
    arcseconds, position_angle
        On the sky; the angle in radians east of north, or of the zenith on an alt-azimuth mount.
    length_error, angle_error
        As a fraction, and in radians.
    is_open
        Whether ``pixels`` may have the opposite sign.
    """

    name: str
    pixels: complex
    arcseconds: float
    position_angle: float
    length_error: float
    angle_error: float
    is_open: bool = False


@dataclass(frozen=True)
class Mean:
    """A weighted mean, its standard error, and each value's departure from it."""

    value: float
    error: float
    misses: np.ndarray


def fit_scale(baselines: Sequence[Baseline]) -> Mean:
    """The logarithm of the arcseconds in a pixel."""
    logs = np.log([each.arcseconds / abs(each.pixels) for each in baselines])
    return _mean(logs, np.array([each.length_error for each in baselines]))


def fit_north(baselines: Sequence[Baseline], mirrored: bool) -> Mean:
    """The angle from +y to north, in radians. A baseline that is open takes the side that agrees with the rest."""
    norths = np.array(
        [np.angle(each.pixels / 1j) + (1 if mirrored else -1) * each.position_angle for each in baselines]
    )
    is_open = np.array([each.is_open for each in baselines])
    anchor, period = norths[is_open.argmin()], np.where(is_open, np.pi, 2 * np.pi)
    norths = anchor + (norths - anchor + period / 2) % period - period / 2
    return _mean(norths, np.array([each.angle_error for each in baselines]))


def _mean(values: np.ndarray, errors: np.ndarray) -> Mean:
    """The error is the larger of what the values' errors and what their scatter imply."""
    weights = 1 / (errors**2 + TYPICAL_ERROR**2 / 4)
    weights /= weights.sum()
    misses = values - weights @ values
    scatter = weights @ misses**2 / max(len(values) - 1, 1)
    return Mean(float(weights @ values), float(np.sqrt(max(weights**2 @ errors**2, scatter))), misses)
