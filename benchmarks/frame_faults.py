"""Faults of real frames, put into cubes of many kinds: how many are mended, and how many alarms are false.

python benchmarks/frame_faults.py [FAULT...] [--seed N] [--cache FOLDER]
"""

import argparse
import io
from pathlib import Path

import astropy.units as u
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_bispectrum.cube import Cube
from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import Fate, FrameCode, clean_blocks
from napari_bispectrum.options import Options
from napari_bispectrum.simulation import Recording, simulate

BRIGHT = {"detector": "cmos", "photons": 1e5, "d_over_r0": 8}
COARSE = {"pixel_scale": 25 * u.mas, "detector": "ccd"}
KINDS = {
    "bright": BRIGHT,
    "faint CMOS": BRIGHT | {"photons": 3000},
    "faint EMCCD": {"detector": "emccd", "photons": 300, "d_over_r0": 12},
    "EMCCD": {"detector": "emccd", "photons": 1e4, "d_over_r0": 12, "real_night": True},
    "intensified": {"detector": "iccd", "photons": 2000, "d_over_r0": 10},
    "sharp": COARSE | {"d_over_r0": 1.5, "photons": 2e4},
    "undersampled": COARSE | {"d_over_r0": 10, "photons": 1e5},
    "burnt out": COARSE | {"d_over_r0": 1.5, "photons": 1e5, "recording": Recording(overexposure=30)},
    "overflowing": BRIGHT | {"d_over_r0": 45, "photons": 2e6},
    "planet": BRIGHT | {"scene": "planet", "d_over_r0": 4, "photons": 5e6},
    "debayered": BRIGHT | {"photons": 2e4, "recording": Recording(debayer=True, resample=True)},
    "JPEG 95": BRIGHT | {"photons": 1e4, "recording": Recording(jpeg=95)},
    "JPEG 60": BRIGHT | {"recording": Recording(jpeg=60)},
}
DERIVED = {
    "8-bit": ("bright", lambda f: np.rint(f * (200 / f.max())).astype("u1")),
    "clipped": ("faint CMOS", lambda f: np.clip(f - np.median(f) - 4, 0, 255).astype("u1")),
    "enlarged": ("undersampled", lambda f: f[:, 48:80, 48:80].repeat(4, 1).repeat(4, 2)),
    "12 bits in 16": ("faint CMOS", lambda f: f * 16),
}


def cubes(seed, cache):
    made = {}
    for name, options in KINDS.items():
        path = cache and cache / f"{name}-{seed}.npy"
        if path and path.exists():
            made[name] = np.load(path)
            continue
        options = {"scene": [(9.3, -5.6, 2.0)], "frames": 80, "shape": 128, "reference": None} | options
        made[name] = np.array(simulate(**options, seed=seed).target)
        if path:
            np.save(path, made[name])
    return made | {name: change(made[parent]) for name, (parent, change) in DERIVED.items()}


def run(frames, **options):
    cleaner, blocks = clean_blocks(Cube(frames), Options(**options))
    fields = np.concatenate(list(blocks))
    codes = {note.code for note in cleaner.notes()} - {FrameCode.SATURATED, FrameCode.NEAR_EDGE}
    return cleaner, fields, codes


def left_out(frames, expected, codes=frozenset()):
    """Nothing if just the expected frames are left out as blank or corrupt, with no other note than these."""
    cleaner, _, found = run(frames)
    wrong = set(cleaner.log.number[np.isin(cleaner.log.fate, [Fate.BLANK, Fate.CORRUPT])].tolist()) ^ set(
        expected
    )
    found -= {FrameCode.BLANK, FrameCode.CORRUPT}
    return " ".join(
        [f"{len(wrong)} frames"] * bool(wrong)
        + [f"false {code}" for code in found - codes]
        + ["missed"] * bool(codes - found)
    )


def untouched(frames, rng):
    counts = run(frames)[0].counts
    repaired = counts.hot_pixels + counts.cosmic_rays
    return left_out(frames, []) or (f"{repaired} repairs" if repaired else "")


def garbage(where, make):
    def trial(frames, rng):
        frames = frames.copy()
        for number in where:
            make(frames[number], rng)
        return left_out(frames, where)

    return trial


def noise(rows):
    def make(frame, rng):
        frame[rows] = rng.integers(0, np.iinfo(frame.dtype).max, frame[rows].shape)

    return make


def swap(frame, rng):
    frame[:] = frame.byteswap() if frame.itemsize > 1 else rng.integers(0, 255, frame.shape)


def lose_half(frame, rng):
    frame[70:] = 0 if np.median(frame) > 10 * np.median(np.abs(np.diff(frame.astype(int)))) + 9 else 255


def cloud(clear):
    """Frames dimmed to a tenth unless clear, with the background's noise made up from the frames' corners."""

    def trial(frames, rng):
        corner = frames[:, :12, :12].astype(float)
        share = np.where(clear(np.arange(len(frames))), 1, 0.1)[:, None, None]
        extra = rng.choice(corner.ravel() - corner.mean(), frames.shape) * np.sqrt(1 - share**2)
        return left_out(corner.mean() + share * (frames - corner.mean()) + extra, [])

    return trial


def stamp(text, place, size=10, *, box=False, smooth=False, jpeg=False):
    def trial(frames, rng):
        frames, white, inked = frames.copy(), np.iinfo(frames.dtype).max, False
        for number, frame in enumerate(frames):
            picture = Image.new("L" if smooth else "1", frame.shape[::-1])
            pen, words, font = ImageDraw.Draw(picture), text(number), ImageFont.load_default(size)
            pen.text(place, words, font=font, fill=255)
            if box:
                left, top, right, bottom = pen.textbbox(place, words, font=font)
                frame[max(top - 3, 0) : bottom + 3, max(left - 3, 0) : right + 3] = 0
            ink = np.array(picture.convert("L")) / 255
            frame[:], inked = frame * (1 - ink) + white * ink, inked | (ink > 0)
            if jpeg and frame.itemsize == 1:
                Image.fromarray(frame).save(file := io.BytesIO(), "JPEG", quality=80)
                frame[:] = np.array(Image.open(file))
        missed = np.isfinite(run(frames)[0].correction.offset[inked]).sum()
        return left_out(frames, [], {FrameCode.OVERLAY}) or (f"{missed} pixels" if missed else "")

    return trial


def reticle(frames, rng):
    frames = frames.copy()
    frames[:, 40, 10:-10] = frames[:, 10:-10, 90] = np.iinfo(frames.dtype).max
    return left_out(frames, [], {FrameCode.OVERLAY})


def mosaic(cell):
    def trial(frames, rng):
        bias = np.median(frames)
        return left_out(bias + (frames - bias) * np.tile(cell, (64, 64)), [], {FrameCode.COLOUR_MOSAIC})

    return trial


def wrapped(frames, rng):
    light = frames - np.quantile(frames, 0.001)
    counts = np.clip(200 + light * (55000 / np.median(light.max(axis=(1, 2)))), 0, 65535).astype("u2")
    return left_out(counts.view("i2"), [], {FrameCode.WRAPPED})


def gamma(black):
    def trial(frames, rng):
        light = np.maximum(frames - black(frames), 0)
        return left_out(np.rint(65535 * (light / light.max()) ** 0.5).astype("u2"), [], {FrameCode.NONLINEAR})

    return trial


def clock(number):
    return f"2024 03 05 21:14:{number * 0.037:06.3f}"


FAULTS = {
    "none": untouched,
    "noise": garbage([5, 79], noise(np.s_[:])),
    "noise-first": garbage(range(45), noise(np.s_[:])),
    "noise-band": garbage([9, 70], noise(np.s_[20:30])),
    "swapped": garbage([30, 72], swap),
    "swapped-first": garbage(range(66), swap),
    "half-lost": garbage([12, 75], lose_half),
    "gap": cloud(lambda number: abs(number - 40) < 5),
    "clearing": cloud(lambda number: number > 66),
    "clouding": cloud(lambda number: number < 20),
    "stamp": stamp(clock, (2, 1), box=True),
    "bare-stamp": stamp(clock, (4, 112)),
    "smooth-stamp": stamp(lambda number: clock(number)[11:], (20, 104), 16, smooth=True, jpeg=True),
    "counter": stamp(str, (3, 3), 14),
    "reticle": reticle,
    "mosaic": mosaic([[0.5, 1], [1, 0.25]]),
    "weak-mosaic": mosaic([[1, 0.9], [0.8, 1]]),
    "wrapped": wrapped,
    "gamma": gamma(np.zeros_like),
    "gamma-clipped": gamma(np.median),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=list(FAULTS), help=", ".join(FAULTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the simulated cubes")
    options = parser.parse_args()
    kinds = cubes(options.seed, options.cache)
    for fault in options.faults:
        wrong = []
        for name, frames in kinds.items():
            try:
                outcome = FAULTS[fault](frames, np.random.default_rng(options.seed))
            except DataError as error:
                outcome = f"refused: {error}"[:60]
            wrong += [f"{name} ({outcome})"] * bool(outcome)
        print(f"{fault}: right in {len(kinds) - len(wrong)} of {len(kinds)}", *wrong, sep="; ", flush=True)


if __name__ == "__main__":
    main()
