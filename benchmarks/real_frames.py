"""Every real set of the validation data, with no options: python benchmarks/real_frames.py [SHEET.png] [NAME]...

Real frames have no truth. So the first and the second half of the frames are reduced apart, and what the two results
share is set beside what their aligned means share. Look at the sheet too.
"""

import sys
import warnings

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy import ndimage
from skimage.registration import phase_cross_correlation
from yardsticks import validation_data

from napari_bispectrum import read_cube, reconstruct
from napari_bispectrum.errors import BispectrumError
from napari_bispectrum.mosaic import Mosaic
from napari_bispectrum.report.preview import richest_part

SETS = ("eps_lyr", "ads15182.fits", "hu940.gif", "jupiter", "sun.fits", "house", "moon.avi")
# Fine detail lies between Gaussian blurs of these σ, in pixels; large scales lie beyond the last.
FINE, LARGE = (1, 3), 8


def shared_detail(first, second):
    """The RMS of the fine detail that two images share, over their mean level, and its correlation."""
    shape = np.minimum(first.shape, second.shape)
    pair = [each[: shape[0], : shape[1]].astype(float) for each in (first, second)]
    pair = [
        (ndimage.gaussian_filter(each, FINE[0]) - ndimage.gaussian_filter(each, FINE[1])) / each.mean()
        for each in pair
    ]
    window = np.outer(*map(np.hanning, shape)) ** 0.25
    shift = phase_cross_correlation(
        pair[0] * window, pair[1] * window, upsample_factor=20, normalization=None
    )[0]
    inner = tuple(slice(size // 10, -size // 10) for size in shape)
    one, other = pair[0][inner], ndimage.shift(pair[1], shift, mode="nearest")[inner]
    return np.sqrt(max(np.mean(one * other), 0)), np.corrcoef(one.ravel(), other.ravel())[0, 1]


def halves(cube):
    """Columns on what the halves of the frames share."""
    middle = len(cube) // 2
    try:
        results = [reconstruct(cube, frames=part) for part in ((0, middle), (middle, len(cube)))]
    except BispectrumError as error:
        return f"  no halves: {error}"
    (own, own_match), (mean, mean_match) = (
        shared_detail(*(getattr(result, name) for result in results)) for name in ("restored", "aligned_mean")
    )
    gain = f"{own / mean:.2f}" if mean else "mean has none"
    return f"{gain:>14}{own_match:10.3f}{mean_match:8.3f}"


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
    names = names or SETS
    figure = Figure((15, 3 * len(names)), layout="constrained")
    print(
        f"{'':16}{'':16}{'':10}{'self-check':>11}{'large scales':>14}{'shared detail':>14}{'halves agree':>18}"
    )
    print(f"{'':67}{'over the mean':>14}{'result':>10}{'mean':>8}")
    for row, name in zip(figure.subplots(len(names), 5, squeeze=False), names, strict=True):
        cube = read_cube(folder / name)
        result = reconstruct(cube)
        large = [
            ndimage.gaussian_filter(each, LARGE).ravel() for each in (result.restored, result.aligned_mean)
        ]
        kind, verdict = type(result).__name__, result.verdict
        print(
            f"{name:16}{kind:16}{verdict.status:10}{verdict.agreement:11.3f}{np.corrcoef(large)[0, 1]:14.3f}"
            f"{halves(cube)}",
            flush=True,
        )
        draw(row, name, cube, result)
    figure.savefig(sheet, dpi=110)
    print(f"Wrote {sheet}")


if __name__ == "__main__":
    main(*sys.argv[1:])
