"""What a mosaic is measured with and against: the contrast error, the best radial filter and a lucky stacker."""

import numpy as np
import scipy.fft
from scipy import ndimage
from skimage.registration import phase_cross_correlation

BORDER = 32


def _shift_between(reference, image):
    """The (row, column) shift that lays an image on a reference."""
    window = np.outer(*map(np.hanning, image.shape)) ** 0.5
    pair = [ndimage.gaussian_gradient_magnitude(one, 1.5) for one in (reference, image)]
    pair = [(one - one.mean()) * window for one in pair]
    return phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]


def _moved(image, shift):
    return ndimage.shift(np.asarray(image, float), shift, order=5, mode="mirror")


def _shift_onto(truth, image):
    """The sub-pixel shift at which an image best fits the truth."""
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    shift = _shift_between(truth, np.asarray(image, float))
    for _ in range(3):
        moved = _moved(image, shift)
        terms = [moved, *np.gradient(moved), np.ones_like(moved)]
        fit = np.linalg.lstsq(np.column_stack([term[inner].ravel() for term in terms]), truth[inner].ravel())[
            0
        ]
        shift -= np.clip(fit[1:3] / fit[0], -1, 1)
    return shift


def _unexplained(image, truth):
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    return float(np.sqrt(1 - np.corrcoef(image[inner].ravel(), truth[inner].ravel())[0, 1] ** 2))


def contrast_error(image, truth):
    """√(1 − ρ²) after a sub-pixel shift, without the border."""
    return _unexplained(_moved(image, _shift_onto(truth, image)), truth)


def error_with_best_filter(image, truth):
    """The contrast error after the radial filter that fits the truth best: the most that hand sharpening can do."""
    frequency = np.hypot(*np.meshgrid(*(np.arange(size) / size / 2 for size in truth.shape), indexing="ij"))
    knots, inner = 0.71 * np.linspace(0, 1, 24) ** 1.6, np.s_[BORDER:-BORDER, BORDER:-BORDER]
    tents = np.array([np.interp(frequency, knots, tent) for tent in np.eye(len(knots))])
    shift = _shift_onto(truth, image)
    for _ in range(3):  # a blurred image cannot be placed exactly, so filter and shift are fitted in turn
        bands = scipy.fft.idctn(scipy.fft.dctn(_moved(image, shift)) * tents, axes=(1, 2))
        terms = bands[:, *inner].reshape(len(bands), -1)
        terms = terms - terms.mean(axis=1, keepdims=True)
        filtered = np.tensordot(np.linalg.lstsq(terms @ terms.T, terms @ truth[inner].ravel())[0], bands, 1)
        shift += _shift_onto(truth, filtered)
    return contrast_error(filtered, truth)


def _peak(reference, image, reach):
    """The sub-pixel shift, within ``reach``, that best lays a band-passed image on a reference."""
    match = scipy.fft.fftshift(
        scipy.fft.irfft2(scipy.fft.rfft2(reference) * scipy.fft.rfft2(image).conj(), image.shape)
    )
    near = match[tuple(slice(size // 2 - reach - 1, size // 2 + reach + 2) for size in match.shape)]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), np.subtract(near.shape, 2)), 1)
    lines = near[row - 1 : row + 2, column], near[row, column - 1 : column + 2]
    nudges = [
        np.clip((left - right) / min(2 * (left + right - 2 * top), -1e-30), -0.5, 0.5)
        for left, top, right in lines
    ]
    return np.add((row, column), nudges) - reach - 1


def lucky_stack(frames, share=0.3, box=48):
    """A multi-point stack, as stacking programs make: in each box, the sharpest frames, each shifted by itself."""
    frames = np.asarray(frames, np.float32)
    count = max(round(share * len(frames)), 1)

    def detail(images):
        return ndimage.gaussian_filter(images, 1.5, axes=(-2, -1)) - ndimage.gaussian_filter(
            images, 8, axes=(-2, -1)
        )

    details = detail(frames)
    order = np.argsort(-details.var(axis=(1, 2)))
    window = np.outer(*map(np.hanning, frames.shape[1:])) ** 0.25
    shifts = np.array([_peak(details[order[0]] * window, one * window, 30) for one in details])
    shifts = np.rint(shifts - shifts.mean(axis=0))
    frames = np.array(
        [ndimage.shift(*pair, order=0, mode="nearest") for pair in zip(frames, shifts, strict=True)]
    )
    margin = 8
    frames = np.pad(frames, ((0, 0), (box, box), (box, box)), "reflect")
    details = detail(frames)
    reference = details[order[: len(frames) // 2]].mean(axis=0)
    sharpness = ndimage.gaussian_laplace(frames, 2, axes=(1, 2)) ** 2
    blend = np.outer(*[np.hanning(box + 2)[1:-1]] * 2)
    total, weight = np.zeros((2, *reference.shape))
    for top in range(box // 2, len(total) - 3 * box // 2 + 1, box // 2):
        for left in range(box // 2, total.shape[1] - 3 * box // 2 + 1, box // 2):
            here = np.s_[top : top + box, left : left + box]
            wide = np.s_[top - margin : top + box + margin, left - margin : left + box + margin]
            template = np.pad(reference[here] * np.sqrt(blend), margin)
            bias = _peak(template, reference[wide], margin)
            for best in np.argsort(-sharpness[:, *here].sum(axis=(1, 2)))[:count]:
                shift = _peak(template, details[best][wide], margin) - bias
                moved = ndimage.shift(frames[best][wide], shift, mode="nearest")
                total[here] += blend * moved[margin:-margin, margin:-margin]
                weight[here] += blend
    return total[box:-box, box:-box] / weight[box:-box, box:-box]
