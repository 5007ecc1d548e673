"""How well `measure` finds, weighs and rules out companions. Usage: python benchmarks/companions.py [SEED]"""

import sys
import warnings
from collections import defaultdict
from dataclasses import InitVar, dataclass, replace
from itertools import chain, compress

import numpy as np
from pointings import share, show
from yardsticks import in_units, validation_data

from napari_bispectrum import BispectrumWarning, Instrument, Spectra, estimate_spectra
from napari_bispectrum.measurement import measure
from napari_bispectrum.simulation import Ellipse, PointSpread, Tracking, expose

FRAMES, PHOTONS = 500, 3e4
# Each atmosphere serves two pairs, two single stars and two faint pairs, all with their own photon noise.
ATMOSPHERES = 10
REAL_PAIRS = {
    "eps_lyr.fits": "(-34.8, +7.5) ± 0.5",
    "ads15182.fits": "±(-13.8, +2.7) ± 0.5, open",
    "hu940.gif": "±(0.9, 4.0) ± 0.8",
}


@dataclass(frozen=True)
class Setup:
    name: str
    diameter: float
    wavelength: float
    pixel_scale: float
    detector: str
    side: int
    d_over_r0: float
    wind: float | None = None

    @property
    def instrument(self):
        optics = {name: getattr(self, name) for name in ("diameter", "wavelength", "pixel_scale")}
        return Instrument(**optics, obstruction=0.15 * self.diameter, north_angle=0.0)

    def air(self, rng, worse=1.0, frames=FRAMES):
        return PointSpread(
            self.instrument,
            frames=frames,
            shape=self.side,
            d_over_r0=self.d_over_r0 * worse,
            wind=self.wind,
            seed=int(rng.integers(2**31)),
        )

    def observe(self, air, stars, rng, **options):
        """The spectra of a star with companions (dx, dy, delta_mag), somewhat off the frame's centre."""
        tracking = Tracking(offset=tuple(rng.uniform(-0.06, 0.06, 2) * self.side))
        options |= {"photons": PHOTONS, "detector": self.detector, "seed": int(rng.integers(2**31))}
        return estimate_spectra(expose(air, stars or "star", tracking=tracking, **options))

    def reference(self, rng):
        """A reference star, in seeing up to a quarter better or worse."""
        return self.observe(self.air(rng, 1.25 ** rng.uniform(-1, 1)), [], rng)


LARGE = Setup("8.1 m EMCCD, 256²", 8.1, 832.0, 0.01, "emccd", 256, 30)
SETUPS = (
    Setup("0.5 m CMOS, 96²", 0.5, 650.0, 0.1, "cmos", 96, 7),
    Setup("1.5 m CCD, 64², correlated frames", 1.5, 700.0, 0.04, "ccd", 64, 10, wind=0.2),
    Setup("3.5 m EMCCD, 96², undersampled, correlated frames", 3.5, 562.0, 0.022, "emccd", 96, 18, wind=0.3),
    Setup("8.1 m EMCCD, 128², halo off the frame", 8.1, 832.0, 0.01, "emccd", 128, 30),
    LARGE,
)


def somewhere(separation, delta_mag, rng):
    offset = separation * np.exp(2j * np.pi * rng.random())
    return offset.real, offset.imag, delta_mag


@dataclass
class Trial:
    """A star, with its true companion (dx, dy, delta_mag) if it has one, and what was measured."""

    kind: str
    setup: Setup
    truth: tuple | None
    spectra: InitVar[Spectra]

    def __post_init__(self, spectra):
        self.result = measure(spectra).to_dict()
        self.found = self.result["companions"]

    def column(self, name):
        return np.array([row[name] for row in self.result["contrast"]])

    def limit(self, pixels):
        return np.interp(pixels, self.column("separation_px"), self.column("delta_mag"))

    def is_at(self, side):
        """Whether the brightest companion is within λ/D of the truth (side 1) or of its opposite (−1)."""
        if not self.found:
            return False
        miss = side * np.array([self.found[0]["dx"], self.found[0]["dy"]]) - self.truth[:2]
        return np.hypot(*miss) < 1 / self.setup.instrument.cutoff


def survey(setup, rng):
    """Pairs, single stars, and pairs 0.5 mag above each single star's curve. Half have a reference."""
    reference = setup.reference(rng)
    nearest, widest = 2 / setup.instrument.cutoff, 0.4 * setup.side
    for _ in range(ATMOSPHERES):
        air = setup.air(rng)
        for star in (reference, None):
            pair = somewhere(nearest * (widest / nearest) ** rng.random(), rng.uniform(0.1, 3), rng)
            yield Trial("pair", setup, pair, setup.observe(air, [pair], rng).with_reference(star))
            yield (single := Trial("single", setup, None, setup.observe(air, [], rng).with_reference(star)))
            separations = single.column("separation_px")
            separation = rng.choice(separations[separations < setup.side / 2 - 1])
            pair = somewhere(separation, single.limit(separation) - 0.5, rng)
            yield Trial("faint", setup, pair, setup.observe(air, [pair], rng).with_reference(star))


def impostors(setup, rng):
    """Single stars with a double reference, and single stars drawn out by up to 4 λ/D."""
    air, other_air = setup.air(rng), setup.air(rng, 1.2)
    beam, star = 1 / setup.instrument.cutoff, setup.observe(air, [], rng)
    plain = setup.observe(other_air, [], rng)
    for number in range(10):
        double = somewhere(beam * 15 ** rng.random(), rng.uniform(0.2, 5), rng)
        yield Trial(
            "double reference", setup, None, star.with_reference(setup.observe(other_air, [double], rng))
        )
        streak = somewhere(beam * rng.uniform(0.5, 4), 0, rng)[:2]
        drawn_out = setup.observe(air, [], rng, dispersion=streak)
        yield Trial("dispersion", setup, None, drawn_out.with_reference(plain if number % 2 else None))


def errors(pairs):
    """(pair, dx or dy or delta_mag): each error, and the error bar that was given for it."""
    rows = [trial.found[0] for trial in pairs]
    values, bars = (
        np.array([[row[key + end] for key in ("dx", "dy", "delta_mag")] for row in rows])
        for end in ("", "_err")
    )
    return values - [trial.truth for trial in pairs], bars


def accuracy(pairs):
    print("1. Pairs with Δm from 0.1 to 3, from 2 λ/D to 0.4 of the frame: RMS error of the place and of Δm")
    found = [trial for trial in pairs if trial.found]
    parts = {setup.name: [trial for trial in found if trial.setup is setup] for setup in SETUPS}
    for name, part in (parts | {"All": found}).items():
        x, y, magnitude = np.sqrt(np.mean(errors(part)[0] ** 2, axis=0))
        show(name, f"{np.hypot(x, y):.3f} px, {magnitude:.3f} mag", "≤ 0.05 px, 0.03 mag")
    show("Found, in the right quadrant", share([trial.is_at(1) for trial in pairs]), "all")
    show("With a false second companion", share([len(trial.found) > 1 for trial in pairs]))

    print("2. True values within one standard error")
    inside = np.less(*np.abs(errors(found)))
    is_correlated = np.array([trial.setup.wind is not None for trial in found])
    for name, flags in {
        "dx and dy": inside[:, :2],
        "Δm": inside[:, 2],
        "All three, independent frames": inside[~is_correlated],
        "All three, correlated frames": inside[is_correlated],
    }.items():
        show(name, share(flags), "60 to 76 %")


def false_alarms(kinds):
    print("3. False companions")
    show(
        "Single stars",
        share([bool(trial.found or trial.result["shape"]) for trial in kinds["single"]]),
        "≤ 2 %",
    )
    for kind, codes in {
        "double reference": {"reference-double"},
        "dispersion": {"streak", "may-be-dispersion"},
    }.items():
        fooled = np.array([bool(trial.found) for trial in kinds[kind]])
        warned = np.array(
            [any(note["code"] in codes for note in trial.result["note_records"]) for trial in kinds[kind]]
        )
        show(f"With {kind}", share(fooled))
        show(f"With {kind}, and no warning", share(fooled & ~warned), "none")


def contrast(singles, faint):
    print(f"4. Contrast: the median and range on {LARGE.name}, and injected companions on all telescopes")
    for arcseconds, target in ((0.1, 5.2), (1, 6.5)):
        limits = [trial.limit(arcseconds / LARGE.pixel_scale) for trial in singles if trial.setup is LARGE]
        measured = f"{np.median(limits):.2f} mag ({min(limits):.2f} to {max(limits):.2f})"
        show(f"At {arcseconds}″", measured, f"≥ {target}, aiming at {target + 1}")
    is_found = np.array([trial.is_at(1) or trial.is_at(-1) for trial in faint])
    show("Found, half a magnitude brighter than the curve", share(is_found), "≥ 90 %")
    found = list(compress(faint, is_found))
    claimed = np.mean([trial.found[0]["quadrant_probability"] for trial in found])
    show(
        "Of those, in the right quadrant",
        share([trial.is_at(1) for trial in found]),
        f"{claimed:.0%} claimed",
    )


def real_pairs():
    print("5. Real pairs, with no options")
    if folder := validation_data():
        for name, target in REAL_PAIRS.items():
            for row in measure(folder / name).to_dict()["companions"]:
                what = f"{name}: Δm {row['delta_mag']:.2f}, P(quadrant) {row['quadrant_probability']:.3f}"
                show(what, f"({row['dx']:+.2f}, {row['dy']:+.2f})", target)


def speed(rng):
    print("6. Time at 256², with a reference, in FFT units")
    air, reference = LARGE.air(rng, frames=100), LARGE.observe(LARGE.air(rng, frames=100), [], rng)
    pair, third = somewhere(15, 1, rng), somewhere(30, 2, rng)
    scenes = {
        "A single star": [],
        "A pair": [pair],
        "A triple": [pair, third],
        "A pair at 0.6 λ/D": [somewhere(1.3, 0.5, rng)],
        "An ellipse with a moon": Ellipse(9, 7, companions=[third]),
    }
    for name, scene in scenes.items():
        spectra = LARGE.observe(air, scene, rng).with_reference(reference)
        # A fresh copy has yet to estimate its transfer function.
        show(name, f"{in_units(lambda spectra=spectra: measure(replace(spectra))):.0f}", "≤ 60")


def main(seed):
    warnings.simplefilter("ignore", BispectrumWarning)
    *streams, for_impostors, for_speed = np.random.default_rng(seed).spawn(len(SETUPS) + 2)
    kinds = defaultdict(list)
    for trial in chain(*map(survey, SETUPS, streams), impostors(SETUPS[3], for_impostors)):
        kinds[trial.kind].append(trial)
    print(f"{FRAMES} frames of {PHOTONS:g} photons, seed {seed}. Measured figures, then targets.")
    accuracy(kinds["pair"])
    false_alarms(kinds)
    contrast(kinds["single"], kinds["faint"])
    real_pairs()
    speed(for_speed)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1)
