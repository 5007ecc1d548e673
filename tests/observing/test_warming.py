import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

# In a process of its own, since the other tests have loaded every kernel.
SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from napari_bispectrum import Night
from napari_bispectrum.observing.warming import warm_up

def loaded():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("napari_bispectrum.")]
    kernels = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

warm_up()
before = loaded()
assert Night(*sys.argv[1:]).reduce()[0].companions
assert before and loaded() == before, loaded() - before
"""


def test_the_first_cube_needs_no_kernel_that_the_warm_up_left_out(site):
    site.fits("a.fits")
    site.reference("r.fits", "01:05")
    process = subprocess.run(
        [sys.executable, "-c", SCRIPT, site.folder, site.out], capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
