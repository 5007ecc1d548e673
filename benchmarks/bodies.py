"""Simulated bodies on a dark sky, which one patch and tiles could both serve."""

from itertools import product
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy import ndimage

from napari_bispectrum import simulate, simulate_wide_field

WIDTHS = (30, 50, 80, 112, 160, 250)
STRENGTHS = (3, 6, 12, 25)
#: In pixels. None is the same blur everywhere.
ISOPLANATIC_ANGLES = (None, 48, 16)


class Case(NamedTuple):
    width: int
    d_over_r0: int
    isoplanatic_angle: int | None
    seed: int
    kind: str

    def __str__(self):
        return f"{self.kind:6} {self.width:3} px, D/r₀ {self.d_over_r0:2}, angle {self.isoplanatic_angle or '∞':>2}"


def cases(seed):
    grid = product(KINDS, WIDTHS, STRENGTHS, ISOPLANATIC_ANGLES)
    return [Case(*values, seed, kind) for kind, *values in grid]


def globe(width, side, rng):
    """A lumpy ellipse with spots and belts of random depth, and a limb that is more or less darkened."""
    y, x = np.indices((side, side)) - side // 2
    turn, lumps = np.arctan2(y, x), rng.choice([0, 0.1])
    outline = 1 + lumps * (np.cos(3 * turn + rng.uniform(0, 6)) - 1)
    radius = np.hypot(x, y / rng.uniform(0.7, 1)) / (width / 2 * outline)
    spots = ndimage.gaussian_filter(rng.normal(size=x.shape), rng.uniform(1.5, 4))
    albedo = 1 + rng.uniform(0.05, 0.3) * (spots / spots.std() + np.sin(y / rng.uniform(2, 6)))
    return (radius < 1) * albedo.clip(0.1) * (1 - radius.clip(0, 1) ** 2) ** rng.uniform(0, 0.3)


def craft(width, side, rng):
    """A hull with panels, booms and dishes of unlike brightness, which have sharp edges and sky between them."""
    y, x = (np.indices((side, side)) - side // 2) / (width / 2)
    scene = np.zeros(x.shape)
    for number in range(rng.integers(5, 10)):
        turn, at = rng.uniform(0, np.pi), rng.uniform(-0.5, 0.5, 2) * (number > 1)
        along = (x - at[0]) * np.cos(turn) + (y - at[1]) * np.sin(turn)
        across = (y - at[1]) * np.cos(turn) - (x - at[0]) * np.sin(turn)
        length, breadth = (1, 0.3) if number < 2 else rng.uniform([0.1, 0.03], [0.5, 0.25])
        part = np.linalg.norm([along / length, across / breadth], rng.choice([2, np.inf]), axis=0) < 1
        scene[part] = rng.uniform(0.15, 1)
    return scene


def planet(width, side, rng):
    """A belted globe in a ring, or one that is partly lit."""
    y, x = (np.indices((side, side)) - side // 2) / (width / 2)
    belts = 1 + rng.uniform(0.05, 0.3) * np.sin(y * rng.uniform(10, 30))
    if rng.random() < 0.5:
        limb = np.sqrt((1 - y**2).clip(0))
        return belts * (x < limb) * (x > limb * rng.uniform(-0.5, 0.6))
    ring = np.hypot(x, y / rng.uniform(0.2, 0.45))
    return np.maximum(
        belts * (np.hypot(x, y) < 0.44), 0.8 * (abs(ring - 0.82) < 0.18) * (abs(ring - 0.87) > 0.02)
    )


KINDS = {"globe": globe, "craft": craft, "planet": planet}


def observe(case):
    """The frames, with or without their optics, the truth, and the camera's bias."""
    rng = np.random.default_rng([case.width, case.d_over_r0, case.isoplanatic_angle or 0, case.seed])
    side = 256 if case.width < 200 else rng.choice([320, 384])
    side = int(rng.choice([128, side]) if case.width <= 50 and case.d_over_r0 <= 12 else side)
    scene, in_a_pixel = KINDS[case.kind](case.width, side, rng), 10 ** rng.uniform(2.5, 3.8)
    options = {
        "frames": int(rng.choice([50, 80])),
        "shape": side,
        "d_over_r0": case.d_over_r0,
        "detector": "cmos",
        "diameter": 0.3 * u.m,
        "wavelength": 550 * u.nm,
        "pixel_scale": rng.uniform(0.13, 0.18) * u.arcsec,
        "seed": int(rng.integers(2**31)),
    }
    if case.isoplanatic_angle is None:
        seen = simulate(scene, photons=in_a_pixel * scene.sum(), reference=False, **options)
    else:
        # That simulator counts photons at the 90th percentile, or at the peak if that is sky.
        share = (np.percentile(scene, 90) or scene.max()) / scene.max()
        angle, world = case.isoplanatic_angle, np.pad(scene, 256)
        seen = simulate_wide_field(world, photons=in_a_pixel * share, isoplanatic_angle=angle, **options)
    frames = seen.target if rng.random() < 0.5 else np.asarray(seen.target)
    return frames, seen.truth, seen.detector.bias
