import errno
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.errors import OutputError, OutputExistsError
from napari_bispectrum.io import atomic_write, check_output, read_cube, write_fits


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "image.fits").write_text("earlier")
    return tmp_path / "image.fits"


@pytest.mark.parametrize("name", ["ε Lyr.fits", "cube.fits.gz", "x" * 245 + ".fits"])
def test_a_product_appears_alone_with_ordinary_permissions(tmp_path, frames, name):
    write_fits(fits.PrimaryHDU(frames.copy()), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    np.testing.assert_array_equal(read_cube(tmp_path / name), frames)
    (tmp_path / "plain").touch()
    assert (tmp_path / name).stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), OutputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_leaves_the_earlier_product_and_nothing_else(earlier, failure, seen):
    with pytest.raises(seen), atomic_write(earlier, overwrite=True) as temporary:
        temporary.write_text("half")
        raise failure
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def test_a_kill_leaves_only_a_hidden_file(earlier):
    script = """import os, sys
from napari_bispectrum.io import atomic_write
with atomic_write(sys.argv[1], overwrite=True) as temporary:
    temporary.write_text("half")
    os._exit(9)"""
    assert subprocess.run([sys.executable, "-c", script, earlier]).returncode == 9
    assert [path.read_text() for path in earlier.parent.glob("[!.]*")] == ["earlier"]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(OutputExistsError), atomic_write(tmp_path / "out") as temporary:
        temporary.write_text("ours")
        (tmp_path / "out").write_text("theirs")
    assert (tmp_path / "out").read_text() == "theirs"


def test_bad_outputs_fail_early(earlier, tmp_path):
    (tmp_path / "link.fits").symlink_to(earlier)
    with pytest.raises(OutputExistsError, match="--overwrite"):
        check_output(earlier)
    for path, cause in (("link.fits", "is an input"), ("", "is a folder"), ("no/out.fits", "no folder")):
        with pytest.raises(OutputError, match=cause):
            check_output(tmp_path / path, overwrite=True, inputs=[earlier, "*.png"])


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_windows_holds_open(tmp_path, monkeypatch, refusals):
    path, attempts, replace = tmp_path / "a.txt", [], Path.replace
    path.write_text("old")

    def refuse(source, target):
        attempts.append(target)
        if len(attempts) <= refusals:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    expected = pytest.raises(OutputError, match="open in another program") if refusals > 2 else nullcontext()
    with expected, atomic_write(path, overwrite=True) as temporary:
        temporary.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old" if refusals > 2 else "new"]
