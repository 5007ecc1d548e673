"""How far a whole frame lies from another, through drift and shake."""

import numpy as np
import scipy.fft

from napari_bispectrum.compute.smoothing import binned, blur

# Two frames that share less of their area than this cannot be laid on each other with confidence.
LEAST_OVERLAP = 0.3


class Outline:
    """The coarse detail of a frame, which is all that the search for its place needs."""

    def __init__(self, frame: np.ndarray) -> None:
        self.binning = int(np.clip(min(frame.shape) // 96, 1, max(6, min(frame.shape) // 256)))
        coarse = binned(frame, self.binning)
        coarse -= coarse[0, 0]
        detail = blur(coarse, 1) - blur(coarse, 5)
        # A limb or a lamp must not outvote everything else.
        usual = 3 * detail.std() + np.float32(1e-30)
        self.detail = np.tanh(detail / usual)
        self._grid = tuple(
            scipy.fft.next_fast_len(int(size * (2 - LEAST_OVERLAP)), True) for size in coarse.shape
        )
        self._spectrum = scipy.fft.rfft2(self.detail, self._grid)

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
        own, others = (part.astype(float).ravel() for part in overlap(self.detail, other.detail, shift))
        if own.size < LEAST_OVERLAP * self.detail.size:
            return self.binning * shift.astype(float), 0.0
        likeness = own @ others / (np.sqrt((own @ own) * (others @ others)) + 1e-30)
        nudge = [_vertex(line, at) for line, at in ((match[:, peak[1]], peak[0]), (match[peak[0]], peak[1]))]
        return self.binning * (shift + nudge), float(likeness)


def overlap(own: np.ndarray, other: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def add_shifted(total: np.ndarray, count: np.ndarray, frame: np.ndarray, shift: np.ndarray) -> None:
    """Add a frame whose scene lies ``shift`` further on, to the nearest pixel."""
    here, there = overlap(total, frame, shift)
    here += there
    overlap(count, frame, shift)[0][...] += 1
