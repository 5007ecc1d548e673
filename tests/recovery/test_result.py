import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable
from astropy.wcs import WCS
from scipy.ndimage import maximum_filter

from napari_bispectrum import (
    BispectrumError,
    BispectrumWarning,
    __version__,
    estimate_spectra,
    reconstruct,
    simulate,
)
from napari_bispectrum.io import get_text
from napari_bispectrum.recovery.codes import RecoveryCode

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:pydantic")


@pytest.fixture(scope="module")
def seen():
    return simulate([(8, 0, 1)], shape=(61, 72), frames=80, d_over_r0=6, north_angle=90)


@pytest.fixture(scope="module")
def result(seen):
    return reconstruct(estimate_spectra(seen.target, seen.reference), uncertainty=True)


def test_the_file_holds_the_image_and_how_it_was_made(result, tmp_path):
    result.write(tmp_path / "image.fits")
    with fits.open(tmp_path / "image.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == [
            "PRIMARY",
            "RESTORED",
            "ERROR",
            "HISTORY",
            "FRC",
            "MEAN",
            "MODEL",
        ]
        # Siril takes extensions of the primary's type for a sequence.
        assert all(hdu.header["BITPIX"] != hdus[0].header["BITPIX"] for hdu in hdus[1:] if hdu.is_image)
        assert np.array_equal(hdus[0].data, result.image)
        header = hdus[0].header
        assert (header["ALPHA"], header["METHOD"], header["BSPVERS"]) == (result.alpha, "lbfgs", __version__)
        assert get_text(header, "INPUT1") == result.spectra.inputs[0]
        assert "reference star" in header["TRANSFER"]
        assert np.array_equal(QTable.read(hdus["HISTORY"])["objective"], result.history["objective"])
    with pytest.raises(BispectrumError, match="overwrite"):
        result.write(tmp_path / "image.fits")


@pytest.mark.parametrize("north_up", [False, True])
def test_the_companion_lies_where_the_sky_has_it(result, tmp_path, north_up):
    """North is along −x in these frames, so the companion at +x is due south."""
    result.write(tmp_path / "image.fits", north_up=north_up)
    image, header = fits.getdata(tmp_path / "image.fits", header=True)
    rows, columns = np.unravel_index(
        np.argsort(image * (image == maximum_filter(image, 3)), axis=None)[:-3:-1], image.shape
    )
    primary, companion = SkyCoord(*WCS(header).pixel_to_world_values(columns, rows), unit="deg")
    assert primary.separation(companion).to_value(u.mas) == pytest.approx(80, abs=0.1)
    assert primary.position_angle(companion).deg == pytest.approx(180, abs=0.1)
    assert (rows[1] - rows[0], columns[1] - columns[0]) == ((-8, 0) if north_up else (0, 8))


def test_ccddata_carries_unit_wcs_and_errors(result, tmp_path):
    data = result.to_ccddata()
    assert data.unit == u.adu
    assert np.array_equal(data.uncertainty.array, result.error)
    assert data.wcs.proj_plane_pixel_scales()[0].to_value(u.mas) == pytest.approx(10)
    data.write(tmp_path / "data.fits")


def test_unknown_optics_give_no_wcs_and_the_header_says_how_it_was_calibrated(seen):
    data = reconstruct(estimate_spectra(np.asarray(seen.target))).to_ccddata()
    assert data.wcs is None
    assert data.meta["TRANSFER"].startswith("no reference")


def test_a_few_frames_bring_a_warning(seen):
    with pytest.warns(BispectrumWarning, match="5 frames say little"):
        result = reconstruct(estimate_spectra(seen.target, frames=(0, 5)))
    assert "5 frames" in result.header()["NOTE1"]
    assert [note.code for note in result.own_notes] == [RecoveryCode.FEW_FRAMES]
