"""Each tile's image from its bispectrum: the phase that fits it and the mean, with the root of the power."""

from collections.abc import Callable

import numpy as np

from napari_bispectrum.compute.compiling import kernel
from napari_bispectrum.compute.threads import in_threads
from napari_bispectrum.mosaic.sums import TileSums

# Both are set by benchmarks/wide_accuracy.py. The second keeps a fully coherent term from ruling the others.
_SWEEPS = 12
_SOFTENING = np.float32(1.1)


def bispectrum_images(
    sums: TileSums, noise: np.ndarray, after_each: Callable[[], object]
) -> list[np.ndarray]:
    """The whitened image of each half of the frames, or none without triplets. The bispectra are used up."""
    images = []
    for half in range(2 if sums.triplets else 0):
        images.append(_image(sums, noise, half))
        after_each()
    sums.bispectrum = None
    return images


def _image(sums: TileSums, noise: np.ndarray, half: int) -> np.ndarray:
    """The whitened image of one half of the frames. ``noise`` is the power that noise adds to each tile.

    The mean's phase is the start and an anchor, so that each tile stays in its place. It stands alone beyond the
    radius of the triplets.
    """
    triplets, bispectrum, tiling = sums.triplets, sums.bispectrum, sums.tiling
    assert triplets is not None and bispectrum is not None
    weight = np.maximum(sums.weight[half], 1e-9).astype(np.float32)
    transforms = sums.transform[half] / weight[..., None, None]
    is_solved = triplets.place(np.ones(len(triplets.cells), np.float32)) > 0

    def solve_row(row: int) -> None:
        weighted, pull = (
            np.empty((2, triplets.count), np.float32),
            np.empty((2, len(triplets.owner)), np.float32),
        )
        phasors, found = np.empty_like(pull), np.empty((2, len(triplets.cells)), np.float32)
        for column, transform in enumerate(transforms[row]):
            if not sums.is_lit[row, column]:
                continue
            power = sums.power[half, row, column] / weight[row, column] + np.float32(1e-10)
            mean, own_power = triplets.pick(transform), triplets.pick(power)
            scales = triplets.spread(own_power**-0.5)
            _weigh(bispectrum[half, row, column], 1 / weight[row, column], scales, triplets.runs, weighted)
            anchor = mean * (abs(mean) / (_SOFTENING * own_power - abs(mean) ** 2))
            anchors = np.array([anchor.real, anchor.imag])
            _solve(weighted, triplets.runs, triplets.owner, triplets.sign, anchors, phasors, pull, found)
            modulus = np.sqrt(np.maximum(power - noise[row, column], 0))
            np.copyto(transform, modulus * triplets.place(found[0] + 1j * found[1]), where=is_solved)

    in_threads(solve_row, range(tiling.grid[0]))
    return tiling.join(transforms) * np.float32(sums.unit)


@kernel
def _weigh(
    total: np.ndarray, share: np.float32, scales: np.ndarray, runs: np.ndarray, out: np.ndarray
) -> None:
    """Give each triplet's phasor the length c / (1 − c), where c is its coherence: about one over its variance."""
    for run in range(len(runs)):
        v, u, w, first = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for step in range(runs[run, 4]):
            scale = share * scales[v] * scales[u + step] * scales[w + step]
            real, imaginary = total[0, first + step] * scale, total[1, first + step] * scale
            coherence = min(real * real + imaginary * imaginary, np.float32(1))
            length = np.sqrt(coherence) / (_SOFTENING - coherence)
            out[0, first + step], out[1, first + step] = real * length, imaginary * length


@kernel
def _solve(
    weighted: np.ndarray,
    runs: np.ndarray,
    owner: np.ndarray,
    sign: np.ndarray,
    anchors: np.ndarray,
    phasors: np.ndarray,
    pull: np.ndarray,
    found: np.ndarray,
) -> None:
    """Turn each frequency's phasor, again and again, to where its anchor and its triplets pull it."""
    for sweep in range(_SWEEPS + 1):
        for at in range(found.shape[1]):
            found[0, at], found[1, at] = anchors[0, at], anchors[1, at]
        if sweep:
            for cell in range(len(owner)):
                found[0, owner[cell]] += abs(sign[cell]) * pull[0, cell]
                found[1, owner[cell]] += sign[cell] * pull[1, cell]
        for at in range(found.shape[1]):
            scale = np.float32(1) / np.sqrt(
                found[0, at] * found[0, at] + found[1, at] * found[1, at] + np.float32(1e-30)
            )
            found[0, at], found[1, at] = scale * found[0, at], scale * found[1, at]
        if sweep == _SWEEPS:
            return
        for cell in range(len(owner)):
            phasors[0, cell], phasors[1, cell] = found[0, owner[cell]], sign[cell] * found[1, owner[cell]]
            pull[0, cell] = pull[1, cell] = 0
        for run in range(len(runs)):
            v, u, w, first = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
            v_re, v_im = phasors[0, v], phasors[1, v]
            # Two loops, as the cells of u and of u + v overlap, which would stop one loop from vectorizing.
            for step in range(runs[run, 4]):
                real, imaginary = weighted[0, first + step], weighted[1, first + step]
                real, imaginary = real * v_re + imaginary * v_im, imaginary * v_re - real * v_im
                pull[0, u + step] += real * phasors[0, w + step] - imaginary * phasors[1, w + step]
                pull[1, u + step] += real * phasors[1, w + step] + imaginary * phasors[0, w + step]
            for step in range(runs[run, 4]):
                real, imaginary = weighted[0, first + step], weighted[1, first + step]
                real, imaginary = real * v_re + imaginary * v_im, imaginary * v_re - real * v_im
                pull[0, w + step] += real * phasors[0, u + step] + imaginary * phasors[1, u + step]
                pull[1, w + step] += real * phasors[1, u + step] - imaginary * phasors[0, u + step]
