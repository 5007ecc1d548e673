"""The contrast that is forecast for four times the frames, against what they give.

Usage: python benchmarks/forecast.py [FIRST NIGHT]
"""

import sys
import warnings

import astropy.units as u
import numpy as np
from pointings import TELESCOPES, Pointing, share, show

from napari_bispectrum import BispectrumWarning, measure

NIGHTS, FRAMES = 4, 600
# In λ/D.
SEPARATIONS = (2, 4, 8, 12)


def misses(pointing, has_pair):
    """The forecast less the limit reached, at each separation and where the curve is deepest."""
    beam = pointing.telescope.beam
    cube = pointing.cube("pair", [(5 * beam, 3 * beam, 2.5)]) if has_pair else pointing.cube("star")
    star = Pointing(pointing.telescope, pointing.night, 1).spectra("star") if pointing.night % 2 else None
    early, late = (measure(cube, star, frames=(0, frames)).forecast for frames in (FRAMES // 4, FRAMES))
    places = [*(beams * beam * u.pix for beams in SEPARATIONS), None]
    return [early.limit(4 * early.frames, at) - late.limit(late.frames, at) for at in places]


def main(first):
    warnings.simplefilter("ignore", BispectrumWarning)
    pointings = [
        Pointing(each, night, 0, FRAMES) for each in TELESCOPES for night in range(first, first + NIGHTS)
    ]
    errors = np.array([misses(pointing, pointing.night % 4 == 0) for pointing in pointings])
    print(f"The forecast from {FRAMES // 4} frames less the limit from {FRAMES}: mean, RMS and worst")
    for name, column in zip(
        [*(f"At {each} λ/D" for each in SEPARATIONS), "At the deepest"], errors.T, strict=True
    ):
        show(
            name,
            f"{column.mean():+.2f}, {np.sqrt(np.mean(column**2)):.2f}, {np.abs(column).max():.2f} mag",
            "≤ 0.3",
        )
    show("Within 0.3 mag", share(np.abs(errors) < 0.3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 11)
