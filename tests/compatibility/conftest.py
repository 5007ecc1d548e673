import json
import os
import runpy
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def recorder():
    """The names in ``record.py``."""
    return runpy.run_path(str(HERE / "record.py"))


@pytest.fixture
def release(recorder, tmp_path, monkeypatch):
    """Work in a copy of what release 0.1.0 wrote. Yields what its commands printed."""
    monkeypatch.chdir(shutil.copytree(HERE / "0.1.0", tmp_path / "0.1.0"))
    for path in Path("night").iterdir():
        os.utime(path, ns=(recorder["FILE_DATE"],) * 2)
    return json.loads(Path("printed.json").read_text("utf-8"))
