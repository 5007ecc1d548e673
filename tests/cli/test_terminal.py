import io

import numba
import pytest

from napari_bispectrum.cli import main, terminal
from napari_bispectrum.cli.terminal import progress, say, say_columns
from napari_bispectrum.compute.compiling import COMPILING


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_terminal_without_greek(monkeypatch, pair, tmp_path, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", stream)
    assert main(["reconstruct", str(pair / "spectra.fits"), "-o", str(tmp_path / "星.fits")]) == 0
    assert main(["measure", str(pair / "spectra.fits")]) == 0
    assert main(["measure", "--help"]) == 0
    text = stream.buffer.getvalue().decode(encoding)
    for words in ("alpha = ", '"; r0 ', "dm (mag)", "5 sigma", "\\u661f.fits", "--pixel-scale"):
        assert words in text


def test_columns_line_up(capsys):
    say_columns([("a", "星", "x"), ("long", "b", "y"), ("c", "a last cell runs on")])
    assert capsys.readouterr().out == "a     星  x\nlong  b   y\nc     a last cell runs on\n"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(capsys, monkeypatch, is_terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    warning = "[red]a long name " * 20 + "ends"
    with progress("Reading") as update:
        update(1, 2)
        say(warning, stderr=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert warning in err
    assert ("50%" in err) == is_terminal


def test_compiling_is_announced_once_and_only_when_it_happens(capsys, monkeypatch):
    def halve(number):
        return number / 2

    theirs = numba.njit(lambda number: 2 * number)
    halve.__module__ = main.__module__
    ours = numba.njit(halve)
    terminal._say_compiling.cache_clear()
    with progress("Reading"):
        theirs(1)
        assert capsys.readouterr().err == ""
        assert (ours(1), ours(1.0)) == (0.5, 0.5)
    assert capsys.readouterr() == ("", f"{COMPILING}\n")
