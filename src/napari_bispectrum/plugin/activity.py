"""A job under way, with what the user is told about it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from psygnal import Signal

from napari_bispectrum.compute.compiling import COMPILING, on_compiling
from napari_bispectrum.errors import BispectrumError
from napari_bispectrum.plugin.jobs import Job, Runner


class Activity:
    """Runs one job at a time. Any number of widgets can show its message and its progress."""

    #: The message, or whether a job is running, has changed.
    changed = Signal()
    #: How much is done, and of how much.
    advanced = Signal(int, int)

    def __init__(self) -> None:
        self.runner = Runner(self.fail, self._rest)
        self._message = ""
        self.is_error = self.is_running = self._is_compiling = False

    @property
    def message(self) -> str:
        return COMPILING if self.is_running and self._is_compiling else self._message

    def run(self, doing: str, work: Callable[[Job], object]) -> None:
        """Start a job in place of any other."""
        self.runner.start(partial(self.noting_compilation, work))
        self.is_running = True
        self.say(doing)
        self.advance(0, 1)

    def noting_compilation(self, work: Callable[[Job], object], job: Job) -> None:
        """Do a job's work. While it compiles a kernel, the message says so."""
        with on_compiling(partial(setattr, self, "_is_compiling")):
            work(job)

    def advance(self, done: int, total: int) -> None:
        self.advanced.emit(done, total)

    def stop(self, reason: str) -> None:
        self.runner.cancel()
        self.is_running = False
        self.say(reason)

    def say(self, message: str, *, is_error: bool = False) -> None:
        self._message, self.is_error = message, is_error
        self.changed.emit()

    def fail(self, error: Exception) -> None:
        if isinstance(error, BispectrumError):
            message = str(error)
        elif isinstance(error, MemoryError):
            message = "There is not enough memory. Draw a smaller field around the object."
        else:
            logging.getLogger(__name__).error("The widget met an unexpected error", exc_info=error)
            message = f"Something unexpected went wrong ({type(error).__name__}: {error})."
        self.say(message, is_error=True)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error in the block as a message."""
        try:
            yield
        except Exception as error:
            self.fail(error)

    def _rest(self) -> None:
        self.is_running = False
        self.changed.emit()
