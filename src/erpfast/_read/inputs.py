"""Which files make up one recording. Nothing here reads data, waits or raises."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .bids_layout import applicable_files
from .brainvision import companion_files
from .fif import later_parts
from .formats import format_of
from .guards import find_beside, names_in

# Unlike pathlib's, these give an answer for any path at all.
_exists, _is_folder, _real_path = os.path.exists, os.path.isdir, os.path.realpath


def input_files(path: str | os.PathLike[str], *, encoding: str | None = None) -> list[Path]:
    """Every existing file on which the reading depends, and perhaps a few more."""
    file = _expanded(path)
    found = [file]
    with suppress(OSError, ValueError):  # reading it will say why
        found += applicable_files(file)
        found.extend(_companions(file, encoding))
    return [other for other in dict.fromkeys(found) if _exists(other)]


def first_parts(paths: Iterable[Path]) -> list[Path]:
    """The paths without the later parts of split recordings."""
    given = list(paths)
    places = [_place(path) for path in given]
    later: set[str] = set()
    for path, place in zip(given, places, strict=True):
        if place not in later:
            for part in map(_place, later_parts(_expanded(path))):
                if part in later:
                    break  # and so are the parts after it
                later.add(part)
    return [path for path, place in zip(given, places, strict=True) if place not in later]


def _expanded(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _place(path: Path) -> str:
    try:
        return _real_path(_expanded(path))
    except (OSError, ValueError):
        return str(path)


def _companions(file: Path, encoding: str | None) -> Iterator[Path]:
    file_format = format_of(file)
    if _is_folder(file):
        yield from (Path(at, inner) for at, _, names in os.walk(file) for inner in sorted(names))
    elif file_format.module == "fif":
        yield from later_parts(file)
    elif file_format.module == "brainvision":
        yield from companion_files(file, encoding)
    elif file_format.module == "eeglab":
        # Without one of its own name, it may use any .fdt file, and only reading it tells which.
        own = find_beside(file, f"{file.stem}.fdt")
        others = (other for other in names_in(file.parent) if other.lower().endswith(".fdt"))
        yield from [own] if own else map(file.parent.joinpath, sorted(others))
    elif file_format.module == "vendors":  # these keep headers and events under the same stem
        namesakes = (name for name in names_in(file.parent) if name.startswith(f"{file.stem}."))
        yield from map(file.parent.joinpath, sorted(namesakes))
