"""Work on another thread, of which only the newest piece matters.

napari's own workers lose a ``RuntimeError``, cannot be stopped from a progress callback, and queue every
iterate however slowly the screen follows.
"""

import threading
import time
from collections.abc import Callable
from typing import Any

from magicgui import use_app
from qtpy.QtCore import QTimer

_POLL_MILLISECONDS = 4
# Seconds between deliveries: the least, and the most however long the screen takes to draw.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.06, 0.5


class Cancelled(BaseException):
    """Unwinds a job. It is no ``Exception``, so that nothing on the way takes it for a failure."""


class Job:
    """What a piece of work is given, to talk to the interface with."""

    def __init__(self, work: Callable[["Job"], object]) -> None:
        self.work = work
        self.cancelled = threading.Event()
        self.is_done = False
        self._mail: dict[Callable[..., object], tuple[Any, ...]] = {}
        self._lock = threading.Lock()

    def check(self) -> None:
        """Stop here if the job is no longer wanted, or Python is exiting."""
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise Cancelled

    def send(self, handler: Callable[..., object], *arguments: Any) -> None:
        """Have the interface thread call ``handler``, in place of any earlier call of it that still waits."""
        self.check()
        with self._lock:
            self._mail.pop(handler, None)
            self._mail[handler] = arguments

    def collect(self) -> dict[Callable[..., object], tuple[Any, ...]]:
        with self._lock:
            mail, self._mail = self._mail, {}
        return mail


class Runner:
    """Runs one job at a time on a thread that ends with the work. Starting a job cancels the one before."""

    def __init__(self, on_error: Callable[[Exception], object], on_end: Callable[[], object]) -> None:
        self._on_error, self._on_end = on_error, on_end
        self._job: Job | None = None
        self._waiting: Job | None = None
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._delivered = self._polled = self._longest_gap = 0.0
        application = use_app().native
        application.aboutToQuit.connect(self.finish)
        self._timer = QTimer(application)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        """Whether a job is running or has something yet to deliver, or a cancelled one has yet to stop."""
        return self._job is not None or self._thread is not None

    def start(self, work: Callable[[Job], object]) -> None:
        self.cancel()
        with self._lock:
            self._job = self._waiting = Job(work)
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="napari-bispectrum job")
                self._thread.start()
        self._delivered, self._polled, self._longest_gap = 0.0, time.perf_counter(), 0.0
        self._timer.start()

    def cancel(self) -> None:
        """Nothing more is heard from the job. This is safe even while Qt deletes the widget."""
        if self._job is not None:
            self._job.cancelled.set()
        self._job = None

    def finish(self) -> None:
        """Cancel and wait, so that Python does not shut down under a job."""
        self.cancel()
        if thread := self._thread:
            thread.join()

    def _serve(self) -> None:
        while job := self._take():
            try:
                try:
                    job.check()
                    job.work(job)
                except Exception as error:
                    job.send(self._on_error, error)
            except Cancelled:
                pass
            job.is_done = True

    def _take(self) -> Job | None:
        with self._lock:
            job, self._waiting = self._waiting, None
            if job is None:
                self._thread = None
        return job

    def _poll(self) -> None:
        job, now = self._job, time.perf_counter()
        if job is None:
            self._timer.stop()
            return
        # Gaps between polls tell how long the screen takes to draw. It gets about a quarter of the time.
        self._longest_gap, self._polled = max(self._longest_gap, now - self._polled), now
        pause = min(max(4 * self._longest_gap, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        is_done = job.is_done
        if not is_done and now - self._delivered < pause:
            return
        try:
            for handler, arguments in job.collect().items():
                if job is self._job:
                    self._delivered, self._longest_gap = now, 0.0
                    handler(*arguments)
        except Exception as error:
            self.cancel()
            self._on_error(error)
            self._on_end()
        if is_done and job is self._job:
            self._job = None
            self._on_end()
