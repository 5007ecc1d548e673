"""Getting ready for the first cube while nothing else is to be done."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from napari_bispectrum.compute.smoothing import binned
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.steps import Check, Stopped, carry_on, make_products
from napari_bispectrum.simulation import simulate
from napari_bispectrum.spectra import estimate_spectra

_is_warm = threading.Event()


def warm_up(check: Check = carry_on) -> None:
    """Reduce a small simulated pair once, which compiles or loads the kernels and finds the fonts."""
    if _is_warm.is_set():
        return
    seen = simulate([(7, 4, 1.0)], frames=32, shape=48, d_over_r0=6)
    make_products(estimate_spectra(seen.target, seen.reference, progress=check), Recipe.of({}), check)
    binned(seen.target[0], 2)  # Only frames as large as a night's are binned to be judged.
    _is_warm.set()


@contextmanager
def warming_up() -> Iterator[None]:
    """Run `warm_up` on a thread for as long as the block lasts."""
    is_over = threading.Event()

    def check(*_: object) -> None:
        if is_over.is_set():
            raise Stopped

    def work() -> None:
        # Whatever goes wrong here will go wrong with the first cube too, whose row then says so.
        with suppress(Stopped, Exception):
            warm_up(check)

    (thread := threading.Thread(target=work, name="bispectrum-warm")).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
