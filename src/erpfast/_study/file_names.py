"""Names for output files that are safe everywhere, and differ even where case does not count."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

GRAND_AVERAGE = "grand-average"
_ENDING = re.compile(r"([-_](epo|raw))?\.(fif\.gz|\w+)$", re.IGNORECASE)
_UNSAFE = re.compile(r'[\\/:*?"<>|\x00-\x1f]')
_LONGEST = 100  # bytes, for a name that is joined with others
_LONGEST_INPUT = 247  # most file systems take 255 bytes, and "-ave.fif" is still to come


def safe_name(text: str) -> str:
    """For a name from a study file, which must not reach into another folder."""
    return _shorten(_UNSAFE.sub("_", text)).strip(". ") or "unnamed"


def made_distinct(names: Iterable[str], reserved: Iterable[str] = (GRAND_AVERAGE,)) -> list[str]:
    """Number the names that repeat."""
    taken, distinct = Counter(reserved), []
    for name in names:
        unique = name
        while taken[unique.casefold()]:
            taken[name.casefold()] += 1
            unique = f"{name}_{taken[name.casefold()]}"
        taken[unique.casefold()] += 1
        distinct.append(unique)
    return distinct


def output_names(paths: Sequence[Path]) -> list[str]:
    """Short names for input files.

    Namesakes get the folders in which they differ, and failing that their whole file name.
    """
    stems = [_ENDING.sub("", path.name) or "unnamed" for path in paths]
    folders = [Path(os.path.normpath(path.absolute())).parent.parts for path in paths]
    keys = [stem.casefold() for stem in stems]
    n_namesakes = Counter(keys)
    n_in_folder = Counter(zip(keys, folders, strict=True))
    n_with_part = Counter(
        (key, depth, part)
        for key, folder in zip(keys, folders, strict=True)
        for depth, part in enumerate(folder)
    )
    names = []
    for path, stem, key, folder in zip(paths, stems, keys, folders, strict=True):
        telling = [
            re.sub(r"[\\/:]", "", part)
            for depth, part in enumerate(folder)
            if n_with_part[key, depth, part] < n_namesakes[key]
        ]
        own = path.name.replace(".", "_") if n_in_folder[key, folder] > 1 else stem
        names.append(_shorten("_".join([*telling, own]), _LONGEST_INPUT))
    return made_distinct(names)


def _shorten(name: str, most: int = _LONGEST) -> str:
    while len(name.encode(errors="replace")) > most:
        name = name[: min(most, len(name) - 1)]
    return name
