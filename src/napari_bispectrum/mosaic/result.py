"""`Mosaic`: the image of a wide field, with how far it can be trusted."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import SettingError
from napari_bispectrum.frames import Fate, FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import Result, Verdict
from napari_bispectrum.io.products.saved import pixels_of
from napari_bispectrum.mosaic.checking import Evidence
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.options import Options


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mosaic(Result):
    """A wide field restored in tiles, on the frames' own grid of pixels and in their own counts.

    It has all that a `Result` has.

    Attributes
    ----------
    stack
        The mean of the frames with their warps taken out: the image at a `strength` of 0.
    detail
        What the restoration adds to the stack at a strength of 1.
    frame_log
        The light, sharpness and fate of each frame. Sharpness is contrast in fine detail, about 1 on average.
    tile
        The side of a tile in pixels.
    seeing_in_pixels, cutoff
        The width of the seeing disc, and D/λ in cycles a pixel, as they were used. None if nothing was restored.
    finest_period
        The shortest period, in pixels, on which two halves of the frames agree.
    seeing_map, trust_map
        For each tile, the seeing in pixels (NaN where it is blank), and the share of its restored detail that
        is signal, from 0 to 1. The tiles are evenly spaced across the image.
    """

    kind = "MOSAIC"

    name: str
    stack: np.ndarray
    detail: np.ndarray
    aligned_mean: np.ndarray
    verdict: Verdict | None
    notes: tuple[str, ...]
    instrument: Instrument
    observation: Observation
    frame_log: FrameLog
    tile: int
    seeing_in_pixels: float | None
    cutoff: float | None
    finest_period: float | None
    seeing_map: np.ndarray
    trust_map: np.ndarray
    #: The middle of the uncropped frame.
    centre: tuple[int, int]
    paths: tuple[Path, ...] = ()
    strength: float = 1.0
    made_with: Options = field(default_factory=Options)
    observer_cards: fits.Header = field(default_factory=fits.Header)
    #: The cards of `mosaic_wcs`. Without any, the WCS follows from the optics and the `centre`.
    wcs_cards: fits.Header = field(default_factory=fits.Header)
    #: What `check` tests an image against. None if nothing was restored.
    evidence: Evidence | None = None

    def __repr__(self) -> str:
        return f"<Mosaic of {self.name}: {self.summary}; {self.verdict.status if self.verdict else 'unfinished'}>"

    def with_strength(self, strength: float) -> Self:
        """The same mosaic, restored less or more: 0 is the `stack`, 1 is automatic and 2 is the most."""
        made_with = self.made_with.changed(strength=strength)
        return replace(self, strength=float(strength), made_with=made_with)

    def check(self, image: Any) -> Verdict:
        """`check_image` against this mosaic's frames, for an image on its pixels. Of colours, green is tested."""
        own = pixels_of(image)
        if own.shape not in (self.stack.shape, self.stack.shape[:2]):
            raise SettingError(
                f"The image has the shape {own.shape}, but {self.name} gave {self.stack.shape}."
            )
        if self.evidence is None:
            note = MosaicCode.UNTESTED.note("the frames are too poor to test an image.", "Take more frames.")
            return Verdict("unknown", math.nan, note.about(self.name))
        own, stack, mean = (
            each[..., 1] if each.ndim == 3 else each for each in (own, self.stack, self.aligned_mean)
        )
        return self.evidence.judge(self.name, self.evidence.in_counts(own, mean), stack, mean)

    @cached_property
    def image(self) -> np.ndarray:
        """The image in counts per frame."""
        image = self.stack + np.float32(self.strength) * self.detail
        # Beyond what the data support, the sky beside a limb would go darker than it is.
        return np.maximum(image, np.minimum(self.stack, self.stack + self.detail).min(axis=(0, 1)), out=image)

    @property
    def restored(self) -> np.ndarray:
        """The image to show, which for a mosaic is `image`."""
        return self.image

    @property
    def frames(self) -> int:
        """How many frames were used."""
        return int(np.count_nonzero(self.frame_log.fate == Fate.USED))

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def reference_inputs(self) -> tuple[str, ...]:
        return ()

    @property
    def summary(self) -> str:
        """The settings, in one line."""
        if self.verdict is None:
            return "the stack of the first frames"
        return f"{math.prod(self.trust_map.shape)} tiles of {self.tile} px, strength {self.strength:g}"

    def _wcs_cards(self) -> fits.Header:
        return self.wcs_cards or super()._wcs_cards()

    def _input_files(self) -> list[Any]:
        return [*self.paths, *super()._input_files()]

    def _extensions(self) -> dict[str, Any]:
        return {
            "MEAN": self.aligned_mean,
            "SEEING": fits.ImageHDU(self.seeing_map.astype(float), fits.Header({"BUNIT": "pixel"})),
            "TRUST": fits.ImageHDU(self.trust_map.astype(float)),
            "FRAMES": fits.BinTableHDU(self.frame_log.to_records()),
        }

    def _own_cards(self) -> fits.Header:
        header = fits.Header()
        header["TILE"] = (self.tile, "[pixel] Side of a tile")
        header["STRENGTH"] = (self.strength, "Of the restoration; 1 is automatic")
        measured = {
            "CUTOFF": (self.cutoff, "[1/pixel] Cut-off that was used"),
            "FINEST": (self.finest_period, "[pixel] Finest period that the halves share"),
            "SEEINGPX": (self.seeing_in_pixels, "[pixel] From the spectral ratio"),
        }
        header.extend((key, round(float(value), 4), text) for key, (value, text) in measured.items() if value)
        return header
