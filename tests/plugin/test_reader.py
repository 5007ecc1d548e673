import gzip
from fnmatch import fnmatch
from importlib.resources import files as resources

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from npe2 import PluginManifest
from PIL import Image

from napari_bispectrum import BispectrumError, estimate_spectra, measure, reconstruct
from napari_bispectrum.cube import Cube
from napari_bispectrum.io import SUFFIXES
from napari_bispectrum.plugin.layers import cube_layer, frame_limits
from napari_bispectrum.plugin.reader import get_reader, read_layers
from napari_bispectrum.plugin.samples import SAMPLES

PLUGIN = "napari-bispectrum"
MANIFEST = str(resources("napari_bispectrum") / "napari.yaml")


def test_the_manifest_is_valid_and_offers_every_sample():
    manifest = PluginManifest.from_file(MANIFEST)
    manifest.validate_imports()
    assert {sample.key for sample in manifest.contributions.sample_data} == SAMPLES.keys()


def test_the_manifest_claims_every_ending_but_those_of_photographs():
    patterns = PluginManifest.from_file(MANIFEST).contributions.readers[0].filename_patterns
    unclaimed = {
        suffix for suffix in SUFFIXES if not any(fnmatch(f"a{suffix}", pattern) for pattern in patterns)
    }
    assert unclaimed == {".png", ".jpg", ".jpeg", ".bmp"}


@pytest.mark.parametrize("name", ["photo.png", "photo.jpg"])
def test_a_photograph_is_left_to_napari(viewer, tmp_path, name):
    Image.new("RGB", (64, 48)).save(tmp_path / name)
    (layer,) = viewer.open(tmp_path / name, plugin=None)
    assert layer.rgb


def test_a_video_and_a_folder_of_jpeg_frames_open(viewer, tmp_path, write_video):
    frames = np.repeat(np.arange(40, 200, 20, dtype=np.uint8), 32 * 48).reshape(-1, 32, 48)
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / "frames" / f"{number}.jpg")
    for path in (write_video(frames, tmp_path / "clip.avi"), tmp_path / "frames"):
        (layer,) = viewer.open(path, plugin=PLUGIN)
        assert np.allclose(layer.data, frames, atol=1) and layer.data.top_down


def test_a_cube_is_lazy_and_on_the_sky(loaded, pair):
    layer = loaded.layers["object"]
    assert not isinstance(layer.data, np.ndarray)
    assert np.array_equal(layer.data, pair.target)
    assert layer.metadata["header"]["WAVELEN"] == 832
    assert [str(unit) for unit in layer.units] == ["pixel", "arcsecond", "arcsecond"]
    assert layer.data_to_world((5, 32, 42)) == pytest.approx((5, 0, 0.1))


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.tif", "a.npy", "folder"])
def test_each_format_opens_with_its_values(viewer, tmp_path, name):
    frames, path = np.random.default_rng(0).integers(0, 65535, (5, 20, 24), np.uint16), tmp_path / name
    if name == "folder":
        path.mkdir()
        for number, frame in enumerate(frames):
            Image.fromarray(frame).save(path / f"{number}.png")
    else:
        {".tif": tifffile.imwrite, ".npy": np.save}.get(path.suffix, fits.writeto)(path, frames)
    (layer,) = viewer.open(path, plugin=PLUGIN)
    assert layer.name == name.partition(".")[0]
    assert np.array_equal(layer.data, frames)


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_files_opened_as_a_stack_make_one_cube(viewer, files):
    (layer,) = viewer.open(files, plugin=PLUGIN, stack=True)
    assert layer.data.shape == (120, 64, 64)


def test_only_the_first_frames_are_read_to_open_a_cube():
    class Frames:
        shape, dtype, last = (1000, 16, 16), np.dtype("f4"), 0

        def __getitem__(self, frames):
            self.last = max(self.last, frames.stop)
            return np.ones((frames.stop - frames.start, 16, 16), "f4")

    cube_layer(Cube(source := Frames()), "frames", "")
    assert 0 < source.last < 10


def test_a_cube_that_has_been_reduced_can_be_shown():
    cube = Cube(np.arange(768, dtype="f4").reshape(3, 16, 16), "frames")
    assert cube.recording.name == "frames"  # which the cube now remembers
    np.testing.assert_array_equal(cube_layer(cube, "frames", "")[0], cube)


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
def test_missing_frames_look_blank(viewer, files, tmp_path):
    packed = gzip.compress(files[0].read_bytes())
    (path := tmp_path / "cut.fits.gz").write_bytes(packed[: len(packed) // 3])
    (layer,) = viewer.open(path, plugin=PLUGIN)
    viewer.dims.set_current_step(0, len(layer.data) - 1)
    assert layer.data[0].any() and layer.data[-1].shape == (64, 64)


def test_other_files_are_declined_and_bad_ones_named(tmp_path):
    (tmp_path / "notes.txt").write_text("clear")
    assert get_reader(str(tmp_path / "notes.txt")) is None and get_reader(str(tmp_path)) is None
    (tmp_path / "bad.fits").write_text("clouds")
    with pytest.raises(BispectrumError, match=r"bad\.fits"):
        read_layers(tmp_path / "bad.fits")


def test_contrast_ignores_a_hot_pixel_and_survives_blank_frames():
    frames = np.random.default_rng(0).normal(500, 3, (4, 128, 128))
    frames[:, 60:68, 60:68] += 200
    frames[:, 3, 3] = 60000
    low, high = frame_limits(frames)
    assert 490 < low < 505 and 690 < high < 720
    for value in (0, 7, np.nan):
        assert np.diff(frame_limits(np.full((2, 8, 8), value))) > 0


def test_our_products_open(viewer, pair, tmp_path):
    spectra = estimate_spectra(pair.target, pair.reference)
    result = reconstruct(spectra)
    for name, product in {"spectra": spectra, "image": result, "found": measure(spectra)}.items():
        product.write(tmp_path / f"{name}.fits")
        viewer.open(tmp_path / f"{name}.fits", plugin=PLUGIN)
    layers = viewer.layers
    assert layers["spectra"].metadata["spectra"].frames == 60
    assert np.allclose(layers["image"].data, result.image)
    assert layers["image"].visible and not layers["image model"].visible
    assert layers["found"].data_to_world(layers["found"].data[0]) == pytest.approx((-0.06, 0.09), abs=0.003)
    assert layers.extent.units is not None


@pytest.mark.parametrize("key", SAMPLES)
def test_each_sample_opens_with_any_reference_hidden(viewer, monkeypatch, key):
    simulator, scene, options = SAMPLES[key]
    monkeypatch.setitem(SAMPLES, key, (simulator, scene, options | {"frames": 2, "shape": 64}))
    *references, target = viewer.open_sample(PLUGIN, key)
    assert target.name == key.replace("_", " ") and target.visible and target.data.shape == (2, 64, 64)
    assert [(layer.name, layer.visible) for layer in references] == [(f"{target.name} reference", False)] * (
        key != "sun"
    )
