"""Compiling on a second core, which numba cannot do within one process.

While a first run compiles each kernel as it comes to it, another process works through the same kernels from the
other end, and leaves them in numba's cache. They are listed in ``usual_kernels.txt``, which ``make kernels``
remakes. A line that is out of date costs only time.
"""

import atexit
import gc
import subprocess
import sys
from collections.abc import Collection, Container, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core.sigutils import normalize_signature

from napari_bispectrum import fourier
from napari_bispectrum.parallel import thread_count

LIST = Path(__file__).with_name("usual_kernels.txt")

_helpers: list[subprocess.Popen[bytes]] = []


def compile_ahead(layers: Collection[str] = ()) -> None:
    """Start the other process, by default for the layers that this one has imported. It ends when this one does."""
    if thread_count() < 2 or _helpers:
        return
    layers = layers or {
        name.split(".")[1] for name in list(sys.modules) if name.startswith(f"{__package__}.")
    }
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        _helpers.append(helper := subprocess.Popen([sys.executable, "-P", "-m", __name__, *layers], **silent))
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def is_first_run() -> bool:
    """Whether numba's cache lacks the kernel that the other process compiles first."""
    kernel: Any = fourier._transform
    with suppress(OSError, TypeError):  # There may be no cache at all.
        written = Path(fourier.__file__).stat().st_mtime
        return all(
            index.stat().st_mtime < written for index in Path(kernel.stats.cache_path).glob("fourier.*.nbi")
        )
    return False


def usual_kernels(layers: Container[str]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """The listed kernels of some layers that still exist, with the types of their arguments.

    The transform, which takes longest, comes first. The others come last first.
    """
    lines = LIST.read_text("utf-8").splitlines()[::-1]
    for line in sorted(lines, key=lambda line: not line.startswith("fourier ")):
        module, name, signature = line.split(" ", 2)
        if module.partition(".")[0] in layers:
            with suppress(ImportError, AttributeError, NameError):
                yield (
                    getattr(import_module(f"{__package__}.{module}"), name),
                    normalize_signature(signature)[0],
                )


if __name__ == "__main__":
    gc.disable()
    for kernel, arguments in usual_kernels(sys.argv[1:]):
        with suppress(Exception):
            kernel.compile(arguments)
