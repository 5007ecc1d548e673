"""Where the steps run: on this machine's threads, or on a dask.distributed cluster."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from napari_bispectrum.compute.threads import thread_count
from napari_bispectrum.errors import BispectrumError, SettingError
from napari_bispectrum.observing.steps import Check, WideField, silence_warnings

# Sums return to this machine to be added and kept, so its memory limits how many cubes are read at once.
_MOST_AT_ONCE = 32
# Seconds that a cluster may be without workers: dask takes a few to restart one that died.
_PATIENCE = 20


class ClusterError(BispectrumError, ConnectionError):
    """The cluster cannot be used, through no fault of a file."""


@dataclass(frozen=True)
class Workers:
    """``start(step, *arguments, check=check)`` returns a function that waits for the result."""

    count: int
    start: Callable[..., Callable[[], Any]]


@contextmanager
def local_workers() -> Iterator[Workers]:
    # Threads will do, since the kernels, transforms and decompressors all release the GIL.
    count = thread_count()
    with ThreadPoolExecutor(
        count + 1, thread_name_prefix="bispectrum-step"
    ) as pool:  # One more for previews.
        yield Workers(
            count, lambda step, *arguments, check: pool.submit(step, *arguments, check=check).result
        )


@contextmanager
def cluster_workers(address: str, folder: Path) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError as error:
        raise SettingError(
            "A scheduler needs dask.distributed. Install napari-bispectrum with its 'cluster' extra."
        ) from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"No dask scheduler answers at {address} ({error}). Give its address, such as tcp://HOST:8786."
        ) from error
    warnings.filterwarnings("ignore", "Sending large graph")  # The sums are what is meant to travel.
    with client:
        threads = client.nthreads()
        if not threads:
            raise ClusterError(f"The scheduler at {address} has no workers. Start some, and try again.")
        if blind := [
            worker
            for worker, sees in client.run(os.path.isdir, folder, on_error="ignore").items()
            if not sees
        ]:
            raise ClusterError(
                f"The worker {blind[0]} cannot see {folder}. Mount it at that path on every worker."
            )
        yield Workers(min(sum(threads.values()), _MOST_AT_ONCE), partial(_start_remotely, client))


def _start_remotely(
    client: Any, step: Callable[..., Any], *arguments: Any, check: Check
) -> Callable[[], Any]:
    with _connected(client):
        # As one opaque callable, so that dask does not take the dataclasses apart.
        future = client.submit(_quietly, _Call(step, arguments), pure=False)

    def result() -> Any:
        last_manned = time.monotonic()
        with _connected(client):
            while True:
                check()
                with suppress(TimeoutError):
                    if isinstance(outcome := future.result(timeout=1), WideField):
                        raise outcome
                    return outcome
                if client.nthreads():
                    last_manned = time.monotonic()
                elif time.monotonic() - last_manned > _PATIENCE:
                    raise ClusterError(
                        f"No workers are left at {client.scheduler.address}. What is finished is kept: "
                        "start some, and run the command again."
                    )

    return result


class _Call:
    def __init__(self, step: Callable[..., Any], arguments: tuple) -> None:
        self.step, self.arguments = step, arguments


def _quietly(call: _Call) -> Any:
    silence_warnings()
    try:
        return call.step(*call.arguments)
    except WideField as news:  # Raised here, it would be logged as a failure.
        return news


@contextmanager
def _connected(client: Any) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if client.status == "running":
            raise
        raise ClusterError(
            "The scheduler was lost. What is finished is kept: run the command again."
        ) from error
