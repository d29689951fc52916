"""Which files make up one recording. Nothing here reads data, waits or raises."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .bids_layout import applicable_files
from .fif_tags import outline
from .formats import folder_format
from .guards import find_beside, names_in

# Unlike pathlib's, these give an answer for any path at all.
_exists, _is_file, _real_path = os.path.exists, os.path.isfile, os.path.realpath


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
            for part in map(_place, _later_parts(_expanded(path))):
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
    name = file.name.lower()
    if folder_format(file):
        yield from (Path(at, inner) for at, _, names in os.walk(file) for inner in sorted(names))
    elif name.endswith((".fif", ".fif.gz")):
        yield from _later_parts(file)
    elif name.endswith(".set"):
        # Without one of its own name, it may use any .fdt file, and only reading it tells which.
        own = find_beside(file, f"{file.stem}.fdt")
        others = (other for other in names_in(file.parent) if other.lower().endswith(".fdt"))
        yield from [own] if own else map(file.parent.joinpath, sorted(others))
    elif name.endswith(".vhdr") and _is_file(file):
        from .brainvision import COMPANIONS, companion_candidates, read_text

        header = read_text(file, encoding)
        for key in COMPANIONS:
            yield from companion_candidates(file, header, key)


def _later_parts(file: Path) -> Iterator[Path]:
    seen = {_place(file)}
    part = _next_part(file)
    while part is not None and _place(part) not in seen:
        seen.add(_place(part))
        yield part
        part = _next_part(part)


def _next_part(file: Path) -> Path | None:
    name = file.name.lower()
    if not name.endswith((".fif", ".fif.gz")) or not _is_file(file):
        return None
    if name.endswith(".gz") and not _may_be_split(file):
        return None
    try:
        found = outline(file)
    except Exception:  # reading it will say why
        return None
    return found.next_part if found else None


def _may_be_split(file: Path) -> bool:
    """A zipped file names its next part only after all its data, so look for a likely one first."""
    stem, _, extension = file.name.partition(".fif")
    if "split-" in stem:
        return True
    base, _, number = stem.rpartition("-")
    names = [f"{stem}-1", f"{base}-{int(number) + 1}"] if number.isdecimal() else [f"{stem}-1"]
    return any(_exists(file.parent / f"{name}.fif{extension}") for name in names)
