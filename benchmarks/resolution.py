"""Close pairs, discs and moons on simulated real nights. Usage: python benchmarks/resolution.py [FIRST NIGHT]"""

import cmath
import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from pointings import TELESCOPES, Pointing, share, show

from napari_bispectrum import BispectrumWarning, measure
from napari_bispectrum.simulation import Ellipse

NIGHTS, POINTINGS = 3, 4


def scenes(pointing):
    """What one pointing looks at, as (label, scene, options)."""
    rng, beam = pointing.rng(2), pointing.telescope.beam

    def somewhere(beams):
        return cmath.rect(beams * beam, rng.uniform(0, 2 * np.pi))

    for number in range(2):
        place = somewhere(0.5 + 0.25 * (number + rng.random()))
        yield f"pair{number}", [(place.real, place.imag, rng.uniform(0.01, 1))], {}
    for number, elongation in enumerate((1, rng.uniform(4 / 3, 1.8))):
        minor = beam * 1.5 * (10 / 1.5 / elongation) ** rng.random()
        yield f"shape{number}", Ellipse(minor * elongation, minor, angle=rng.uniform(0, 180)), {}
    if pointing.number % 2:
        yield "streak", "star", {"more_dispersion": somewhere(rng.uniform(0.6, 2))}
    else:
        minor, place = beam * rng.uniform(2, 4), somewhere(rng.uniform(6, 9))
        moon = (place.real, place.imag, rng.uniform(3, 4))
        yield "moon", Ellipse(1.3 * minor, minor, angle=rng.uniform(0, 180), companions=[moon]), {}


@dataclass
class Trial:
    scene: object
    beam: float
    result: dict

    def says(self, *codes):
        return any(note["code"] in codes for note in self.result["note_records"])

    @property
    def is_plain_star(self):
        return not self.result["companions"] and not self.result["shape"] and bool(self.result["contrast"])

    def companion_errors(self, truth):
        """The misses in dx, dy and Δm, on the nearer of the two sides, and their error bars."""
        (row,) = self.result["companions"]
        side = np.sign(row["dx"] * truth[0] + row["dy"] * truth[1])
        misses = np.array([side * row["dx"], side * row["dy"], row["delta_mag"]]) - truth
        return misses, np.array([row[f"{key}_err"] for key in ("dx", "dy", "delta_mag")]), side


def night(telescope, number):
    """Each pointing's scenes against the next one's star, and each star against all the others."""
    pointings = [Pointing(telescope, number, each) for each in range(POINTINGS)]
    stars = [pointing.spectra("star") for pointing in pointings]
    for index, pointing in enumerate(pointings):
        others = stars[index + 1 :] + stars[:index]
        cases = [("star", None, stars[index], other) for other in others]
        cases += [
            (label, scene, pointing.spectra(label, scene, **more), others[0])
            for label, scene, more in scenes(pointing)
        ]
        for label, scene, spectra, star in cases:
            yield (
                label.rstrip("01"),
                Trial(scene, telescope.beam, measure(spectra.with_reference(star)).to_dict()),
            )


def pairs(trials):
    print("1. Pairs of Δm up to 1, from 0.5 to 1 λ/D")
    found = [trial for trial in trials if len(trial.result["companions"]) == 1]
    misses, bars, sides = map(
        np.array, zip(*(trial.companion_errors(trial.scene[0]) for trial in found), strict=True)
    )
    off = np.hypot(*misses.T[:2]) / [trial.beam for trial in found]
    good = (off < 0.07) & (np.abs(misses[:, 2]) < 0.3)
    show("Found, to 0.07 λ/D and 0.3 mag", share(np.pad(good, (0, len(trials) - len(found)))), "≥ 90 %")
    show("RMS error", f"{np.sqrt(np.mean(off**2)):.3f} λ/D, {np.sqrt(np.mean(misses[:, 2] ** 2)):.3f} mag")
    show("dx, dy and Δm within one standard error", share(np.abs(misses) < bars), "60 to 76 %")
    claimed = np.mean([trial.result["companions"][0]["quadrant_probability"] for trial in found])
    show("In the right quadrant", share(sides > 0), f"{claimed:.0%} claimed")
    show(
        "With a warning that it may be no pair",
        share([each.says("may-be-dispersion", "pair-or-disc") for each in found]),
    )


def singles(stars, streaks):
    print("2. Single stars")
    show("With a false companion or diameter", share([not trial.is_plain_star for trial in stars]), "≤ 2 %")
    limits = [trial.result["diameter_limit_px"] / trial.beam for trial in stars if trial.is_plain_star]
    show("Median limit on the diameter", f"{np.median(limits):.2f} λ/D")
    for beams in (0.5, 0.8):
        curves = [(trial.beam, trial.result["contrast"]) for trial in stars]
        depths = [
            np.interp(
                beams * beam, *np.array([(row["separation_px"], row["delta_mag"]) for row in rows]).T, left=0
            )
            for beam, rows in curves
        ]
        show(f"Median contrast at {beams} λ/D", f"{np.median(depths):.1f} mag")
    fooled = np.array([not trial.is_plain_star for trial in streaks])
    warned = np.array([trial.says("may-be-dispersion", "pair-or-disc") for trial in streaks])
    show("With 0.6 to 2 λ/D more dispersion than the reference: false", share(fooled))
    show("The same, and no warning", share(fooled & ~warned), "none")


def shapes(trials, moons):
    print("3. Discs and ellipses from 1.5 to 10 λ/D")
    found = [(trial.scene, trial.result["shape"]) for trial in trials if trial.result["shape"]]
    show(
        "Found, with no companion",
        share([bool(t.result["shape"]) and not t.result["companions"] for t in trials]),
        "all",
    )
    truths, values, bars = np.array(
        [
            [(true.major, true.minor), (row["major"], row["minor"]), (row["major_err"], row["minor_err"])]
            for true, row in found
        ]
    ).swapaxes(0, 1)
    show(
        "Axes: RMS and worst error",
        f"{np.std(values / truths):.1%}, {np.abs(values / truths - 1).max():.1%}",
        "≤ 5 %",
    )
    ovals = [(true, row) for true, row in found if true.major > true.minor]
    turns = np.abs([((row["angle"] or 0) - true.angle + 90) % 180 - 90 for true, row in ovals])
    show("Angle: RMS and worst error", f"{np.sqrt(np.mean(turns**2)):.1f}°, {turns.max():.1f}°", "≤ 4°")
    show(
        "Discs reported as round",
        share([row["angle"] is None for true, row in found if true.major == true.minor]),
    )
    show("Axes within one standard error", share(np.abs(values - truths) < bars), "60 to 76 %")
    show(
        "Angles within one standard error",
        share(turns < [row["angle_err"] or 0 for _, row in ovals]),
        "60 to 76 %",
    )

    print("4. Moons of Δm 3 to 4, at 6 to 9 λ/D from a body of 2 to 5 λ/D")
    seen = [trial for trial in moons if trial.result["shape"] and len(trial.result["companions"]) == 1]
    misses, _, sides = map(
        np.array, zip(*(t.companion_errors(t.scene.companions[0]) for t in seen), strict=True)
    )
    show("Found, in the right quadrant", share(np.pad(sides > 0, (0, len(moons) - len(seen)))))
    x, y, magnitude = np.sqrt(np.mean(misses**2, axis=0))
    show("RMS error", f"{np.hypot(x, y):.2f} px, {magnitude:.2f} mag")


def main(first):
    warnings.simplefilter("ignore", BispectrumWarning)
    kinds = defaultdict(list)
    for telescope in TELESCOPES:
        for number in range(first, first + NIGHTS):
            for kind, trial in night(telescope, number):
                kinds[kind].append(trial)
    print(
        f"Nights {first} to {first + NIGHTS - 1} on {len(TELESCOPES)} telescopes. Measured figures, then targets."
    )
    pairs(kinds["pair"])
    singles(kinds["star"], kinds["streak"])
    shapes(kinds["shape"], kinds["moon"])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 11)
