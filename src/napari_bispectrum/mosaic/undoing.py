"""How much blur to undo: the air's, which the frames reveal, and as much of a fixed one as the scene's edges show.

One number, the *amount*, runs through all the cases. At 0 nothing is undone beyond what differs between frames, at 1
the air's blur, and at 2 that of a perfect telescope too. A stated telescope is the surer of the two, and comes first.
Above 2 the whole transfer function is raised to a power, which is close to what wind and aberrations do. A defocus is
tried apart from that, as a disc.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j1

from napari_bispectrum.mosaic.blend import Blend
from napari_bispectrum.mosaic.edges import Allowed, Edges
from napari_bispectrum.mosaic.rings import FREQUENCIES
from napari_bispectrum.mosaic.sampling import Sampling
from napari_bispectrum.mosaic.transfer import BlurModel

AIR, _HALF_WAY, TELESCOPE = 1.0, 1.5, 2.0
# Detail down to a period of so many pixels shows no cut-off. The real charts reach 2 to 2.3.
_COARSE_PIXELS = 2.7
# The rest were fitted to two draws of the scenes of benchmarks/wide_accuracy.py, and of five photographs.
# Edges can be relied on if they have this share of a long clean side. Granulation has up to 0.14.
_SOFT = 0.15
# Their length in periods, times that share squared, was under 8 beside a solar pore, and over 13 for limbs and walls.
_MANY = 10
# No edge is a perfect step. It usually has a blur of this σ, in pixels, and may have the second.
_SOFTNESS, _GREATEST_SOFTNESS = 0.3, 0.8
# How far the amount that edges show may be off, and the transfer function of a disc.
_ERROR = 0.1
# The radii of defocus that are tried, in pixels; and by what factor one must beat every amount.
_RADII, _CLEARLY = np.arange(0.5, 8, 0.125), 1.1


class Undoing(NamedTuple):
    """The gains are held at `FREQUENCIES`."""

    description: str
    gain: np.ndarray
    #: What would be undone if the optics were stated; and the most that an image may have undone.
    stated_gain: np.ndarray
    most_gain: np.ndarray


def undoing_of(
    blend: Blend,
    spoilt: np.ndarray | None,
    transfer: BlurModel,
    sampling: Sampling,
    *,
    is_stated: bool,
    is_ground: bool,
) -> Undoing:
    """The amount that is expected, as far as the edges allow.

    A stated telescope is expected to blur. One that is only fitted counts by half, and not at all where that fit cannot
    hold: on the ground, where the warp is too fine, or if the detail goes on to the limit of the pixels.
    """
    drizzle, resampling = sampling.drizzle, sampling.amplitude(FREQUENCIES)
    whole = transfer.inverse(FREQUENCIES * drizzle)
    air = np.minimum(transfer.inverse_of_air(FREQUENCIES * drizzle), whole)
    surer = whole / np.maximum(air, 1e-9) if is_stated else air

    def gain(amount: float) -> np.ndarray:
        of_surer, of_whole = (np.interp(amount, range(4), powers) for powers in ([0, 1, 0, 0], [0, 0, 1, 2]))
        return (whole > 0) * surer**of_surer * whole**of_whole / resampling

    edges = Edges(blend, spoilt, gain, drizzle)
    is_unfounded = is_ground or edges.period < _COARSE_PIXELS * drizzle
    own = TELESCOPE if is_stated else AIR if is_unfounded else _HALF_WAY
    usual = edges.allowed(_SOFTNESS)
    amount, stated = (float(_amount(edges, usual, expected)) for expected in (own, TELESCOPE))
    if radius := _defocus(edges, usual, gain(TELESCOPE)):
        focused = gain(TELESCOPE) * _refocusing(radius)[0]
        words = (
            f"{_described(TELESCOPE, is_stated)}, and a defocus of {radius:.1f} px in radius that edges show"
        )
        return Undoing(words, focused, focused, focused)
    return Undoing(_described(amount, is_stated), gain(amount), gain(stated), gain(max(amount, stated, AIR)))


def _defocus(edges: Edges, usual: Allowed, gain: np.ndarray) -> float:
    """The radius of the disc that, undone with a ``gain``, leaves clearly more sides clean than any amount; or 0."""
    radii, long = edges.pixel * _RADII, []
    for radius in radii:
        inverse, passed = _refocusing(radius)
        shares, is_negative = edges.clean_shares(gain * inverse, _SOFTNESS, passed)
        long.append(0 if is_negative else shares[1])
    best = int(np.argmax(long))
    # A disc's σ is half its radius.
    is_clear = long[best] > max(_CLEARLY * usual.long, _SOFT) and _RADII[best] > 2 * _GREATEST_SOFTNESS
    return float(radii[best]) if is_clear and _are_many(edges, long[best]) else 0.0


def _are_many(edges: Edges, long: float) -> bool:
    """Whether clean sides run far enough to show blur beyond the telescope's. One spot may be soft by nature."""
    return long**2 * edges.length > _MANY


def _refocusing(radius: float) -> tuple[np.ndarray, np.ndarray]:
    """What undoes a disc as far as the first zero of its transform, and the share that it restores."""
    phase = 2 * np.pi * radius * FREQUENCIES + 1e-9
    disc = np.where(phase < 3.8317, 2 * j1(phase) / phase, 0)
    inverse = disc * (1 + _ERROR**2) / (disc**2 + _ERROR**2)
    return inverse, inverse * disc


def _amount(edges: Edges, usual: Allowed, expected: float) -> float:
    if usual.best < expected == AIR:  # With nothing to found a fit on, any sign of rims counts.
        return usual.best
    if usual.long < _SOFT:
        # Soft edges may be the scene's own, so they bear out half a telescope more, and nothing beyond it. So does a
        # texture with no edges at all, which can get no rim.
        wanted = TELESCOPE if usual.least == 0 and expected > AIR else max(usual.least, expected)
        return min(wanted, expected + _HALF_WAY - AIR, TELESCOPE, usual.bright)
    if usual.least > TELESCOPE:
        soft = edges.allowed(_GREATEST_SOFTNESS).least if _are_many(edges, usual.long) else 0
        return min(usual.least, soft + _ERROR) if soft > TELESCOPE else TELESCOPE
    if usual.most < expected == TELESCOPE <= edges.allowed(0).most + _ERROR:
        return min(expected, usual.bright)
    return min(max(expected, usual.least), usual.most)


def _described(amount: float, is_stated: bool) -> str:
    first, second = (
        ("the stated telescope's", "the air's") if is_stated else ("the air's", "a fitted telescope's")
    )
    if amount > TELESCOPE:
        return f"{first}, {second}, and more that edges show"
    if amount > AIR:
        return f"{first} and {f'{amount - AIR:.0%} of ' * (amount < TELESCOPE)}{second}"
    return f"{f'{amount:.0%} of ' * (amount < AIR)}{first}"
