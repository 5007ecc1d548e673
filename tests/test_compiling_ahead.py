import inspect

from napari_bispectrum.compiling_ahead import LIST, usual_kernels


def test_the_list_of_kernels_is_up_to_date():
    lines = LIST.read_text("utf-8").splitlines()
    found = list(usual_kernels({line.partition(".")[0] for line in lines}))
    fitting = [len(inspect.signature(kernel.py_func).parameters) == len(types) for kernel, types in found]
    assert sum(fitting) == len(lines) > 0, "Run make kernels."


def test_only_the_layers_asked_for_are_compiled():
    assert {kernel.py_func.__module__.split(".")[1] for kernel, _ in usual_kernels(["frames"])} == {"frames"}
