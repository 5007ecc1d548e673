"""Telling the user that the kernels are being compiled, as they are in the first run after an install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

COMPILING = "Compiling for this machine. Only the first run after an install has to wait for this."


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], object]) -> None:
        self._tell, self._depth = tell, 0

    # Numba compiles under one lock, so these are never called from two threads at once.
    def on_start(self, started: Any) -> None:
        if _is_ours(started):
            self._depth += 1
            if self._depth == 1:
                self._tell(True)

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended) and self._depth:
            self._depth -= 1
            if self._depth == 0:
                self._tell(False)


def _is_ours(compilation: Any) -> bool:
    return compilation.data["dispatcher"].py_func.__module__.startswith(f"{__package__}.")


@contextmanager
def on_compiling(tell: Callable[[bool], object]) -> Iterator[None]:
    """Within the block, call ``tell(True)`` when a kernel begins to compile, and ``tell(False)`` after.

    It is called on the thread that compiles. Loading a kernel from the cache is not compiling.
    """
    with event.install_listener("numba:compile", _Listener(tell)):
        yield
