import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from napari_bispectrum import BispectrumError, BispectrumWarning, read_cube

PLUGIN = "napari-bispectrum"


def test_a_cube_keeps_its_values_and_cards(loaded, files, tmp_path):
    loaded.layers["object"].save(tmp_path / "copy.fits", plugin=PLUGIN)
    assert fits.FITSDiff(files[0], tmp_path / "copy.fits", ignore_comments=["*"]).identical


def test_an_input_is_never_replaced(loaded, files):
    before = files[0].read_bytes()
    with pytest.raises(BispectrumError, match="is an input"):
        loaded.layers["object"].save(files[0], plugin=PLUGIN)
    assert files[0].read_bytes() == before


def test_edited_optics_are_written(widget, tmp_path):
    widget.inputs.optics.edit("pixel_scale", "9")
    widget.viewer.layers["object"].save(tmp_path / "copy.fits", plugin=PLUGIN)
    assert read_cube(tmp_path / "copy.fits").instrument.pixel_scale == 0.009


def test_a_kept_image_has_its_wcs_and_provenance(widget, files, tmp_path):
    widget.keep()
    widget.target.kept[0].save(tmp_path / "kept.fits", plugin=PLUGIN)
    image, header = fits.getdata(tmp_path / "kept.fits", header=True)
    assert np.allclose(image, widget.result.image)
    assert WCS(header).proj_plane_pixel_scales()[0].to_value("mas") == pytest.approx(10)
    assert (header["INPUT1"], header["METHOD"]) == (str(files[0]), widget.result.method)


def test_changed_pixels_are_written_as_they_are(widget, tmp_path):
    widget.keep()
    (kept,) = widget.target.kept
    kept.data = 2 * kept.data
    kept.save(tmp_path / "kept.fits", plugin=PLUGIN)
    assert np.array_equal(fits.getdata(tmp_path / "kept.fits"), kept.data)


@pytest.mark.parametrize(("unit", "scale"), [("arcsec", 0.02), ("pixel", None), ("um", None)])
def test_any_layer_is_written_with_its_angular_scale(viewer, tmp_path, unit, scale):
    layer = viewer.add_image(np.eye(8, dtype=bool), scale=(0.02, 0.02), units=(unit, unit))
    layer.save(tmp_path / "eye.fits", plugin=PLUGIN)
    cube = read_cube(tmp_path / "eye.fits")
    assert np.array_equal(cube[0], np.eye(8)) and cube.instrument.pixel_scale == scale


@pytest.mark.parametrize("card", ["BAYERPAT", "COLORTYP"])
def test_a_colour_mosaic_reopens_as_it_was_saved(viewer, tmp_path, card):
    frames = np.random.default_rng(0).integers(0, 4000, (3, 32, 40), np.uint16)
    cards = {card: "RGGB", "ROWORDER": "TOP-DOWN", "XPIXSZ": 3.75, "FOCALLEN": 4000}
    fits.writeto(tmp_path / "raw.fits", frames, fits.Header(cards))
    with pytest.warns(BispectrumWarning, match="mosaic"):
        (layer,) = viewer.open(tmp_path / "raw.fits", plugin=PLUGIN)
    layer.save(tmp_path / "binned.fits", plugin=PLUGIN)
    saved = read_cube(tmp_path / "binned.fits")
    assert saved.shape == (3, 16, 20) and np.array_equal(saved, layer.data) and saved.top_down
    assert saved.instrument.pixel_scale == pytest.approx(layer.data.instrument.pixel_scale)
