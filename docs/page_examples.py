"""Run the examples of a page of the manual, for its tests and for its pictures."""

import re
import shlex
from pathlib import Path

from napari_bispectrum.cli import main

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^(?:\$ )?bispectrum (.*)", re.MULTILINE)


def blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each block of code."""
    return _BLOCK.findall(page.read_text("utf-8"))


def commands(block: str) -> list[list[str]]:
    """The arguments of each ``bispectrum`` command."""
    return [shlex.split(line, comments=True) for line in _COMMAND.findall(block.replace("\\\n", " "))]


def run(page: Path, *, with_commands: bool = False) -> dict[str, object]:
    """Run the blocks in order, in the current folder, and return the names that the Python ones define."""
    names: dict[str, object] = {}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
        elif with_commands:
            for arguments in commands(block):
                if status := main(arguments):
                    raise RuntimeError(f"bispectrum {shlex.join(arguments)} ended with status {status}")
    return names
