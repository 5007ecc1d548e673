"""The kinds of note that the simulator gives."""

from napari_bispectrum.notes import Code, Severity


class SimulationCode(Code):
    #: The seeing disc is so much wider than the frame that most of the light misses it.
    LIGHT_MISSES_FRAME = "light-misses-frame", Severity.WARNING
