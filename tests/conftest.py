import os
import signal
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored. The commands that the tests start would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's frames and headers, which the project does not ship."""
    folder = os.environ.get("BISPECTRUM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BISPECTRUM_TEST_DATA does not name the folder of validation data")
    return Path(folder)


@pytest.fixture
def local_cluster(tmp_path):
    """Makes a dask cluster that is reached from this machine only."""
    return partial(
        pytest.importorskip("distributed").LocalCluster,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
        silence_logs=50,
    )
