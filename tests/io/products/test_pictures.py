import numpy as np
import pytest
from PIL import Image

from napari_bispectrum.errors import DataError, OutputExistsError, SettingError
from napari_bispectrum.io import read_cube, split_colours, write_picture


@pytest.mark.parametrize("suffix", [".png", ".TIF"])
def test_pictures_keep_16_bits_and_look_as_in_a_fits_viewer(tmp_path, suffix):
    levels = np.random.default_rng(0).integers(0, 65536, (9, 7, 3))
    levels[0, 0, 0] = 65535
    write_picture(levels / 100, tmp_path / f"colour{suffix}")
    for at, cube in enumerate(split_colours(read_cube(tmp_path / f"colour{suffix}"))):
        assert np.array_equal(cube[0], levels[::-1, :, at])
    write_picture(levels[..., 0], tmp_path / f"grey{suffix}", top_down=True)
    with Image.open(tmp_path / f"grey{suffix}") as picture:
        assert np.array_equal(picture, levels[..., 0])


def test_white_and_what_is_out_of_range(tmp_path):
    write_picture(np.array([[-1, np.nan], [2, 20]]), tmp_path / "a.png", top_down=True, white=10)
    assert read_cube(tmp_path / "a.png")[0].tolist() == [[0, 0], [13107, 65535]]


def test_refusals(tmp_path):
    (tmp_path / "a.png").touch()
    with pytest.raises(OutputExistsError):
        write_picture(np.ones((4, 4)), tmp_path / "a.png")
    with pytest.raises(SettingError, match=r"\.tiff"):
        write_picture(np.ones((4, 4)), tmp_path / "a.jpg")
    with pytest.raises(DataError, match="no picture"):
        write_picture(np.ones((3, 4, 4)), tmp_path / "b.png")
