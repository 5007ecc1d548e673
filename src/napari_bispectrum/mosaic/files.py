"""Writing a grey or a colour image, as FITS or as a picture."""

from os import PathLike
from pathlib import Path

import numpy as np
from astropy.io import fits

from napari_bispectrum import io
from napari_bispectrum.instrument import Instrument, Observation

#: Of a file that holds an aligned mean alone.
MEAN_FORMAT_VERSION = 1


def as_planes(image: np.ndarray) -> np.ndarray:
    """An image with its colours, if it has any, along the first axis as FITS has them."""
    return np.moveaxis(image, 2, 0) if image.ndim == 3 else image


def is_picture(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() in io.PICTURE_SUFFIXES


class SkyImage:
    """An image whose target is at ``centre``, as (x, y), and by default at its middle; turned if ``north_up``."""

    def __init__(
        self,
        image: np.ndarray,
        instrument: Instrument,
        observation: Observation,
        centre: tuple[int, int] | None = None,
        *,
        north_up: bool = False,
    ) -> None:
        offset = np.zeros(2) if centre is None else centre - _middle(image)
        if north_up:
            planes = [io.north_up(plane, instrument) for plane in as_planes(np.atleast_3d(image))]
            offset = np.asarray(instrument.sky_axes) @ offset * (-1, 1)
            image = np.dstack([plane for plane, _ in planes]) if image.ndim == 3 else planes[0][0]
            instrument = planes[0][1]
        self.image, self._instrument, self._observation = image, instrument, observation
        x, y = _middle(image) + offset
        self.wcs_cards = io.image_wcs(instrument, observation, (x, y))

    def cards(self) -> fits.Header:
        """Its optics, WCS and unit."""
        cards = io.describe(self._instrument, self._observation)
        cards.extend(self.wcs_cards)
        cards["BUNIT"] = ("adu", "Counts in one frame")
        if self.image.ndim == 3:
            cards["CTYPE3"] = ("RGB", "The planes are red, green and blue")
            cards.remove("WCSAXES", ignore_missing=True)
        return cards

    def write(
        self,
        path: str | PathLike[str],
        header: fits.Header,
        *extensions: fits.hdu.base.ExtensionHDU,
        overwrite: bool,
    ) -> None:
        """Save as the name's ending says. A picture has no use for the ``header`` or the ``extensions``."""
        if is_picture(path):
            io.write_picture(self.image, path, top_down=self._instrument.top_down, overwrite=overwrite)
            return
        primary = fits.PrimaryHDU(as_planes(self.image).astype(np.float32), header + self.cards())
        io.write_fits(fits.HDUList([primary, *extensions]), path, overwrite=overwrite)


def _middle(image: np.ndarray) -> np.ndarray:
    return np.array(image.shape[1::-1]) // 2
