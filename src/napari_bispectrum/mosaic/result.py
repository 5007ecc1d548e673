"""`Mosaic`: the image of a wide field, with how far it can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits

from napari_bispectrum.errors import SettingError, UnknownOptionError, warn
from napari_bispectrum.frames import Fate, FrameLog
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import Result, Verdict
from napari_bispectrum.io.cards import set_text
from napari_bispectrum.io.products.record import recorded
from napari_bispectrum.io.products.result import as_planes
from napari_bispectrum.io.products.saved import pixels_of
from napari_bispectrum.mosaic.checking import Evidence, given_up
from napari_bispectrum.mosaic.codes import MosaicCode
from napari_bispectrum.mosaic.colours import Hues
from napari_bispectrum.mosaic.misfit import Blurred
from napari_bispectrum.mosaic.resampling import shifted
from napari_bispectrum.mosaic.restoration import formulation_of, restore
from napari_bispectrum.options import CONTROLS, Options
from napari_bispectrum.recovery.settings import Settings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mosaic(Result):
    """A wide field restored in tiles, on the frames' own grid of pixels or a finer one, and in their own counts.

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
    undone
        Which blur was undone, in words. None if nothing was restored.
    settings
        The ``radius``, ``regularizer``, ``alpha`` and ``method`` that were used, likewise.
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
    centre: tuple[float, float]
    paths: tuple[Path, ...] = ()
    strength: float = 1.0
    made_with: Options = field(default_factory=Options)
    observer_cards: fits.Header = field(default_factory=fits.Header)
    #: The cards of `mosaic_wcs`. Without any, the WCS follows from the optics and the `centre`.
    wcs_cards: fits.Header = field(default_factory=fits.Header)
    #: What `check` tests an image against. None if nothing was restored.
    evidence: Evidence | None = None
    undone: str | None = None
    settings: Settings | None = None
    #: What other settings need, of green or grey and of the other colours.
    blurred: Blurred | None = None
    hues: Hues | None = None
    #: The level of the sky, below which no strength takes a pixel.
    floor: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Mosaic of {self.name}: {self.summary}; {self.verdict.status if self.verdict else 'unfinished'}>"

    def with_strength(self, strength: float) -> Self:
        """The same mosaic, restored less or more: 0 is the `stack`, 1 is automatic and 2 is the most."""
        made_with = self.made_with.changed(strength=strength)
        return replace(self, strength=float(strength), made_with=made_with)

    def with_settings(self, **settings: Any) -> Self:
        """The same frames restored again, without reading them.

        The ``settings`` are ``radius``, ``regularizer``, ``alpha``, ``method`` and ``max_iterations``, as in
        `reconstruct`. Those that are left out stay as they are, and None makes one automatic again.
        """
        for name in settings.keys() - CONTROLS:
            raise UnknownOptionError(
                f"with_settings has no option {name!r}. Choose from {', '.join(CONTROLS)}."
            )
        options = self.made_with.changed(**settings)
        restored = replace(self._restored(options), made_with=recorded(options))
        if restored.blurred and restored.verdict and restored.verdict.note:
            warn(restored.verdict.note)
        return restored

    def _restored(self, options: Options, after_step: Callable[[], object] = lambda: None) -> Self:
        """With the detail and the verdict that some options give. Only an automatic image gives way to the stack."""
        if self.blurred is None or self.evidence is None or self.verdict is None:
            formulation_of(options, self.stack.shape[:2])
            return self
        image, floor, settings = restore(self.blurred, options, after_step)
        verdict = self.evidence.judge(self.name, image, _green(self.aligned_mean))
        detail = image - self.blurred.stack
        if self.hues:
            detail, floor = self.hues.coloured(self.stack, detail, floor, self.blurred.seeing)
        if verdict.status == "failed" and options.given().keys().isdisjoint(CONTROLS):
            verdict, detail = given_up(verdict), np.zeros_like(detail)
        notes = tuple(note for note in (*self.notes, verdict.note) if note and note is not self.verdict.note)
        return replace(self, detail=detail, floor=floor, settings=settings, verdict=verdict, notes=notes)

    def _moved(self, shift: np.ndarray) -> Self:
        """With all its images read ``shift`` further on."""

        def moved(image: np.ndarray) -> np.ndarray:
            planes = as_planes(np.atleast_3d(image))
            return np.dstack([shifted(plane, shift) for plane in planes]).reshape(image.shape)

        changes: dict[str, Any] = {
            name: moved(getattr(self, name)) for name in ("stack", "detail", "aligned_mean")
        }
        if old := self.blurred:
            changes["blurred"] = replace(
                old,
                blend=old.blend._replace(image=moved(old.blend.image)),
                stack=_green(changes["stack"]),
                spoilt=None if old.spoilt is None else moved(old.spoilt).clip(0),
            )
            changes["evidence"] = self.evidence and replace(self.evidence, blurred=changes["blurred"])
        return replace(self, **changes, hues=self.hues and self.hues._replace(detail=moved(self.hues.detail)))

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
        own, mean = _green(own), _green(self.aligned_mean)
        return self.evidence.judge(self.name, self.evidence.in_counts(own, mean), mean)

    @cached_property
    def image(self) -> np.ndarray:
        """The image in counts per frame."""
        image = self.stack + np.float32(self.strength) * self.detail
        if self.strength <= 1 or self.floor is None or not self.detail.any():
            return image
        if self.hues:  # A hue is never taken beyond its data.
            image -= np.float32(self.strength - 1) * self.hues.detail
        # Beyond what the data support, the sky beside a limb would go darker than it is.
        return np.maximum(image, np.minimum(self.floor, self.stack + self.detail), out=image)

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
        if self.made_with.drizzle > 1:
            header["DRIZZLE"] = (self.made_with.drizzle, "Pixels along one of the cube's")
        if self.settings and self.undone:
            set_text(header, "UNDONE", self.undone)
            header["RADIUS"] = (self.settings.radius, "Cycles across the longer side")
            header["METHOD"] = (self.settings.method, "Optimizer")
            header["REGULARI"] = (self.settings.regularizer, "Regularizer")
            header["ALPHA"] = (self.settings.alpha, "Weight of the regularizer")
        measured = {
            "CUTOFF": (self.cutoff, "[1/pixel] Cut-off that was used"),
            "FINEST": (self.finest_period, "[pixel] Finest period that the halves share"),
            "SEEINGPX": (self.seeing_in_pixels, "[pixel] From the spectral ratio"),
        }
        header.extend((key, round(float(value), 4), text) for key, (value, text) in measured.items() if value)
        return header


def _green(image: np.ndarray) -> np.ndarray:
    return image[..., 1] if image.ndim == 3 else image
