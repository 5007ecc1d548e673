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


@pytest.fixture(params=sorted(path.parent.name for path in HERE.glob("*/interface.json")))
def version(request):
    return request.param


@pytest.fixture
def release(version, recorder, tmp_path, monkeypatch):
    """Work in a copy of what a release wrote. Yields what its commands printed."""
    monkeypatch.chdir(shutil.copytree(HERE / version, tmp_path / version))
    for path in Path("night").iterdir():
        os.utime(path, ns=(recorder["FILE_DATE"],) * 2)
    return json.loads(Path("printed.json").read_text("utf-8"))
