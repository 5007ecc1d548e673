import json
import os
import subprocess
import sys
from dataclasses import dataclass

import pytest

from napari_bispectrum import estimate_spectra, simulate
from napari_bispectrum.cli import main, terminal


def not_json(word):
    raise AssertionError(f"{word} is not JSON")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=not_json)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in this process, in an empty folder. A fault is raised, not printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BISPECTRUM_TRACEBACK", "1")
    monkeypatch.setattr(
        terminal, "_say_compiling", lambda: None
    )  # Whichever test comes first has to compile.

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def refusal(run, tmp_path):
    """The message of a command line that must fail, print no result and leave no file."""

    def refusal(*arguments):
        before = set(tmp_path.rglob("*"))
        outcome = run(*arguments)
        assert outcome.status == (2 if "--help'." in outcome.err else 1)
        assert outcome.out == ""
        assert set(tmp_path.rglob("*")) == before
        return outcome.err.partition("Error: ")[2]

    return refusal


@pytest.fixture
def start(tmp_path):
    """Start a real process in an empty folder."""
    processes = []

    def start(*arguments, program=("-m", "napari_bispectrum"), env=None, stdout=subprocess.PIPE, **options):
        command = [sys.executable, *program, *map(str, arguments)]
        env = os.environ | (env or {})
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, env=env, stdout=stdout, stderr=subprocess.PIPE, **options)
        )
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    """A folder with object.fits, reference.fits and spectra.fits of a pair at (6, -3), Δm 1, north at 30°."""
    folder = tmp_path_factory.mktemp("pair")
    simulate([(6, -3, 1)], frames=60, shape=64, d_over_r0=8, north_angle=30).write(folder)
    estimate_spectra(folder / "object.fits", folder / "reference.fits").write(folder / "spectra.fits")
    return folder
