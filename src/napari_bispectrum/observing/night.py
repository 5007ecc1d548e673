"""`Night`: a folder of observations, and the folder of its results."""

import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import astropy.units as u

from napari_bispectrum.errors import DataError, MissingFileError, SettingError, warn
from napari_bispectrum.notes import Note
from napari_bispectrum.observing.advice import Goal
from napari_bispectrum.observing.codes import NightCode
from napari_bispectrum.observing.groups import Plan
from napari_bispectrum.observing.inventory import Inventory
from napari_bispectrum.observing.logbook import Logbook
from napari_bispectrum.observing.pairing_table import format_pairing, read_pairing
from napari_bispectrum.observing.plan import make_plan
from napari_bispectrum.observing.recipe import Recipe
from napari_bispectrum.observing.reference_list import read_references
from napari_bispectrum.observing.roles import is_called
from napari_bispectrum.observing.rows import NightRow
from napari_bispectrum.observing.run import Run
from napari_bispectrum.observing.series import Series
from napari_bispectrum.observing.steps import silence_warnings
from napari_bispectrum.observing.store import open_store
from napari_bispectrum.observing.warming import warming_up
from napari_bispectrum.observing.workers import cluster_workers, local_workers

AnyPath = str | PathLike[str]
Rows = tuple[NightRow, ...]
# Seconds between looks at the folder, unless these are slow.
_LOOK = 0.1


class Night:
    """Reduces all that a folder holds: each target in each filter, with its reference, dark and flat.

    Results go to ``out`` with an HTML log, a summary and a catalogue. A night that is stopped, or killed, goes on
    from where it was; a result is made again only when its files or options have changed.

    Parameters
    ----------
    folder, out
        The observations, with any sub-folders, and the folder for results, which is made if need be.
    references
        Names of targets or files that are reference stars. They may hold ``*`` and ``?``.
    reference_list
        A text file of more such names, one a line.
    contrast, contrast_at
        The contrast that you want, in magnitudes, and the separation at which, such as ``"0.5arcsec"`` or
        ``"20px"``. Each row's ``advice`` then says how many more frames would reach it.
    **options
        Those of `reconstruct`, but for a start and bounds. The frames decide whether a target is one patch, to
        which the solver's options then apply, or is restored in tiles, to which ``colour``, ``drizzle`` and
        ``strength`` do.

    Attributes
    ----------
    log, summary, catalogue
        The paths of the HTML log, of the ECSV summary and of the catalogue as CSV, once the work has begun.
    notes
        What stands in the way of the whole night at the moment, such as a full disk.
    """

    def __init__(
        self,
        folder: AnyPath,
        out: AnyPath,
        *,
        references: str | Iterable[str] = (),
        reference_list: AnyPath | None = None,
        contrast: float | None = None,
        contrast_at: u.Quantity | str | None = None,
        **options: Any,
    ) -> None:
        self.folder, self.out = (Path(path).expanduser().resolve() for path in (folder, out))
        if not self.folder.is_dir():
            raise MissingFileError(f"There is no folder {folder}. Give the one that holds the observations.")
        if self.out == self.folder:
            raise SettingError(
                f"Results cannot go among the frames. Give another folder, such as {self.folder / 'reduced'}."
            )
        names = (references,) if isinstance(references, str) else references
        self._references = tuple(map(self._below_folder, names))
        if reference_list is not None:
            self._references += read_references(Path(reference_list).expanduser())
        self._recipe, self._goal = Recipe.of(options), Goal(contrast, contrast_at)
        self._planner = partial(
            make_plan, references=self._references, overruled=self._recipe.options.given()
        )
        self.log: Path | None = None
        self.summary: Path | None = None
        self.catalogue: Path | None = None
        self.notes: tuple[Note, ...] = ()

    def watch(self, *, settle: float = 10.0) -> Generator[Rows, None, None]:
        """Follow the folder, yielding its rows several times a second. Close the generator to stop.

        The work goes on in threads of its own. A series that does not say how many frames it will hold is
        taken as finished once it has not changed for ``settle`` seconds. Until the generator is closed,
        `BispectrumWarning` is not shown: the rows hold the warnings.
        """
        if not 0 < settle < float("inf"):
            raise SettingError(f"settle is {settle}. Give a number of seconds above 0, such as 10.")
        inventory, found = Inventory(self.folder, self._recipe.reading, settle), list[Series]()

        def look() -> list[Series]:
            nonlocal found
            with suppress(OSError):  # A network mount may come back.
                found = inventory.scan()
            return found

        return self._run(look, self._planner, live=True)

    def reduce(
        self,
        *,
        pairing: AnyPath | None = None,
        scheduler: str | None = None,
        progress: Callable[[Rows], object] | None = None,
    ) -> Rows:
        """Reduce what the folder holds now, and return its rows.

        Parameters
        ----------
        pairing
            A corrected copy of the table that `pairing` gives, as CSV or ECSV.
        scheduler
            The address of a dask.distributed cluster whose workers see the folder at the same path.
        progress
            Called with the rows several times a second. An exception that it raises stops the work.
        """
        found, planner = self._survey(pairing)
        with closing(self._run(lambda: found, planner, live=False, scheduler=scheduler)) as updates:
            for rows in updates:
                if progress:
                    progress(rows)
        return rows

    def pairing(self, pairing: AnyPath | None = None) -> str:
        """What `reduce` would do, as CSV text with a row for each series. Nothing is written."""
        found, planner = self._survey(pairing)
        return format_pairing(planner(found))

    def _below_folder(self, name: str) -> str:
        """A path as the shell completes it, made relative to the night's folder. Other names stay."""
        with suppress(ValueError, OSError):
            if (path := Path(name)).exists():
                return path.resolve().relative_to(self.folder).as_posix()
        return str(name)

    def _survey(self, pairing: AnyPath | None) -> tuple[list[Series], Callable[[Iterable[Series]], Plan]]:
        with warnings.catch_warnings():
            silence_warnings()
            found = Inventory(self.folder, self._recipe.reading, settle=0).scan()
        if not found:
            raise DataError(
                f"There are no frames in {self.folder}. Give a folder of FITS or SER files, videos or pictures."
            )
        if unseen := [
            name for name in self._references if not any(is_called(series, (name,)) for series in found)
        ]:
            listed = ", ".join(map(repr, unseen[:5])) + ", …" * (len(unseen) > 5)
            message = f"No target or file in {self.folder} is called {listed}, as references are said to be."
            warn(NightCode.REFERENCE_UNSEEN.note(message))
        names = (series.name for series in found)
        choices = None if pairing is None else read_pairing(Path(pairing).expanduser(), names)
        return found, partial(self._planner, choices=choices)

    def _run(
        self,
        look: Callable[[], list[Series]],
        planner: Callable[[Iterable[Series]], Plan],
        *,
        live: bool,
        scheduler: str | None = None,
    ) -> Generator[Rows, None, None]:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            silence_warnings()
            workers = stack.enter_context(
                cluster_workers(scheduler, self.folder) if scheduler else local_workers()
            )
            store = stack.enter_context(open_store(self.out))
            run = stack.enter_context(closing(Run(store, self._recipe, self._goal, workers, planner, live)))
            logbook = Logbook(store, self.folder)
            self.log, self.summary, self.catalogue = logbook.page, logbook.summary, logbook.catalogues[0]

            @stack.callback
            def write_last() -> None:
                logbook.write(run.rows, run.notes, live=False)
                self.notes = logbook.notes

            if live:
                stack.enter_context(warming_up())
            while True:
                began = time.monotonic()
                found = look()
                looking = time.monotonic() - began
                run.advance(found)
                logbook.update(run.rows, run.notes, live=live)
                self.notes = logbook.notes
                yield run.rows
                if not (live or run.is_busy):
                    return
                run.pause(min(max(_LOOK, 3 * looking), 1))
