"""The ``bispectrum`` command. Its modules import the library inside their functions, for quick help."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Sequence

from napari_bispectrum.cli.failures import exit_status

_LONG_RUNNING = {"watch", "batch", "gui"}
# Python's own is 700. Set by benchmarks/startup.py.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD of glibc's mallopt, in bytes. The second is the most that it takes.
_KEPT_MEMORY = {-1: 2**28, -3: 2**25}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""

    # Left to fetch them itself, typer would expand patterns on Windows, even those in quotes.
    words = sys.argv[1:] if arguments is None else list(arguments)

    def run() -> int | None:
        # Here, so that even an early Ctrl-C is handled.
        from napari_bispectrum.cli.app import COMMANDS, make_app

        app = make_app(COMMANDS.keys() & words[:1] or COMMANDS)
        return app(words, prog_name="bispectrum", standalone_mode=False)

    if arguments is None and _LONG_RUNNING.isdisjoint(words[:1]):
        _spare_the_collector()
        if words[:1] == ["reconstruct"]:
            _spare_the_system()
    return exit_status(run)


def _spare_the_collector() -> None:
    """The libraries make no garbage as they load, yet it is sought dozens of times, and again on exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _spare_the_system() -> None:
    """Our threads fill the cores, so BLAS gets none. Freed frames are kept for the next, as new pages are slow."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, size in _KEPT_MEMORY.items():
            mallopt(setting, size)
