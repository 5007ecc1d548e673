from dataclasses import replace

import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_bispectrum.errors import DataError, MissingFileError, OutputExistsError
from napari_bispectrum.instrument import Instrument, Observation
from napari_bispectrum.io import describe, get_text, interpret_header, read_profile, set_text, write_profile

FIELDS = ("pixel_scale", "wavelength", "diameter", "exposure", "north_angle", "mirrored")
REAL = {
    "N20190313A0002b": (0.0725, None, 8.1, 15, 0, True, "2019-03-13T22:15:34", "dark", None),
    "N20191219A0001b": (
        0.0096,
        562,
        8.1,
        0.06,
        0,
        True,
        "2019-12-19T16:01:28",
        "object",
        "known to be wrong",
    ),
    "N20191219A0001r": (0.0096, 832, 8.1, 0.06, 0, True, "2019-12-19T16:01:28", "object", "red mirrors"),
    "S20190716Z0925b": (
        0.00991,
        562,
        8.1,
        0.06,
        0,
        False,
        "2019-07-16T10:27:27",
        "object",
        "known to be wrong",
    ),
    "S20190912Z0264b": (0.0725, None, 8.1, 0.06, 0, False, "2019-09-12T22:45:09", "dark", None),
    "S20200316Z0308r": (0.0096, 716, 8.1, 0.06, 90, False, "2020-03-16T10:04:59", "object", "10.93 mas"),
    "dssi_2018": (None, None, None, 0.06, None, False, "2018-04-02T07:04:57", None, None),
    "maximdl": (1.07113, None, 0.392, 300, None, False, "2018-07-04T14:03:03", "object", None),
    "nina": (None, None, None, 30, None, True, "2021-03-02T20:19:00", "object", None),
    "sharpcap": (3.16404, None, None, 2, 63.714, True, "2019-04-29T20:25:29", None, None),
}
WIDE = {"CTYPE1": "DEC--TAN", "CTYPE2": "RA--TAN", "CD1_2": 72.5 / 3.6e6, "CD2_1": -72.5 / 3.6e6}
ZORRO = {"INSTRUME": "Zorro", "FILTER": "Red-832", "FLDZABER": "speckle", **WIDE}


def header_of(cards):
    header = fits.Header()
    header.update(cards)
    return header


def close_to(expected):
    return pytest.approx(expected, rel=1e-4) if isinstance(expected, float) else expected


def stored(header):
    return fits.Header.fromstring(header.tostring())


@pytest.mark.parametrize("name", REAL)
def test_real_headers(real_data, name):
    *optics, time, role, note = REAL[name]
    header = fits.Header.fromtextfile(real_data / "headers" / f"{name}.txt")
    instrument, observation, notes = interpret_header(header)
    assert [getattr(instrument, field) for field in FIELDS] == list(map(close_to, optics))
    assert (observation.time[:19], observation.role) == (time, role)
    assert note in " ".join(notes) if note else not notes
    assert all(field in instrument.sources for field in FIELDS if getattr(instrument, field))


@pytest.mark.parametrize(
    ("cards", "field", "expected"),
    [
        ({"PIXSCALE": (9.6, "[mas/pixel]")}, "pixel_scale", 0.0096),
        ({"SCALE": 2.0}, "pixel_scale", None),
        ({"SCALE": (12.0, "arcsec/mm")}, "pixel_scale", None),
        ({"CDELT1": 1.0, "CDELT2": 1.0}, "pixel_scale", None),
        ({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "pixel_scale", None),
        ({"CDELT1": 20, "CDELT2": 20, "CUNIT1": "mas", "CUNIT2": "mas"}, "pixel_scale", 0.02),
        ({"XPIXSZ": 5.8, "FOCALLEN": 4000, "XBINNING": 2}, "pixel_scale", 0.29908),
        ({"XPIXSZ": 2.9, "FOCALLEN": 0}, "pixel_scale", None),
        *(({"WAVELEN": each}, "wavelength", 832) for each in (832, 8320, 0.832, 8.32e-7, "832", "0.832 um")),
        ({"WAVELEN": (3800, "[nm]")}, "wavelength", 3800),
        ({"FILTER": "550/20"}, "bandwidth", 20),
        ({"FILTER": "Ha 7nm", "DTNWLGTH": 550.0, "RAYWAVE": 422.0}, "wavelength", None),
        ({"APERTURE": 2.8}, "diameter", None),
        ({"EXPTIME": "0.06", "EXPOSURE": 60}, "exposure", 0.06),
        ({"EXPTIME": (20, "exposure time in ms")}, "exposure", 0.02),
        ({"INSTRUME": "NESSI", "FILTER": "Blue-562"}, "wavelength", 562.3),
        ({"INSTRUME": "'Alopeke", "FLDZABER": "speckle", "HBIN": 2, "VBIN": 2}, "pixel_scale", 0.0192),
        ({"DATE-OBS": "2020-01-01T01:00:00+02:00"}, "time", "2019-12-31T23:00:00"),
        ({"DATE-OBS": "28/03/93", "UT": "07:18:51"}, "time", "1993-03-28T07:18:51"),
        ({"MJD-OBS": 58849.5}, "time", "2020-01-01T12:00:00.000"),
        ({"RA": "01:00:00", "DEC": "-00:30:00"}, "dec", -0.5),
        ({"OBJCTRA": "00 00 00", "OBJCTDEC": "+00 00 00"}, "ra", None),
        ({**WIDE, "CRVAL1": "-66.5", "CRVAL2": "91.5"}, "ra", 91.5),
        ({"IMAGETYP": "Dark Flat"}, "role", "dark"),
        ({"IMAGETYP": "Flat Field"}, "role", "flat"),
        ({"OBSTYPE": "OBJECT", "OBSCLASS": "partnerCal"}, "role", "reference"),
    ],
)
def test_cards(cards, field, expected):
    instrument, observation, _ = interpret_header(header_of(cards))
    assert (vars(instrument) | vars(observation))[field] == close_to(expected)


def test_an_option_overrules_everything_without_a_note():
    instrument, _, notes = interpret_header(header_of(ZORRO))
    assert (instrument.pixel_scale, instrument.sources["pixel_scale"], len(notes)) == (
        0.01093,
        "profile Zorro",
        1,
    )
    instrument, _, notes = interpret_header(header_of(ZORRO), pixel_scale="11mas")
    assert (instrument.pixel_scale, instrument.sources["pixel_scale"], notes) == (0.011, "option", ())


def test_a_parity_taken_from_row_order_is_announced():
    header = header_of({"ROWORDER": "TOP-DOWN"})
    instrument, _, notes = interpret_header(header, north_angle="10deg")
    assert instrument.mirrored and "--no-mirrored" in notes[0]
    instrument, _, notes = interpret_header(header, north_angle="10deg", mirrored=False)
    assert not instrument.mirrored and not notes


def test_oblong_pixels_are_announced():
    assert "not square" in interpret_header(header_of({**WIDE, "CD1_2": 1e-5}))[2][0]


def test_a_profile_fills_gaps_unless_it_is_calibrated(tmp_path):
    header, path = header_of({**WIDE, "XBINNING": 2}), tmp_path / "mine.toml"
    path.write_text('pixel_scale = "50 mas"\ndiameter = "14 cm"\n')
    instrument, _, notes = interpret_header(header, profile=read_profile(path))
    assert (instrument.pixel_scale, instrument.diameter) == pytest.approx((0.0725, 0.14))
    assert "which is used" in notes[0]

    measured = replace(instrument, pixel_scale=0.1, north_angle=12.5, mirrored=True)
    with pytest.raises(OutputExistsError):
        write_profile(measured, path)
    write_profile(measured, path, overwrite=True)
    instrument, _, notes = interpret_header(header, profile=read_profile(path))
    assert instrument == measured
    assert len(notes) == 3 and all("calibration" in note for note in notes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_profiles_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes('name = "Kö"\r\nwavelength =\xa0"0.5 µm"\r\n'.encode(encoding))
    profile = read_profile(tmp_path / "p.toml")
    assert (profile.name, profile.values(fits.Header())) == ("Kö", {"wavelength": 500})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("diameter = 8.1", "such as 8.1m"),
        ('diametre = "8 m"', "no option 'diametre'"),
        ("diameter = 8 m", "not valid TOML"),
        ('format = 3\ndiameter = "8 m"', "Upgrade"),
        ("case = 3", r"\[\[case"),
        ("", "no values"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, text, cause):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(DataError, match=f"p.toml.*{cause}"):
        read_profile(tmp_path / "p.toml")


def test_shipped_profiles_by_name():
    assert read_profile("'Alopeke").values(fits.Header())["pixel_scale"] == 0.0096
    with pytest.raises(MissingFileError, match="alopeke, nessi, zorro"):
        read_profile("hubble")


awkward_text = st.text() | st.lists(
    st.sampled_from(["'", "&", " ", "/", "%41", "a: 1", "x" * 30, "\udc80"])
).map("".join)


@settings(max_examples=200)
@given(awkward_text, st.sampled_from(["OBJECT", "HIERARCH INPUT FILE"]))
def test_any_text_survives_a_header(text, key):
    header = fits.Header()
    set_text(header, key, text, "A comment, kept if there is room")
    assert get_text(stored(header), key) == text


def maybe(low, high):
    return st.none() | st.floats(low, high)


@given(
    st.builds(
        Instrument,
        name=st.sampled_from([None, "Zorro", "望遠鏡"]),
        filter=st.sampled_from([None, "Red-832"]),
        pixel_scale=maybe(1e-4, 10),
        wavelength=maybe(200, 20000),
        bandwidth=maybe(1, 300),
        diameter=maybe(0.1, 40),
        obstruction=st.sampled_from([None, 0.0, 0.05]),
        exposure=maybe(1e-5, 10),
        north_angle=maybe(-360, 360),
        mirrored=st.booleans(),
        binning=st.integers(1, 4),
    ),
    st.builds(
        Observation,
        target=st.sampled_from([None, "ε Lyr"]),
        time=st.sampled_from([None, "2024-03-05", "2024-03-05T21:30:00", "2024-03-05T21:30:00.25"]),
        role=st.sampled_from([None, "object", "reference", "dark", "flat"]),
    ),
    st.none() | st.tuples(st.floats(0, 359.9), st.floats(-90, 90)),
    st.sampled_from([None, (5, 30, 41)]),
)
def test_our_own_cards_read_back_exactly(instrument, observation, position, shape):
    if position:
        observation = replace(observation, ra=position[0], dec=position[1])
    header = stored(describe(instrument, observation, shape=shape))
    assert interpret_header(header) == (instrument, observation, ())


KEYS = """CTYPE1 CTYPE2 CUNIT1 CD1_1 CD1_2 CD2_1 CD2_2 CDELT1 CDELT2 PC1_1 CROTA2 CRVAL1 CRVAL2
    PIXSCALE WAVELEN TELDIAM TELOBSC EXPTIME NORTHANG MIRRORED XPIXSZ FOCALLEN HBIN FILTER INSTRUME
    FLDZABER DATE-OBS OBSTIME JD MJD-OBS RA DEC OBSTYPE ROWORDER OBJECT""".split()  # noqa: SIM905
values = (
    st.floats().map(repr).map(str.upper)
    | st.integers().map(str)
    | st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=20)
    | st.sampled_from(
        ["T", "", "1E999", "(1, 2)", "'nan'", "'Zorro'", "'RA---TAN'", "'0001-01-01T00:00+09:00'"]
    )
)


@settings(max_examples=200)
@given(st.sampled_from([{}, ZORRO]), st.dictionaries(st.sampled_from(KEYS), values, min_size=3))
def test_any_header_gives_values_that_can_be_written(base, cards):
    images = [f"{key:8}= {text}"[:80].ljust(80) for key, text in cards.items()]
    header = fits.Header.fromstring("".join(images) + header_of(base).tostring())
    instrument, observation, _ = interpret_header(header)
    assert all(each is None or 0 < each < 1e14 for each in map(vars(instrument).get, FIELDS[:4]))
    assert describe(instrument, observation, shape=(8, 8)).tostring().isascii()
