"""Draw the manual's pictures from simulated frames: python docs/make_pictures.py [before_after] [primer] [examples]

make_screenshots.py takes those of napari.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import page_examples
from matplotlib.figure import Figure
from PIL import Image

from napari_bispectrum import estimate_spectra, reconstruct, simulate, simulate_wide_field

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
COMPANION = (7, 4, 1.0)


def before_after():
    pair = simulate([(11, 6, 1.0)], frames=200, shape=128, d_over_r0=12, real_night=True)
    planet = simulate_wide_field("giant", frames=100, shape=192)
    sun = simulate_wide_field("sun", frames=60, shape=192, seed=1)
    results = {
        "A pair": (reconstruct(pair.target, pair.reference), 32),
        "A planet": (reconstruct(planet.target), 96),
        "The Sun": (reconstruct(sun.target), 80),
    }
    figure = Figure((7.5, 5))
    figure.subplots_adjust(0, 0, 1, 1, wspace=0.012, hspace=0.012)
    for (name, (result, reach)), column in zip(results.items(), figure.subplots(2, 3).T, strict=True):
        assert result.verdict.status == "passed", name
        before, after = middle(result.aligned_mean, reach), middle(result.restored, reach)
        # A star is far fainter in the mean than in the image, so the pair's panels have a stretch each.
        limits = (None, None) if name == "A pair" else np.percentile(after, [0.05, 99.95])
        for axes, image, words in zip(column, (before, after), (f"{name}: stacked", "Restored"), strict=True):
            show(axes, image, limits=limits)
            box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0}
            axes.text(0.03, 0.97, words, color="white", va="top", transform=axes.transAxes, bbox=box)
    save(figure, "before_after")


def primer():
    options = {"frames": 400, "shape": 96, "d_over_r0": 10, "photons": 2e5}
    seen = simulate([COMPANION], **options)
    pair, star = (np.asarray(cube) - seen.detector.bias for cube in (seen.target, seen.reference))
    panels = {
        "A star, for an instant": star[0],
        "A moment later": star[3],
        "A long exposure": star.mean(axis=0),
    }
    row({title: middle(image, 40) for title, image in panels.items()}, "speckles")

    transforms, star_transforms = (np.fft.fft2(np.fft.ifftshift(each, (1, 2))) for each in (pair, star))
    power, star_power = (
        np.fft.fftshift(np.mean(abs(each) ** 2, 0)) for each in (transforms, star_transforms)
    )
    top = 2 * star_power[48, 60]
    panels = {
        "A pair, for an instant": middle(pair[0], 40),
        "Its mean power spectrum": np.sqrt(np.minimum(power, top)),
        "That of a single star": np.sqrt(np.minimum(star_power, top)),
    }
    row(panels, "fringes")
    closure(transforms)

    result = reconstruct(estimate_spectra(seen.target, seen.reference))
    without_phase = np.fft.fftshift(np.fft.ifft2(abs(np.fft.fft2(result.restored))).real)
    panels = {
        "Aligned mean": result.aligned_mean,
        "Modulus alone": without_phase,
        "With the phase": result.restored,
    }
    row({title: np.sqrt(middle(image, 20).clip(0)) for title, image in panels.items()}, "result")


def closure(transforms):
    """The phase at one frequency is random, but the sum round a triangle is the object's."""
    dx, dy, delta_mag = COMPANION
    u, v = np.array([12, 8]), np.array([2, 1])

    def of_object(at):
        return 1 + 10 ** (-0.4 * delta_mag) * np.exp(-2j * np.pi * (at @ (dx, dy)) / transforms.shape[1])

    def of_frames(at):
        return transforms[:, at[1], at[0]]

    def triple(transform):
        return transform(u) * transform(v) * transform(u + v).conj()

    figure = Figure((7.5, 2.6), layout="constrained")
    plane, *dials = figure.subplots(1, 3)
    drawn = {
        "u": ((0, 0), (9, 2), (5, -0.3)),
        "v": ((9, 2), (10, 6), (10.2, 3.6)),
        "u + v": ((0, 0), (10, 6), (3.4, 3.7)),
    }
    for name, (start, end, label) in drawn.items():
        plane.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0})
        plane.text(*label, name, style="italic", ha="center")
    plane.set(xlim=(-1, 11), ylim=(-3, 9), aspect="equal")
    plane.set_title("A triplet of frequencies", size=10)
    plane.set_axis_off()
    views = {
        "Phase at u": (of_frames(u), of_object(u)),
        "Phase round the triplet": (triple(of_frames), triple(of_object)),
    }
    for axes, (title, (values, truth)) in zip(dials, views.items(), strict=True):
        axes.hist(np.angle(values, deg=True), 24, range=(-180, 180), color="0.6")
        axes.axvline(np.angle(truth, deg=True), color="crimson")
        axes.set(xlabel="degrees", xticks=[-180, 0, 180], yticks=[], ylabel="frames")
        axes.set_title(title, size=10)
    save(figure, "closure")


def examples():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page_examples.run(DOCS / "examples.md", with_commands=True)
        for name in ("pair", "asteroid", "sun"):
            with Image.open(f"{name}.png") as picture:
                picture.thumbnail((900, 900), Image.Resampling.LANCZOS)
                picture.convert("RGB").save(IMAGES / f"example_{name}.jpg", quality=85, subsampling=0)


def middle(image, reach):
    return image[tuple(slice(side // 2 - reach, side // 2 + reach) for side in image.shape)]


def show(axes, image, limits=(None, None)):
    axes.imshow(image, "gray", vmin=limits[0], vmax=limits[1], origin="lower", interpolation="lanczos")
    axes.set_axis_off()


def row(panels, name):
    figure = Figure((7.5, 2.75), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        show(axes, image)
        axes.set_title(title, size=10)
    save(figure, name)


def save(figure, name):
    file = io.BytesIO()
    figure.savefig(file, dpi=100)
    with Image.open(file) as picture:
        picture.convert("RGB").quantize(256).save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for draw in (before_after, primer, examples):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw()
