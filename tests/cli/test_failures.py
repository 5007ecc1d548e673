import os
import signal
import sys
import time
import warnings

import numpy as np
import pytest
from astropy.io import fits

from napari_bispectrum.cli.failures import exit_status
from napari_bispectrum.compute.compiling import COMPILING
from napari_bispectrum.errors import warn

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs signals, terminals and devices")


def test_warnings_are_plain_and_given_once(capsys):
    def command():
        for _ in range(2):
            warn("[red]a\x1b[2J.fits is odd.")
        warn("[red]a\x1b[2J.fits is odd.")

    with warnings.catch_warnings(action="error"):
        assert exit_status(command) == 0
    assert capsys.readouterr() == ("", "Warning: [red]a?[2J.fits is odd.\n")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "not enough memory"),
        (PermissionError(13, "Permission denied", "a.fits"), "a.fits: Permission denied"),
        (ZeroDivisionError("oops"), "BISPECTRUM_TRACEBACK"),
    ],
)
def test_errors_become_messages(capsys, monkeypatch, error, words):
    def command():
        raise error

    monkeypatch.delenv("BISPECTRUM_TRACEBACK", raising=False)
    assert exit_status(command) == 1
    assert words in capsys.readouterr().err


def test_an_interrupt_that_is_disguised(capsys):
    def command():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None

    assert exit_status(command) == 130
    assert capsys.readouterr().err == ""


def test_an_interrupt_that_is_swallowed(capsys):
    class Finalizer:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def command():
        Finalizer()
        for _ in range(500):
            time.sleep(0.01)

    assert exit_status(command) == 130
    assert capsys.readouterr().err == ""


@pytest.mark.slow
@posix
def test_ctrl_c_while_frames_are_read(start, pair, tmp_path):
    np.save(tmp_path / "long", np.tile(fits.getdata(pair / "object.fits"), (20, 1, 1)))
    process = start("reconstruct", *["long.npy"] * 300, "-o", "out.fits", "--preview")
    assert b"more than once" in process.stderr.readline()
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    said = [line for line in err.decode().splitlines() if line != COMPILING and "counted once" not in line]
    assert (out, said) == (b"", [])
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == [tmp_path / "long.npy"]


@posix
@pytest.mark.parametrize("argument", ["--version", "--help"])
def test_a_closed_pipe(start, argument):
    reading, writing = os.pipe()
    os.close(reading)
    process = start(argument, stdout=writing)
    os.close(writing)
    assert process.communicate()[1] == b""


@posix
@pytest.mark.parametrize("argument", ["--version", "--help"])
def test_a_full_disk_behind_standard_output(start, argument):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        process = start(argument, stdout=full)
    (line,) = process.communicate()[1].decode().splitlines()
    assert "No space left" in line
    assert process.returncode == 1


@posix
def test_a_disk_that_fills_up(start, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    options = "-o new --shape 32 --frames 2 --reference-frames 80 --d-over-r0 4"
    process = start("simulate", *options.split(), preexec_fn=limit)
    assert (
        process.communicate()[1]
        .decode()
        .splitlines()[-1]
        .startswith("Error: Cannot write new/reference.fits")
    )
    assert not list(tmp_path.iterdir())
