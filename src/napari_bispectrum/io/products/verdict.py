"""The verdict that every image carries, of one patch or of tiles."""

from dataclasses import dataclass
from typing import Literal

from astropy.io import fits

from napari_bispectrum.io.cards import set_text
from napari_bispectrum.notes import Note


@dataclass(frozen=True)
class Verdict:
    """What the self-check made of an image.

    Attributes
    ----------
    status
        ``"passed"``; ``"fallback"`` if the image asked for failed and a plainer one that passes took its place; or
        ``"failed"`` if the image is not to be believed.
    agreement
        One less the relative difference between the blurred image and the aligned mean, beyond its noise.
    note
        Why it did not pass, and what to try.
    """

    status: Literal["passed", "fallback", "failed"]
    agreement: float
    note: Note | None = None

    @property
    def summary(self) -> str:
        """The verdict in one line."""
        within = f"{1 - self.agreement:.0%}" if self.agreement < 0.995 else "its noise"
        return {
            "passed": f"passed: blurred back to the seeing, it matches the aligned mean to within {within}",
            "fallback": "the reconstruction FAILED, and a plainer image stands in for it",
            "failed": "the reconstruction FAILED: do not trust this image",
        }[self.status]

    def cards(self) -> fits.Header:
        header = fits.Header()
        header["CHECK"] = (self.status, "Self-check: passed, fallback or failed")
        header["AGREE"] = (round(self.agreement, 4), "Agreement with the aligned mean")
        set_text(header, "VERDICT", self.summary)
        return header
