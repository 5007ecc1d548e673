"""How far a whole frame lies from another, through drift and shake."""

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned, blur
from napari_bispectrum.compute.threads import in_threads

# Two frames that share less of their area than this cannot be laid on each other with confidence.
LEAST_OVERLAP = 0.3
#: Images that correlate less than this do not show one scene.
LEAST_LIKENESS = 0.3
# A random scene's amplitude exceeds this many times the geometric mean of those around it once in 10⁴ frequencies.
_PEAK = 4


class Outline:
    """The coarse detail of a frame, which is all that the search for its place needs."""

    def __init__(self, frame: np.ndarray) -> None:
        self.binning = self.binning_of(frame.shape)
        detail = self.band(binned(frame, self.binning))
        # A limb or a lamp must not outvote everything else.
        usual = 3 * detail.std() + np.float32(1e-30)
        detail = np.tanh(detail / usual)
        self._grid = tuple(
            scipy.fft.next_fast_len(int(size * (2 - LEAST_OVERLAP)), True) for size in detail.shape
        )
        # Nor must a pattern that repeats, which matches itself at many shifts: its few frequencies are capped.
        self._spectrum = scipy.fft.rfft2(detail, self._grid)
        amplitudes = abs(self._spectrum) + np.float32(1e-30)
        cap = _PEAK * np.exp(blur(np.log(amplitudes), 6))
        self._spectrum *= cap / np.maximum(amplitudes, cap)
        self.detail = scipy.fft.irfft2(self._spectrum, self._grid)[: len(detail), : detail.shape[1]]

    @staticmethod
    def binning_of(shape: tuple[int, ...]) -> int:
        return int(np.clip(min(shape) // 96, 1, max(6, min(shape) // 256)))

    @staticmethod
    def band(coarse: np.ndarray) -> np.ndarray:
        """The detail of a binned frame that it is placed by."""
        level = coarse - coarse[0, 0]
        return blur(level, 1) - blur(level, 5)

    @property
    def chance(self) -> float:
        """The correlation that two frames of noise can reach at some shift: 4.5σ, for a sample every 12 pixels."""
        return 4.5 * (12 / self.detail.size) ** 0.5

    def locate(self, other: "Outline") -> tuple[np.ndarray, float]:
        """Where this frame's scene lies in the other, as (down, across), and the correlation of the two there."""
        match = scipy.fft.irfft2(other._spectrum * self._spectrum.conj(), self._grid)
        peak = np.unravel_index(match.argmax(), match.shape)
        shift = np.array(
            [(at + size // 2) % size - size // 2 for at, size in zip(peak, match.shape, strict=True)]
        )
        own, others = overlap(self.detail, other.detail, shift)
        if own.size < LEAST_OVERLAP * self.detail.size:
            return self.binning * shift.astype(float), 0.0
        # Not by BLAS, whose own threads would go on spinning while ours work.
        both, one, two = (np.einsum("ij,ij", *pair) for pair in ((own, others), (own, own), (others, others)))
        likeness = both / (np.sqrt(one * two) + 1e-30)
        nudge = [_vertex(line, at) for line, at in ((match[:, peak[1]], peak[0]), (match[peak[0]], peak[1]))]
        return self.binning * (shift + nudge), float(likeness)


def lay_out(outlines: list[Outline], candidates: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's shift and likeness against the one, of a few ``candidates``, that is most like all the others.

    That one is not garbage, nor from the shorter side of a cut.
    """
    places = sorted({len(outlines) * (2 * at + 1) // (2 * candidates) for at in range(candidates)})
    trials = [in_threads(outlines[at].locate, outlines) for at in places]
    shifts, likeness = zip(*max(trials, key=lambda trial: sum(each for _, each in trial)), strict=True)
    return np.array(shifts), np.array(likeness)


def overlap(
    own: np.ndarray, other: np.ndarray, shift: np.ndarray | tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Views of the pixels that two images share, if the scene lies ``shift`` further on in the other."""
    steps = np.clip(np.rint(shift), np.negative(own.shape), own.shape).astype(int)
    here, there = (
        tuple(
            slice(max(sign * step, 0), size + min(sign * step, 0))
            for step, size in zip(steps, own.shape, strict=True)
        )
        for sign in (-1, 1)
    )
    return own[here], other[there]


def _vertex(line: np.ndarray, at: int) -> float:
    """How far beyond ``at`` the parabola through a peak has its top."""
    before, top, after = (float(line[place % len(line)]) for place in (at - 1, at, at + 1))
    return (before - after) / min(2 * (before + after - 2 * top), -1e-30)
