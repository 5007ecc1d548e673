"""Figures: the one-page report, and its panels for other uses.

The names load on first use, so that a table on the terminal does not wait for matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
