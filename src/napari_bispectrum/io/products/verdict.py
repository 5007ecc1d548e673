"""The verdict that every image carries, of one patch or of tiles."""

import math
from dataclasses import dataclass
from typing import Literal

from astropy.io import fits

from napari_bispectrum.io.cards import set_text
from napari_bispectrum.notes import Note


@dataclass(frozen=True)
class Verdict:
    """What the check made of an image.

    Attributes
    ----------
    status
        ``"passed"``; ``"unknown"`` if nothing speaks against the image, but the data are too poor to confirm any
        detail; ``"failed"`` if they contradict it; or ``"fallback"`` if a plainer image took its place.
    agreement
        From 1, if the image misses the data by nothing, down to 0. It fails under 0.5. NaN if nothing was tested.
    note
        Why it did not pass, and what to try.
    period
        The finest period, in pixels, down to which the data confirm the image. None unless it passed.
    """

    status: Literal["passed", "unknown", "fallback", "failed"]
    agreement: float
    note: Note | None = None
    period: float | None = None

    @property
    def summary(self) -> str:
        """The verdict in one line."""
        # Releases up to 0.2.0 compared nothing finer than the seeing, and their files have no period.
        confirmed = (
            "at the scale of the seeing"
            if self.period is None
            else f"down to a period of {self.period:.1f} pixels"
        )
        return {
            "passed": f"passed: the data confirm the image {confirmed}",
            "unknown": "unknown: the data are too poor to test the image's detail",
            "fallback": "the reconstruction FAILED, and a plainer image stands in for it",
            "failed": "the reconstruction FAILED: do not trust this image",
        }[self.status]

    def cards(self) -> fits.Header:
        header = fits.Header()
        header["CHECK"] = (self.status, "Self-check: passed, unknown, fallback or failed")
        if not math.isnan(self.agreement):
            header["AGREE"] = (round(self.agreement, 4), "Agreement with the data; under 0.5 fails")
        if self.period is not None:
            header["CONFIRMD"] = (round(self.period, 3), "[pixel] Finest period that the data confirm")
        set_text(header, "VERDICT", self.summary)
        return header


def agreement_of(miss: float) -> float:
    """The `Verdict`'s agreement, for a worst miss in units of the largest that passes."""
    return 1 / (1 + miss**4)
