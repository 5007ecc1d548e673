"""The library, the command, the widget and a night are views of one reduction."""

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum import read_image, reconstruct, simulate_wide_field
from napari_bispectrum.cli import main
from napari_bispectrum.plugin.widgets.reconstruct import ReconstructWidget


@pytest.mark.filterwarnings("ignore::napari_bispectrum.BispectrumWarning")
@pytest.mark.parametrize("options", [{"radius": 20}, {"regularizer": "tv", "alpha": 0.05}, {"strength": 0.6}])
def test_every_front_end_gives_the_same_pixels(options, pair, dock, viewer, settle, tmp_path):
    is_wide, night = "strength" in options, tmp_path / "night"
    seen = simulate_wide_field("sun", frames=16, shape=80, d_over_r0=3) if is_wide else pair
    target, *stars = (path for path in seen.write(night) if path.stem != "truth")
    (night / "truth.fits").unlink()
    flags = [f"--{name}={value}" for name, value in options.items()] + ["--keep=0.8"]

    assert (
        main(["reconstruct", str(target), *(f"-r{star}" for star in stars), f"-o{tmp_path}/a.fits", *flags])
        == 0
    )
    saved = read_image(tmp_path / "a.fits")
    np.testing.assert_array_equal(
        reconstruct(target, *stars, **saved.options).image.astype("f4"), saved.image
    )

    assert main(["batch", str(night), f"-o{tmp_path}/out", *flags]) == 0
    (of_night,) = (tmp_path / "out").glob("*/image.fits")
    np.testing.assert_array_equal(fits.getdata(of_night), saved.image)

    for path in (*stars, target):
        viewer.open(path, plugin="napari-bispectrum")
    widget = dock(ReconstructWidget, viewer)
    widget.inputs.keep.value = 80
    widget.pipeline.set(**options)
    settle(widget)
    np.testing.assert_array_equal(widget.result.image.astype("f4"), saved.image)
