"""The part of the frame that is analysed, and the taper at its edge."""

from itertools import count

import numpy as np

from napari_bispectrum.frames.light_map import LightMap

# These were set by tests/frames/test_field.py, and the taper by benchmarks/accuracy.py.
# Frames up to this size are never cropped unasked.
_SMALL_FRAME = 256
# Sources up to this many pixels from the target, along rows and columns, are kept in the field.
_NEAR = 400
# The taper takes a tenth of the side, or down to a thirtieth so that no more than 2 % of the light is in it.
_TAPER, _NARROWEST_TAPER, _TAPERED_LIGHT = 1 / 10, 1 / 30, 0.02
# The box is drawn tight if the light's squares sum to less than this part of the sky noise's, and if the sky holds
# so many times the noise of the box. They were set on HU 940 (benchmarks/real_frames.py) and faint simulated scenes.
_DROWNED, _LEAST_GAIN, _SMALLEST_BOX = 0.15, 2, 32
# The half width, in cells, that a point has in the light map.
_MAP_BLUR = 1.2


class Field:
    """A box around the target and its neighbours, which moves with them but stays inside the frame.

    ``variance`` is that of a pixel's noise in each cell, or None if the box is never to be drawn tight.

    Attributes
    ----------
    is_tight
        Whether empty sky was left out, for the sake of a faint target.
    shape, size
        Rows and columns of the field, and of the real data in it: fewer if it is padded.
    window
        The taper.
    coverage
        How many pixels of each cell of ``scene`` are in the field.
    left_out
        How many of its sources are outside.
    """

    def __init__(
        self,
        scene: LightMap,
        cell: int,
        frame: tuple[int, ...],
        shape: tuple[int, ...] | None,
        min_side: int,
        variance: np.ndarray | None,
    ) -> None:
        self._cell, self._frame = cell, np.array(frame)
        self._target = (scene.peak + 0.5) * cell
        self._radius = cell * np.sqrt(scene.body(0.5).sum() / np.pi)
        sources = (scene.sources + 0.5) * cell
        reach = (
            _NEAR
            if shape is None
            else np.minimum(_NEAR, (1 - 2 * _TAPER) * np.array(shape) - 2 * self._radius)
        )
        near = np.vstack([self._target, sources[(np.abs(sources - self._target) <= reach).all(axis=1)]])
        body = (np.argwhere(scene.body(0.01)) + 0.5) * cell
        low = np.minimum(body.min(axis=0), near.min(axis=0) - 2 * self._radius)
        high = np.maximum(body.max(axis=0), near.max(axis=0) + 2 * self._radius)
        if shape is None:
            # A faint halo sinks into the noise early: go on along a Gaussian to a hundredth of its peak.
            seen = np.log(min(100, scene.height / (3.5 * scene.noise[*scene.peak])))
            halo = np.ptp(body, axis=0).max() * np.sqrt(np.log(100) / seen)
            # The fringes of a pair more than half the field apart would be taken for a closer pair's.
            pair = 2 * (np.abs(near - self._target).max() + self._radius)
            shape = _field_shape(frame, max(1.4 * halo, 1.25 * (high - low).max(), pair, min_side))
        self.shape = int(shape[0]), int(shape[1])
        self.size = np.minimum(self.shape, frame)
        tight = None if variance is None else self._tight_box(scene, near, variance)
        self.is_tight = tight is not None
        if tight is not None:
            low, high = tight
            self.size = np.minimum(high - low, self.size).astype(int)
        self._padding = (self.shape - self.size) // 2
        centre = np.where(high - low <= self.size, (low + high) / 2, (near.min(0) + near.max(0)) / 2)
        self._corner = np.round(centre - self.size / 2).astype(int)

        corner = self.corners(np.zeros((1, 2), int))[0]
        self.left_out = int(np.sum(((sources < corner) | (sources > corner + self.size)).any(axis=1)))
        rows, columns = (
            np.arange(first, first + n) // cell for first, n in zip(corner, self.size, strict=True)
        )
        self.coverage = np.outer(
            np.bincount(rows, None, len(scene.light)), np.bincount(columns, None, scene.light.shape[1])
        )
        light = scene.relief * scene.above(0.02) * (self.coverage > 0)
        taper = np.outer(_taper(light.sum(axis=1)[rows]), _taper(light.sum(axis=0)[columns]))
        self.window = self.padded(taper[None].astype(np.float32))[0]

    def _tight_box(self, scene: LightMap, near: np.ndarray, variance: np.ndarray) -> np.ndarray | None:
        """The corners of a box around the light, if the sky outside it would drown the speckles.

        Each pixel of empty sky adds its noise to every frequency.
        """
        cell = self._cell
        halo = np.sqrt(max(self._radius**2 - (_MAP_BLUR * cell) ** 2, cell**2 / 4))
        lit = np.vstack([(np.argwhere(scene.body(0.15)) + 0.5) * cell, near - 1.5 * halo, near + 1.5 * halo])
        half = np.maximum(np.ptp(lit, axis=0) + 2 * halo + cell / 2, _SMALLEST_BOX) / 2
        box = (lit.min(axis=0) + lit.max(axis=0)) / 2 + np.array([-half, half])
        first, last = np.maximum(np.round(box / cell), 0).astype(int)
        inside = variance[first[0] : last[0], first[1] : last[1]]
        outside = (variance.sum() - inside.sum()) / max(variance.size - inside.size, 1)
        sky = outside * (np.prod(self.size) / cell**2 - inside.size)
        is_drowned = np.sum((scene.relief * scene.above(0)) ** 2) < _DROWNED * sky
        return box if is_drowned and sky > _LEAST_GAIN * inside.sum() else None

    def corners(self, shifts: np.ndarray) -> np.ndarray:
        """The frame's row and column at which the real data begin, for each shift of the target."""
        return np.clip(self._corner + shifts * self._cell, 0, self._frame - self.size)

    def box(self, corner: np.ndarray) -> tuple[slice, ...]:
        """The frame's rows and columns that begin at one of those corners."""
        return tuple(map(slice, corner, corner + self.size))

    def origin(self, shift: np.ndarray) -> np.ndarray:
        """The frame's row and column of the field's first pixel; negative where it is padding."""
        return self.corners(shift[None])[0] - self._padding

    def padded(self, images: np.ndarray) -> np.ndarray:
        """Images of the real data's size, with zeros around them to make the field's shape."""
        if images.shape[1:] == self.shape:
            return images
        fields = np.zeros((len(images), *self.shape), np.float32)
        fields[:, *map(slice, self._padding, self._padding + self.size)] = images
        return fields

    def near_edge(self, shifts: np.ndarray) -> np.ndarray:
        """For each shift, whether the target's core is cut by the edge or its peak is in the taper."""
        place = self._target + shifts * self._cell - self.corners(shifts)
        clearance = np.clip(self._radius, _TAPER * self.size, self.size / 4)
        return (np.minimum(place, self.size - place) < clearance).any(axis=1)


def _field_shape(frame: tuple[int, ...], least: float) -> tuple[int, ...]:
    """The smallest square of the ladder 128, 192, 256, 384... that is enough, if it halves the frame."""
    ladder = (base << doubling for doubling in count() for base in (128, 192))
    side = next(side for side in ladder if side >= least)
    shape = min(side, frame[0]), min(side, frame[1])
    return shape if max(frame) > _SMALL_FRAME and 2 * np.prod(shape) <= np.prod(frame) else frame


def _taper(light: np.ndarray) -> np.ndarray:
    """A line of ones with raised-cosine ends, each narrowed if the light along the line comes close."""
    side = len(light)
    ends = []
    for inward in (light, light[::-1]):
        clear = np.searchsorted(np.cumsum(inward), _TAPERED_LIGHT * light.sum())
        width = np.clip(clear, max(2, _NARROWEST_TAPER * side), max(2, _TAPER * side))
        ends.append(np.sin(np.pi / 2 * np.minimum((np.arange(side) + 0.5) / width, 1)) ** 2)
    return ends[0] * ends[1][::-1]
