"""Text, boxes and reticles that a capture program has burnt into the frames.

They have straight edges that are sharp to a pixel or two and stay where they are, which nothing has that came
through the air. The constants were set by benchmarks/frame_faults.py.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_bispectrum.frames.encoding import quantum

# Edges must last for more than half of this many frames in a row, as the tens of a frame counter do.
_FRAMES = 9
# An edge takes at least this share of the contrast around it in one step. Smoothed letters take two.
_SHARP = 0.45
# A line of text crosses this many edges; a star, or two, cross fewer.
_CROSSINGS = 6
# The share of each side within which a lone digit is believed.
_RIM = 0.2
# The least length of a box or a reticle, in pixels.
_DRAWING = 16
# Over half of the frame, a target's halo is under this share of its peak.
_HALO = 0.03

Box = tuple[slice, slice]


class _Edges(NamedTuple):
    """Images of the steps at upright and at level edges; 0 where there is none."""

    upright: np.ndarray
    level: np.ndarray


class _Line(NamedTuple):
    """The rows and columns of a line of text, and the box around it into which a number may yet grow."""

    ink: tuple[slice, np.ndarray]
    room: Box


def find_overlays(sample: np.ndarray) -> np.ndarray | None:
    """The pixels to mask, or None if the frames have no overlay."""
    if len(sample) < 3:
        return None
    count = quantum(sample[-1])
    # A digit may have no straight edge, or be about to change. So if there are fleeting edges, look again.
    for stop in range(len(sample), min(len(sample), _FRAMES) - 1, -_FRAMES - 2)[:4]:
        run = sample[max(stop - _FRAMES, 0) : stop]
        (upright, across), (level, down) = (
            _lasting_edges(run, count),
            _lasting_edges(run.swapaxes(1, 2), count),
        )
        mask = _mask(sample, run, _Edges(upright, level.T))
        if mask is not None or not across + down:
            return mask
    return None


def _mask(sample: np.ndarray, run: np.ndarray, edges: _Edges) -> np.ndarray | None:
    """The overlay that has these edges in a run of the sample's frames, if there is one."""
    marks = (edges.upright > 0) | (edges.level > 0)
    if np.count_nonzero(marks) < 6:
        return None
    frames = sample[np.unique(np.linspace(0, len(sample) - 1, _FRAMES).astype(int))]
    frame = np.nan_to_num(run[len(run) // 2].astype(np.float32), posinf=0, neginf=0)
    text, room = np.zeros((2, *frame.shape), bool)
    turned = _Edges(edges.level.T, edges.upright.T)
    for box in ndimage.find_objects(ndimage.label(ndimage.maximum_filter(marks, 11))[0]):
        if line := _line_of_text(frame, frames, edges, box):
            text[line.ink], room[line.room] = True, True
        elif line := _line_of_text(frame.T, frames.swapaxes(1, 2), turned, (box[1], box[0])):
            text.T[line.ink], room.T[line.room] = True, True
    if _is_mostly_sky(frames, room):  # Sky can be spared, and a scene cannot.
        text |= room
    mask = text | _drawings(frames, frame, marks, text)
    return mask if mask.any() else None


def _lasting_edges(frames: np.ndarray, count: float) -> tuple[np.ndarray, int]:
    """The height of each step along the rows that is sharp, three rows long and the same in most frames.

    With it comes the number of such steps at the rim of the middle frame, lasting or not.
    """
    frame = frames[len(frames) // 2].astype(np.float32)
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(frame))
        usual = np.median(np.nan_to_num(steps[:: 1 + len(steps) // 16], posinf=0))
        strong = steps > 8 * max(usual, 3 * count)
        rows, columns = np.nonzero(strong[:-2] & strong[1:-1] & strong[2:])
        rows += 1
        height = steps[rows, columns]
        line = frame[rows, np.clip(columns + np.arange(-3, 5)[:, None], 0, frame.shape[1] - 1)]
        sharp = height > _SHARP * np.ptp(line, axis=0)
        rows, columns, height = rows[sharp], columns[sharp], height[sharp]
        # (frame, three rows, two sides, edge)
        sides = frames[:, rows + np.arange(-1, 2)[:, None, None], columns + np.arange(2)[:, None]]
        sides = sides.astype(np.float32)
        seen = sides[len(frames) // 2]
        straight = np.ptp(seen, axis=0).max(axis=0) < 0.3 * height
        lasting = (np.abs(sides - seen).max(axis=(1, 2)) < 0.15 * height).mean(axis=0) > 0.5
    found = np.zeros(frame.shape, np.float32)
    found[rows, columns] = np.where(straight & lasting, height, 0)
    at_rim = [
        np.minimum(at, side - at) < _RIM * side for at, side in zip((rows, columns), frame.shape, strict=True)
    ]
    return found, int(np.sum(straight & (at_rim[0] | at_rim[1])))


def _line_of_text(frame: np.ndarray, frames: np.ndarray, edges: _Edges, box: Box) -> _Line | None:
    """What to mask if the edges within ``box`` are those of text that runs along the rows."""
    contrast = np.ptp(frame[box]) or np.inf
    upright, level = (each[box] > _SHARP * contrast for each in edges)
    if not upright.any() or not level.any():
        return None
    rows, columns = (at + span.start for at, span in zip(np.nonzero(upright | level), box, strict=True))
    height = int(np.ptp(rows)) + 2
    if height > max(len(frame) / 3, _DRAWING) or height > 3 * (np.ptp(columns) + 2):
        return None
    crossings = ndimage.maximum_filter1d(upright, 3, axis=0).sum(axis=1).max()
    # A lone digit shows few edges, so it must be at the rim and have no glow around it, as a star would.
    at_rim = rows.max() < _RIM * len(frame) or rows.min() > (1 - _RIM) * len(frame)
    values = (frame[box] - frame[box].min()) / contrast
    is_crisp = np.count_nonzero((values > 0.15) & (values < 0.85)) < np.count_nonzero(upright | level) / 4
    if crossings < _CROSSINGS and not (at_rim and is_crisp):
        return None

    # The digits that change leave no lasting edge, and a number may yet grow longer.
    margin, gap = 3 + height // 4, 2 * max(min(height, _DRAWING), 6)
    band = slice(max(rows.min() - margin, 0), rows.max() + margin + 2)
    with np.errstate(invalid="ignore"):
        strip = frames[:, band].astype(np.float32)
        steps = np.abs(np.diff(strip))
        # Ink stands out less where the scene behind it is nearly as bright, but is as sharp there.
        around = ndimage.maximum_filter1d(strip, 8, origin=-1) - ndimage.minimum_filter1d(strip, 8, origin=-1)
        inked = np.sum(steps > _SHARP * np.clip(around[..., :-1], contrast / 3, contrast), (0, 1)) > 0
        strokes = np.sum(steps > _SHARP * contrast, 0) > 0
    inked[columns.clip(max=len(inked) - 1)] = True
    words = ndimage.label(ndimage.maximum_filter1d(np.append(inked, False), 2 * gap + 1))[0]
    line = np.flatnonzero(np.isin(words, words[columns]))
    room = band, slice(line[0], line[-1] + 1)
    inked = np.append(inked, False) & np.isin(words, words[columns])
    rows = np.append(rows, band.start + np.flatnonzero(strokes[:, inked[:-1]].any(axis=1)))
    # Smoothed ink has a fringe of a pixel or two, and a 1 that becomes a 2 widens by a fifth of its height.
    letters = ndimage.maximum_filter1d(inked, 2 * (2 + height // 5) + 1)
    return _Line((slice(max(rows.min() - 1, 0), rows.max() + 3), letters), room)


def _is_mostly_sky(frames: np.ndarray, text: np.ndarray) -> bool:
    """Whether half of what lies outside the text is as dark as its darkest, but for noise or a halo."""
    if text.all():
        return True
    clear = np.nan_to_num(frames.astype(np.float32), posinf=0, neginf=0)
    noise = np.median(clear.std(axis=0)[~text])
    smooth = ndimage.uniform_filter(np.where(text, np.median(clear[0][~text]), clear.mean(axis=0)), 5)[~text]
    floor, usual, peak = np.percentile(smooth, [2, 50, 100])
    return bool(usual - floor <= max(noise, _HALO * (peak - floor)))


def _drawings(frames: np.ndarray, frame: np.ndarray, marks: np.ndarray, text: np.ndarray) -> np.ndarray:
    """The areas without noise that have lasting edges, unless they may be a star's saturated core or a shadow."""
    background = np.median(frame)
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(frames.max(axis=0).astype(np.float32) - frames.min(axis=0), posinf=0)
    frozen = change <= np.median(change) / 8
    near_marks = ndimage.maximum_filter(marks, 3)
    found = np.zeros(frame.shape, bool)
    for is_dark, side in (True, frame < background), (False, frame > background):
        labels = ndimage.label(frozen & side, np.ones((3, 3)))[0]
        boxes = ndimage.find_objects(labels)
        for label in np.unique(labels[near_marks & (labels > 0)]):
            box = boxes[label - 1]
            area = labels[box] == label
            is_round = 0.5 < area.mean() < 0.9 and not is_dark and not text[box][area].any()
            if max(area.shape) >= _DRAWING and near_marks[box][area].sum() >= _DRAWING and not is_round:
                found[box] |= area & _has_sharp_outline(frame, labels == label, text)
    return found


def _has_sharp_outline(frame: np.ndarray, area: np.ndarray, text: np.ndarray) -> bool:
    """Whether the scene begins at once beside an area. A shadow that is clipped or frozen fades into it."""
    area = ndimage.binary_fill_holes(area)
    distance, level = ndimage.distance_transform_cdt(~area), np.median(frame[area])
    near, far = (np.abs(frame[(distance == step) & ~text] - level) for step in (1, 4))
    return bool(near.size and far.size and np.median(near) > _SHARP * np.median(far))
