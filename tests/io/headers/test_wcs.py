import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from napari_bispectrum.errors import SettingError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import describe, image_wcs, interpret_header, north_up

angles = st.floats(-360, 360)


def position_angle_error(header, instrument):
    """How far our position angle of an offset is from the one that astropy finds, in degrees."""
    wcs = WCS(header).celestial
    centre = wcs.wcs.crpix - 1
    first, second = wcs.pixel_to_world(*centre), wcs.pixel_to_world(*(centre + np.array([3, 4])))
    assert first.separation(second).arcsec == pytest.approx(5 * instrument.pixel_scale, rel=1e-6)
    ours = np.degrees(np.arctan2(*instrument.sky_axes @ (3, 4)))
    return abs((first.position_angle(second).deg - ours + 180) % 360 - 180)


@given(angles, st.sampled_from([1, -1]), st.booleans(), st.sampled_from(["CD", "PC", "CROTA"]))
def test_any_wcs_is_read_as_astropy_reads_it(angle, parity, swapped, form):
    kinds = ["RA---TAN", "DEC--TAN"][:: -1 if swapped else 1]
    header = fits.Header({"CTYPE1": kinds[0], "CTYPE2": kinds[1], "CRVAL1": 40.0, "CRVAL2": 60.0})
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    if form != "CD":
        header.update(CDELT1=parity * 1e-5, CDELT2=1e-5)
    if form == "CROTA":
        header["CROTA1" if swapped else "CROTA2"] = angle
    else:
        matrix = np.array([[cosine, -sine], [sine, cosine]]) * ((parity * 1e-5, 1e-5) if form == "CD" else 1)
        header.update({f"{form}{i + 1}_{j + 1}": element for (i, j), element in np.ndenumerate(matrix)})
    assert position_angle_error(header, interpret_header(header)[0]) < 1e-4


@given(
    angles,
    st.booleans(),
    st.sampled_from([(None, None), (250.0, -70.0)]),
    st.sampled_from([(9, 8), (3, 9, 8)]),
)
def test_astropy_opens_our_wcs_in_silence_and_agrees(angle, mirrored, position, shape):
    instrument = Instrument(pixel_scale=0.02, north_angle=angle, mirrored=mirrored)
    observation = Observation(time="2024-03-05T21:30:00.123", ra=position[0], dec=position[1])
    header = fits.PrimaryHDU(np.zeros(shape), describe(instrument, observation, shape=shape)).header
    assert position_angle_error(header, instrument) < 1e-4


def test_north_is_never_invented():
    assert not image_wcs(Instrument(north_angle=10), Observation(), (4, 4))
    wcs = WCS(image_wcs(Instrument(pixel_scale=0.02), Observation(ra=10, dec=20), (4, 4)))
    assert not wcs.has_celestial
    assert wcs.pixel_to_world_values(5, 2) == pytest.approx((0.02, -0.04))
    with pytest.raises(SettingError, match="north-angle"):
        north_up(np.ones((4, 4)), Instrument())


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("angle", [0, 90, 180, -90, 33.3, 200])
@pytest.mark.parametrize("shape", [(40, 40), (41, 52)])
def test_north_up_puts_a_companion_where_it_is_on_the_sky(shape, angle, mirrored):
    instrument = Instrument(north_angle=angle, mirrored=mirrored)
    rows, columns = np.indices(shape) - (np.array(shape) // 2)[:, None, None]
    image = np.exp(-((columns - 9) ** 2 + (rows + 4) ** 2) / 4)
    turned, after = north_up(image, instrument)

    east, north = instrument.sky_axes @ (9, -4)
    offsets = np.indices(turned.shape) - (np.array(turned.shape) // 2)[:, None, None]
    assert (offsets * turned).sum((1, 2)) / turned.sum() == pytest.approx((north, -east), abs=0.01)
    assert turned.sum() == pytest.approx(image.sum())
    assert turned.max() > 0.85 and turned.min() >= 0
    assert (after.north_angle, after.mirrored) == (0, False)


@pytest.mark.parametrize("angle", [0, 90, 180, 270])
def test_quarter_turns_lose_and_change_no_pixel(angle):
    image = np.random.default_rng(0).normal(size=(6, 9))
    turned, _ = north_up(image, Instrument(north_angle=angle, mirrored=True))
    np.testing.assert_array_equal(np.sort(turned[turned != 0]), np.sort(image, axis=None))


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning", "ignore:cdelt will be ignored")
@pytest.mark.parametrize(
    "cards",
    [
        {"CD1_1": -1e-5, "CD2_2": 1e-5, "LONPOLE": 150.0},
        {"CD1_1": -1e-5, "CD2_2": 1e-5, "CRVAL2": -89.99},
        {"CD1_1": -1e-5, "CD2_2": 1e-5, "CROTA2": 40.0, "CDELT1": 3e-5, "CDELT2": 3e-5},
        {
            "CD1_1": -1e-5,
            "CD2_2": 1e-5,
            "CDELT1": -2e-5,
            "CDELT2": 2e-5,
            "PC1_1": 0.0,
            "PC1_2": 1.0,
            "PC2_1": -1.0,
            "PC2_2": 0.0,
        },
        {"CDELT1": -0.02, "CDELT2": 0.02, "CUNIT1": "arcsec", "CUNIT2": "arcsec", "CROTA2": 12.0},
    ],
)
def test_rival_and_rare_cards_mean_what_astropy_says(cards):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 40.0, "CRVAL2": 60.0} | cards)
    assert position_angle_error(header, interpret_header(header)[0]) < 1e-4


def test_north_of_date_becomes_that_of_the_icrs():
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 90.0, "CRVAL2": 80.0, "EQUINOX": 2025.0}
    header = fits.Header(cards | {"CDELT1": -1e-5, "CDELT2": 1e-5})
    centre, above = (WCS(header).pixel_to_world(-1, row).icrs for row in (-1, 9))
    assert interpret_header(header)[0].north_angle == pytest.approx(
        -centre.position_angle(above).deg % 360, abs=1e-3
    )


def test_a_wcs_that_was_changed_after_we_wrote_it_wins():
    header = describe(
        Instrument(pixel_scale=0.02, north_angle=0.0, north_angle_err=0.1), Observation(), shape=(8, 8)
    )
    header.update(PC1_1=0.0, PC1_2=1.0, PC2_1=-1.0, PC2_2=0.0)
    instrument = interpret_header(header)[0]
    assert position_angle_error(header, instrument) < 1e-4
    assert instrument.north_angle_err is None
