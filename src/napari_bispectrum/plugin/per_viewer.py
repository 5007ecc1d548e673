"""Objects of which each viewer has one."""

from collections.abc import Callable
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

from qtpy.QtCore import QTimer


class PerViewer:
    """Made on first use by `of`, and alive for as long as the viewer is."""

    _made: ClassVar[WeakValueDictionary[tuple[type, int], Any]] = WeakValueDictionary()

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer

    @classmethod
    def of(cls, viewer: Any) -> Self:
        # napari's proxy is slow, and swaps the warning filters of all threads at each access.
        viewer = getattr(viewer, "__wrapped__", viewer)
        made = cls._made.get((cls, id(viewer)))
        if made is None:
            made = cls._made[cls, id(viewer)] = cls(viewer)
            # napari holds methods weakly but functions strongly, so this ties its life to the viewer's.
            viewer.layers.events.inserted.connect(lambda _: made)
        return made


class Later:
    """Calls a function once for all the requests of one turn of the event loop."""

    def __init__(self, function: Callable[[], object]) -> None:
        self._function, self._is_due = function, False

    def request(self) -> None:
        if not self._is_due:
            self._is_due = True
            QTimer.singleShot(0, lambda: self.flush())

    def flush(self) -> None:
        """Make the call now, if it is due."""
        if self._is_due:
            self._is_due = False
            self._function()
