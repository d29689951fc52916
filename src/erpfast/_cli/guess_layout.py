"""From a folder or some files to the ``[data]`` of a study file."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._read.bids_layout import find_bids_recordings
from .._read.formats import is_recording
from .._read.inputs import first_parts
from .._study.study_file import relative_path

_RUN = re.compile(r"(?<![a-z])(run[-_]?|(?<=\d)r)\d+", re.IGNORECASE)
_SESSION = re.compile(r"(?<![a-z])(ses(?:sion)?[-_])[a-z0-9]+", re.IGNORECASE)
_SUBJECT = re.compile(r"(?<![a-z])(sub-)[a-z0-9]+", re.IGNORECASE)
_TABLES = ("participants.tsv", "participants.csv", "people.csv", "subjects.csv")
_DEEPEST = 4  # levels of folders to look through


class Layout(NamedTuple):
    data: dict[str, str]  # the keys of [data], with paths from the study file's folder
    other_tasks: list[str]


def guess_layout(given: Sequence[Path], start: Path) -> Layout:
    """``given`` is a BIDS folder, a folder of recordings, recordings, or a pattern."""

    def relative(path: Path) -> str:
        return relative_path(path.resolve(), start)

    first = given[0]
    if "{subject}" in str(first):
        return Layout({"files": relative(first)}, [])
    if missing := [path for path in given if not os.path.exists(path)]:  # noqa: PTH110
        raise FileNotFoundError(f"{missing[0]}: no such file or folder.")
    if (first / "dataset_description.json").is_file() and (found := find_bids_recordings(first)):
        tasks = [task for task, _ in Counter(r.task for r in found).most_common() if task]
        choice = {"task": tasks[0]} if len(tasks) > 1 else {}
        datatypes = Counter(r.datatype for r in found if not choice or r.task == tasks[0])
        if len(datatypes) > 1:
            choice["datatype"] = datatypes.most_common(1)[0][0]
        return Layout({"bids": relative(first)} | choice, tasks[1:])

    files = [
        file for path in given for file in ([path] if is_recording(path) else _recordings(path))
    ]
    if not files:
        raise ValueError(f"{first}: it holds no recording in a format that erpfast reads.")
    ending = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
    files = first_parts([file.absolute() for file in files if file.suffix.lower() == ending])
    root = Path(os.path.commonpath([file.parent for file in files]))
    pattern = _pattern([file.relative_to(root).as_posix() for file in files])
    data = {"files": f"{relative(root)}/{pattern}".removeprefix("./")}
    tables = [
        folder / name for folder in (root, first) for name in _TABLES if (folder / name).is_file()
    ]
    return Layout(data | ({"participants": relative(tables[0])} if tables else {}), [])


def _recordings(folder: Path) -> list[Path]:
    """Those of the first level that has any, without hidden files and averages."""
    for depth in range(1, _DEEPEST + 1):
        found = [
            path
            for path in sorted(folder.glob("/".join(["[!.]*"] * depth)))
            if is_recording(path) and not path.name.endswith("-ave.fif")
        ]
        if found:
            return found
    return []


def _pattern(names: Sequence[str]) -> str:
    """What the names share, with {subject} where they differ."""
    general = {_RUN.sub(r"\1{run}", _SESSION.sub(r"\1{session}", name)) for name in names}
    by_entity = {_SUBJECT.sub(r"\1{subject}", name) for name in general}
    if len(by_entity) == 1 and "{subject}" in (pattern := by_entity.pop()):
        return pattern
    parts = [
        _common(pieces) for pieces in zip(*(name.split("/") for name in general), strict=False)
    ]
    pattern = "/".join(parts)
    if "*" not in pattern:  # one subject
        return re.sub(r"^[^-_./]+", "{subject}", pattern, count=1)
    return pattern.replace("*", "{subject}", 1)


def _common(names: Sequence[str]) -> str:
    """Their shared start and end around a star, without splitting a word or a number."""
    if len(set(names)) == 1:
        return names[0]
    start = re.sub(r"[^\W_]+$", "", _shared_start(names))
    backwards = _shared_start([name[len(start) :][::-1] for name in names])
    end = re.sub(r"(?i)^[^\W_]*?(?=r(un)?\{run\}|[\W_]|$)", "", backwards[::-1], count=1)
    return f"{start}*{end}"


def _shared_start(names: Sequence[str]) -> str:
    return os.path.commonprefix(names)  # noqa: RUF071  (letter by letter is what is meant)
