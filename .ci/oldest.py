"""Print a pip constraint for each dependency, at the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["cluster"]):
    floor = re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement)
    if floor is None:
        raise SystemExit(f"{requirement} has no oldest version in pyproject.toml. Give it one with >=.")
    print(f"{floor[1]}=={floor[2]}")
