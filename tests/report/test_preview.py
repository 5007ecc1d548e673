from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from napari_bispectrum import Tracking, estimate_spectra, make_mosaic, reconstruct, simulate
from napari_bispectrum.errors import OutputExistsError, SettingError
from napari_bispectrum.report.preview import preview_figure, write_preview
from napari_bispectrum.simulation import simulate_wide_field


@pytest.fixture(scope="module")
def result():
    options = {"frames": 40, "shape": (64, 80), "d_over_r0": 4, "reference": False}
    target = simulate([(20, 5, 0.5)], tracking=Tracking(offset=(-8, 0)), **options).target
    observation = replace(target.observation, target=r"$\broken{$")
    return reconstruct(estimate_spectra(replace(target, observation=observation)))


def test_the_panels_show_the_same_sky(result):
    blurred, sharp = preview_figure(result).axes
    assert (blurred.get_xlim(), blurred.get_ylim()) == (sharp.get_xlim(), sharp.get_ylim())
    exposure, image = (axes.images[0].get_array() for axes in (blurred, sharp))
    np.testing.assert_allclose(image, result.restored / result.restored.max(), atol=1e-6)
    peaks = [np.unravel_index(each.argmax(), each.shape) for each in (exposure, image)]
    assert peaks[0] == pytest.approx(peaks[1], abs=3)


def test_writing(result, tmp_path):
    write_preview(tmp_path / "a.png", result)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.format == "PNG"
    with pytest.raises(OutputExistsError):
        write_preview(tmp_path / "a.png", result)
    with pytest.raises(SettingError):
        write_preview(tmp_path / "a.jpg", result)
    write_preview(tmp_path / "a.png", result, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_a_small_mosaic_is_magnified_at_least_twice():
    mosaic = make_mosaic(simulate_wide_field("sun", frames=8, shape=96, seed=1).target)
    views = [axes for axes in preview_figure(mosaic).axes if "magnified" in axes.get_title()]
    assert [abs(np.diff(axes.get_xlim())[0]) + 1 for axes in views] == [48, 48]
