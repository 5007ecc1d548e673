"""Where on the sky an image lies that keeps the frames' own pixels."""

import math
from dataclasses import replace

import numpy as np
from astropy.io import fits

from napari_bispectrum.cube import Cube
from napari_bispectrum.instrument import Flip, Instrument, Observation, Rank
from napari_bispectrum.io.cards import number
from napari_bispectrum.io.headers.coordinates import equinox, to_icrs
from napari_bispectrum.io.headers.translators import translator_for
from napari_bispectrum.io.headers.wcs import image_wcs, moved_wcs, read_wcs, rescaled_wcs, whole_wcs

# Scales that differ by this share, or angles by these radians, move a pixel 10,000 out by a hundredth.
_SAME = 1e-6


def mosaic_wcs(cube: Cube, region: tuple[slice, slice], drizzle: int = 1) -> fits.Header:
    """The WCS cards of an image of a cube's ``region`` of rows and columns, with drizzle² pixels to each of the cube's.

    They are the header's own, as far as no option or profile has overruled them. Otherwise they are those of
    `image_wcs`, with the target in the middle of the whole frame.
    """
    middle = cube.shape[2] // 2, cube.shape[1] // 2
    cards = stated_wcs(cube) or image_wcs(cube.instrument, cube.observation, middle)
    corner = np.array([region[1].start, region[0].start]) - 0.5
    return moved_wcs(cards, np.eye(2) / drizzle, corner + 0.5 / drizzle)


def stated_wcs(cube: Cube) -> fits.Header | None:
    """The header's WCS on the cube's pixels, or None if it has none or nothing of it holds."""
    instrument, observation = cube.instrument, cube.observation
    stated, pointing, _ = translator_for(cube.header).translate()
    year = equinox(cube.header, observation.time) or 2000
    projection = read_wcs(cube.header, year)
    if not projection or not instrument.pixel_scale or _is_placed_otherwise(observation, pointing):
        return None
    if not (cards := whole_wcs(cube.header, projection, year)):
        return None
    cell = max(instrument.binning // stated.binning, 1)
    cards = moved_wcs(cards, *_stored_pixels(cube, cell))
    own = read_wcs(cards, year)
    assert own is not None
    stretch = instrument.pixel_scale / own.pixel_scale
    has_scale = math.isclose(stretch, 1, rel_tol=_SAME)

    if own.north_angle is None:
        # A north that is given is the sky's, which says nothing of where the Sun's or the Galaxy's is.
        is_sphere = projection.is_sphere and instrument.rank("north_angle") is Rank.HEADER
        is_mirrored_otherwise = (
            own.solar_north and instrument.parity_known and instrument.mirrored != own.solar_north[1]
        )
        if (instrument.north_angle is not None and not is_sphere) or is_mirrored_otherwise:
            return None
        return cards if has_scale else rescaled_wcs(cards, stretch)

    ra, dec = (cards[f"CRVAL{axis}"] for axis in ((1, 2) if cards["CTYPE1"].startswith("RA") else (2, 1)))
    if not (ra or dec) and (observation.ra or observation.dec):  # Zeros stand for a place that is not known.
        return None
    if has_scale and _lies_as(instrument, own.north_angle, own.mirrored):
        return cards
    ra, dec, _ = to_icrs(ra, dec, year)
    anchor = replace(observation, ra=ra, dec=dec) if ra or dec else observation
    return image_wcs(instrument, anchor, (cards["CRPIX1"] - 1, cards["CRPIX2"] - 1))


def _is_placed_otherwise(observation: Observation, pointing: Observation) -> bool:
    is_given = Rank.OPTION in (observation.rank("ra"), observation.rank("dec"))
    return is_given or (observation.ra, observation.dec) != (pointing.ra, pointing.dec)


def _lies_as(instrument: Instrument, north_angle: float, mirrored: bool) -> bool:
    if instrument.north_angle is None or bool(instrument.mirrored) != mirrored:
        return False
    return abs(math.radians(math.remainder(instrument.north_angle - north_angle, 360))) < _SAME


def _stored_pixels(cube: Cube, cell: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the origin that lead from a cube's (x, y) to its file's, back through a flip and a Bayer cell."""
    site = np.full(2, (cell - 1) / 2)
    if cell > 1 and cube.channel in ("red", "green", "blue"):
        pattern = translator_for(cube.header).mosaic(int(number(cube.header, "NAXIS2") or 0)) or ""
        sites = [(at % 2, at // 2) for at, colour in enumerate(pattern) if colour == cube.channel[0].upper()]
        site = np.mean(sites, axis=0) if sites else site
    # Cubes that were joined lie as the first does, whose header this is.
    is_reversed = np.array([axis in (cube.flip or Flip.NONE) for axis in (Flip.COLUMNS, Flip.ROWS)])
    last = np.array(cube.shape[:0:-1]) - 1
    return np.diag(np.where(is_reversed, -cell, cell)), site + cell * last * is_reversed
