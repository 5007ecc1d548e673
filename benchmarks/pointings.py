"""Simulated real nights for the benchmarks of `measure`: each cube has its own seeing, wind and dispersion."""

import cmath
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from napari_bispectrum import Cube, Instrument, estimate_spectra
from napari_bispectrum.simulation import Conditions, PointSpread, Tracking, expose

FRAMES = 300


@dataclass(frozen=True)
class Telescope:
    name: str
    diameter: float
    #: λ/D in pixels.
    beam: float
    side: int
    d_over_r0: float
    detector: str
    photons: float
    aberrations: float = 0.3

    @property
    def instrument(self):
        return Instrument(
            diameter=self.diameter,
            obstruction=0.2 * self.diameter,
            wavelength=832.0,
            bandwidth=40.0,
            pixel_scale=np.degrees(832e-9 / self.diameter) * 3600 / self.beam,
            north_angle=0.0,
        )


TELESCOPES = (
    Telescope("0.6 m", 0.6, 2.8, 80, 6, "cmos", 5e4, aberrations=0.5),
    Telescope("3.5 m", 3.5, 2.1, 96, 12, "emccd", 3e4),
    Telescope("8.1 m", 8.1, 2.1, 128, 20, "emccd", 1e5),
)


@dataclass(frozen=True)
class Pointing:
    """One of a night's pointings. They share the telescope's faults, and roughly the dispersion.

    Between two of them the seeing differs by up to a quarter, the wind's blur by up to a factor of two in any
    direction, and the dispersion by up to a fifth in length and 10° in direction.
    """

    telescope: Telescope
    night: int
    number: int
    frames: int = FRAMES

    def rng(self, purpose):
        return np.random.default_rng([self.telescope.side, self.night, self.number, purpose])

    @cached_property
    def air(self):
        rng, telescope = self.rng(0), self.telescope
        conditions = Conditions.typical(
            wind_blur=rng.uniform(0.65, 1.33), aberrations=telescope.aberrations, telescope_seed=self.night
        )
        return PointSpread(
            telescope.instrument,
            frames=self.frames,
            shape=telescope.side,
            d_over_r0=telescope.d_over_r0 * 1.25 ** rng.uniform(-0.5, 0.5),
            conditions=conditions,
            seed=int(rng.integers(2**31)),
        )

    @property
    def dispersion(self):
        """In pixels, as dx + i dy."""
        night, rng = np.random.default_rng([self.telescope.side, self.night]), self.rng(1)
        streak = cmath.rect(night.uniform(0.3, 0.7) * self.telescope.beam, night.uniform(0, 2 * np.pi))
        return streak * cmath.rect(rng.uniform(0.9, 1.1), rng.uniform(-0.09, 0.09))

    def cube(self, label, scene="star", *, more_dispersion=0, **options):
        """The frames of a scene. With BISPECTRUM_BENCHMARK_CACHE set, they are kept in that folder by label."""
        telescope, folder = self.telescope, os.environ.get("BISPECTRUM_BENCHMARK_CACHE")
        file = folder and Path(
            folder, f"{telescope.side}-{self.night}-{self.number}-{self.frames}-{label}.npy"
        )
        if file and file.exists():
            return Cube(np.load(file), name=label, instrument=telescope.instrument)
        rng, streak = self.rng(int.from_bytes(label.encode())), self.dispersion + more_dispersion
        cube = expose(
            self.air,
            scene,
            dispersion=(streak.real, streak.imag),
            tracking=Tracking(offset=tuple(rng.uniform(-0.04, 0.04, 2) * telescope.side)),
            seed=int(rng.integers(2**31)),
            **{"photons": telescope.photons, "detector": telescope.detector} | options,
        )
        if file:
            np.save(file, np.asarray(cube))
        return cube

    def spectra(self, label, scene="star", **options):
        return estimate_spectra(self.cube(label, scene, **options))


def show(what, measured, target=""):
    print(f"  {what:<68}{measured:<30}{target}", flush=True)


def share(flags):
    return f"{np.sum(flags)} of {np.size(flags)} ({np.mean(flags):.0%})"
