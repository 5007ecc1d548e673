import inspect
import os
import subprocess
import sys

from napari_bispectrum.compiling_ahead import LIST, usual_kernels


def test_the_list_of_kernels_is_up_to_date():
    lines = LIST.read_text("utf-8").splitlines()
    found = list(usual_kernels({line.split()[0].partition(".")[0] for line in lines}))
    fitting = [len(inspect.signature(kernel.py_func).parameters) == len(types) for kernel, types in found]
    assert sum(fitting) == len(lines) > 0, "Run make kernels."


def test_only_the_layers_asked_for_are_compiled():
    assert {kernel.py_func.__module__.split(".")[1] for kernel, _ in usual_kernels(["frames"])} == {"frames"}


def test_a_run_is_the_first_until_the_other_process_has_begun_its_work(tmp_path):
    def run(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, *words], env=environment, capture_output=True, text=True
        ).stdout

    question = "-c", "from napari_bispectrum.compiling_ahead import is_first_run; print(is_first_run())"
    assert run(*question) == "True\n"
    run("-m", "napari_bispectrum.compiling_ahead", "fourier")
    assert run(*question) == "False\n"
