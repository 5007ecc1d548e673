"""Compiling kernels, and telling the user while that goes on, as it does in the first run after an install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import cgutils, event
from numba.extending import intrinsic

COMPILING = "Compiling for this machine. Only the first run after an install has to wait for this."
# Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, cached on disk (in the user's cache folder if the install is read-only)."""
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": _FAST_MATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


def _stack_floats(typing_context: Any, count: Any) -> Any:
    """Inside a kernel, a pointer to a constant number of float32 on the stack, for ``numba.carray``.

    The compiler knows that the stack overlaps no array, so a loop that writes only there vectorizes however
    many arrays it reads.
    """

    def allocate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float32), size=count.literal_value)

    return numba.types.CPointer(numba.float32)(count), allocate


stack_floats: Any = intrinsic(prefer_literal=True)(_stack_floats)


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
    return compilation.data["dispatcher"].py_func.__module__.startswith("napari_bispectrum.")


@contextmanager
def on_compiling(tell: Callable[[bool], object]) -> Iterator[None]:
    """Within the block, call ``tell(True)`` when a kernel begins to compile, and ``tell(False)`` after.

    It is called on the thread that compiles. Loading a kernel from the cache is not compiling.
    """
    with event.install_listener("numba:compile", _Listener(tell)):
        yield
