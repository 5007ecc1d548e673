"""Remake the list of the kernels that a first run compiles, in their order. ``make kernels`` runs this."""

import os
import tempfile

with tempfile.TemporaryDirectory() as scratch:
    os.environ["NUMBA_CACHE_DIR"] = scratch  # Empty, and named before numba is imported.
    from numba.core import event

    from napari_bispectrum import compiling_ahead
    from napari_bispectrum.cli import main

    compiling_ahead.compile_ahead = lambda: None
    with event.install_recorder("numba:compile") as recorder:
        assert main(["demo", "-o", f"{scratch}/demo"]) == 0

lines, depth = [], 0
for _, each in recorder.buffer:
    if each.is_start and depth == 0:  # One that is called by another is compiled along with it.
        function = each.data["dispatcher"].py_func
        lines.append(
            f"{function.__module__.partition('.')[2]} {function.__name__} {tuple(each.data['args'])!r}\n"
        )
    depth += 1 if each.is_start else -1
compiling_ahead.LIST.write_text("".join(lines), "utf-8")
print(f"{len(lines)} kernels are listed in {compiling_ahead.LIST}.")
