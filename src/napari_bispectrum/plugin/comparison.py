"""Another picture of the target laid over its live image, to be split against it or blinked."""

from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer
from scipy.ndimage import uniform_filter
from scipy.signal import correlate

from napari_bispectrum.errors import DataError
from napari_bispectrum.frames import Fate
from napari_bispectrum.io import split_colours
from napari_bispectrum.plugin.canvas import Canvas
from napari_bispectrum.plugin.target import Outcome

_BLINK_MILLISECONDS = 600
_LOOK = ("colormap", "gamma", "interpolation2d")


def aligned_mean(outcome: Outcome) -> np.ndarray:
    return outcome.result.aligned_mean


def best_frame(outcome: Outcome) -> np.ndarray:
    """The sharpest frame that was used, moved by whole pixels onto the aligned mean, and at its level."""
    log, request, mean = outcome.result.frame_log, outcome.reduction.request, outcome.result.aligned_mean
    source = request.sources["target"]
    if not len(log) or not source.has_frames:
        raise DataError(f"{source.name} holds no frames. Open the cube that it was made from.")
    number = int(log.number[np.argmax(np.where(log.fate == Fate.USED, log.sharpness, 0))])
    left, bottom, width, height = request.options.get("crop", (0, 0, *source.cube.shape[:0:-1]))
    colours = split_colours(source.cube) if mean.ndim == 3 else [source.cube]
    frames = (np.nan_to_num(cube[number][bottom : bottom + height, left : left + width]) for cube in colours)
    planes = zip(frames, np.moveaxis(np.atleast_3d(mean), 2, 0), strict=True)
    return np.dstack([_laid_on(*pair, request.options.get("gamma")) for pair in planes]).reshape(mean.shape)


def _laid_on(frame: np.ndarray, mean: np.ndarray, gamma: float | None) -> np.ndarray:
    frame = frame.astype(np.float32)
    if gamma:
        frame = frame.clip(0) ** (1 / gamma)
        frame *= mean.std() / frame.std()
    match = correlate(_detail(frame), _detail(mean), method="fft")
    corner = np.array(np.unravel_index(match.argmax(), match.shape)) - mean.shape + 1
    rows, columns = (np.arange(side) + start for side, start in zip(mean.shape, corner, strict=True))
    inside = np.outer((rows >= 0) & (rows < frame.shape[0]), (columns >= 0) & (columns < frame.shape[1]))
    moved = frame.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
    return np.where(inside, moved - (moved - mean)[inside].mean(), 0)


def _detail(image: np.ndarray) -> np.ndarray:
    """Without its broadest shading, which would match best where the edges of two images do."""
    return image - uniform_filter(image, 49)


PICTURES = {"aligned mean": aligned_mean, "best frame": best_frame}


class Comparison:
    """The picture has the live image's grid and stretch. It covers the left part of it, or all of it by turns.

    A star's light is spread so thinly in a frame that it would be black at the image's levels. A picture that
    is under half as bright is therefore amplified, by a factor that the caption gives.
    """

    def __init__(self, canvas: Canvas, parent: QObject) -> None:
        self._canvas = canvas
        self.layer: Any = None
        self._live: Any = None
        self._picture, self._name, self._gain = np.zeros((1, 1)), "", 1.0
        self._share: float | None = 0.5
        self._timer = QTimer(parent)
        self._timer.setInterval(_BLINK_MILLISECONDS)
        self._timer.timeout.connect(self.blink)

    def show(self, live: Any, picture: np.ndarray, name: str) -> None:
        self.clear()
        ratio = float(np.max(live.data) / picture.max()) if picture.max() > 0 else 1
        self._live, self._picture, self._gain = live, picture, float(f"{ratio:.2g}") if ratio > 2 else 1.0
        self._name = name if self._gain == 1 else f"{name} ×{self._gain:g}"
        place = {name: getattr(live, name) for name in ("scale", "translate", "units", "axis_labels")}
        self.layer = Image(picture, name=name, rgb=live.rgb, metadata={"role": "comparison"}, **place)
        self._canvas.add_mark(self.layer, lambda top: top is live)
        for name in (*_LOOK, "contrast_limits"):
            getattr(live.events, name).connect(self._match)
        self._match()
        self.arrange(self._share)

    def arrange(self, share: float | None) -> None:
        """Cover this share of the image's width that is in view, or blink if it is None."""
        self._share = share
        if self.layer not in self._canvas.viewer.layers:
            return
        columns = self._picture.shape[1]
        if share is None:
            self._timer.start()
        else:
            self._timer.stop()
            camera = self._canvas.viewer.scene.camera
            edges = (
                camera.center[-1] + np.array([-0.5, 0.5]) * self._canvas.viewer.canvas.size[1] / camera.zoom
            )
            left, right = np.clip((edges - self._live.translate[-1]) / self._live.scale[-1] + 0.5, 0, columns)
            columns = max(round(left + share * (right - left)), 1)
        self.layer.data, self.layer.opacity = self._picture[:, :columns], 1
        self.caption()

    def blink(self) -> None:
        self.layer.opacity = 1 - self.layer.opacity
        self.caption()

    def clear(self) -> None:
        self._timer.stop()
        if self.layer is not None:
            for name in (*_LOOK, "contrast_limits"):
                getattr(self._live.events, name).disconnect(self._match)
            layer, self.layer, self._live = self.layer, None, None
            self._canvas.remove(layer)
            self._canvas.caption("")

    def _match(self) -> None:
        for name in _LOOK:
            setattr(self.layer, name, getattr(self._live, name))
        self.layer.contrast_limits = np.array(self._live.contrast_limits) / self._gain

    def caption(self) -> None:
        if self.layer is None:
            return
        if self._canvas.top is not self._live:
            self._canvas.caption("")
        elif self._share is None:
            self._canvas.caption(self._name if self.layer.opacity else "reconstruction")
        else:
            self._canvas.caption(f"{self._name}  |  reconstruction")
