"""The files that the user names, one by one or as patterns."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath

Paths = StrPath | Iterable[StrPath]
"""A file, a pattern such as `run-*.dr`, or several of either."""


def find_paths(given: Paths) -> list[Path]:
    """Expand the patterns that no shell has, and leave out a file that was already named."""
    paths: dict[object, Path] = {}
    for name in [given] if isinstance(given, str | os.PathLike) else given:
        path = Path(name)
        matches = [path]
        if not os.path.lexists(path) and re.search(r"[*?[]", str(path)):
            # A folder's own name may hold a bracket.
            folder = glob.escape(str(path.parent)) if path.parent.is_dir() else str(path.parent)
            matches = sorted(map(Path, glob.glob(os.path.join(folder, path.name))), key=natural_order)  # noqa: PTH118, PTH207
            if not matches:
                raise DualrateError(f"no file matches {path}; check the pattern, and the folder that you are in")
        for match in matches:
            if paths.setdefault(os.path.normcase(os.path.realpath(match)), match) is not match:
                warn(f"{match} is given more than once, and is read once")
    if not paths:
        raise DualrateError("the list of files is empty; give at least one capture")
    return list(paths.values())


def name_of(paths: Sequence[Path]) -> str:
    """What a message calls these files."""
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1].name}"


def natural_order(path: Path) -> list[int | str]:
    """`log9` comes before `log10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(path)))]
