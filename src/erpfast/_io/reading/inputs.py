"""Which files belong to one recording."""

import os
from collections.abc import Iterable
from pathlib import Path

from .guards import next_part


def input_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every existing file on which the reading depends."""
    file = Path(path)
    try:
        stem = file.name.partition(".")[0].rpartition("_")[0] or file.stem
        return sorted(other for other in file.parent.iterdir() if other.name.startswith(stem))
    except OSError:
        return []


def first_parts(paths: Iterable[Path]) -> list[Path]:
    """The paths without the later parts of split recordings."""
    paths = list(paths)
    later = {next_part(path) for path in paths if os.path.isfile(path)}  # noqa: PTH113
    return [path for path in paths if path not in later]
