"""Every real set of the validation data, with no options: python benchmarks/real_frames.py [SHEET.png] [NAME]...

The charts have a truth, and so an error. The other sets have none, so look at the sheet.
"""

import sys
import warnings
from runpy import run_path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from PIL import Image
from yardsticks import validation_data

from napari_bispectrum import read_cube, reconstruct
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.mosaic.scales import richest_part

SETS = ("eps_lyr", "ads15182.fits", "hu940.gif", "jupiter", "jupiter_dim", "sun.fits", "house", "moon.avi")


def chart_errors(folder, name, cube, result):
    """Of the plain mean, the stack and the result, by the yardstick that lies beside the data."""
    chart_error = run_path(str(folder.parent / "chart_error.py"))["chart_error"]
    truth = np.array(Image.open(folder / name.replace(".fits.fz", "_truth.png")), float)
    return [chart_error(image, truth) for image in (np.mean(cube, axis=0), result.stack, result.image)]


def draw(row, name, cube, result):
    """A frame, the mean and the result; then a magnified part of the last two."""
    is_mosaic = isinstance(result, Mosaic)
    part = richest_part(result.aligned_mean + result.restored, 160 if is_mosaic else 64)
    images = (cube[0], result.aligned_mean, result.restored, result.aligned_mean[part], result.restored[part])
    titles = (
        f"{name}: a frame",
        "Aligned mean",
        f"Result: {result.verdict.status}",
        "Mean, magnified",
        "Result",
    )
    for place, (axes, image, title) in enumerate(zip(row, images, titles, strict=True)):
        if is_mosaic:
            norm = PowerNorm(1, *np.percentile(images[4 if place > 2 else 2], [0.05, 99.95]))
        else:
            norm = PowerNorm(0.5, max(np.median(image), 0), image.max())
        axes.imshow(
            image, "gray", norm, origin="upper" if cube.top_down else "lower", interpolation="lanczos"
        )
        axes.set_title(title, size=9)
        axes.set_axis_off()


def main(sheet="real_frames.png", *names):
    if not (folder := validation_data()):
        return
    warnings.simplefilter("ignore")
    names = names or [*SETS, *(f"charts/{path.name}" for path in sorted(folder.glob("charts/*.fits.fz")))]
    figure, errors = Figure((15, 3 * len(names)), layout="constrained"), []
    print(f"{'':32}{'self-check':>16}{'mean':>8}{'stack':>8}{'result':>8}  blur undone")
    for row, name in zip(figure.subplots(len(names), 5, squeeze=False), names, strict=True):
        cube = read_cube(folder / name)
        result, columns = reconstruct(cube), ""
        if name.startswith("charts/"):
            errors.append(chart_errors(folder, name, cube, result))
            columns = "".join(f"{error:8.3f}" for error in errors[-1])
        verdict, undone = result.verdict, getattr(result, "undone", "")
        print(f"{name:32}{verdict.status:>10}{verdict.agreement:6.2f}{columns:24}  {undone}", flush=True)
        draw(row, name, cube, result)
    if errors:
        print(f"{'Mean chart error':48}" + "".join(f"{error:8.3f}" for error in np.mean(errors, axis=0)))
    figure.savefig(sheet, dpi=110)
    print(f"Wrote {sheet}")


if __name__ == "__main__":
    main(*sys.argv[1:])
