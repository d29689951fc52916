"""Find a study's recordings: in a BIDS folder, or by a pattern of file names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..._core.checks import nearest_names
from ..._read import find_bids_recordings, first_parts
from ..plan import PlanError

_FIELDS = ("subject", "session", "run")
_FIELD_OR_STAR = re.compile(r"(\{[^{}]*\}|\*)")
_MOST_WILDCARDS = 8  # matching takes a time that grows as a power of their number
_EXAMPLE = '"raw/{subject}_run{run}.vhdr"'


class Found(NamedTuple):
    path: Path
    subject: str
    session: str | None = None
    run: str | None = None


def find_in_bids(root: Path, task: str | None, session: str | None) -> list[Found]:
    if not root.is_dir():
        raise PlanError(f"[data] bids: there is no folder {root}. Paths start at the study file.")
    recordings = find_bids_recordings(root)
    if not recordings:
        raise PlanError(f"[data] bids: {root} has no recordings in sub-*/eeg, meg or ieeg.")
    tasks = sorted({recording.task or "" for recording in recordings})
    if task is None and len(tasks) > 1:
        raise PlanError(f"[data]: the folder has the tasks {tasks}. Choose one with task = ...")
    if task is not None:
        chosen = _choose("task", task, tasks)
        recordings = [recording for recording in recordings if recording.task == chosen]
    return in_session([Found(r.path, r.subject, r.session, r.run) for r in recordings], session)


def find_by_pattern(folder: Path, pattern: str) -> list[Found]:
    """``{subject}``, ``{session}`` and ``{run}`` match part of a name, and so does ``*``."""
    parts = _FIELD_OR_STAR.split(os.path.expanduser(pattern.replace("\\", "/")))  # noqa: PTH111
    wildcards = parts[1::2]
    if unknown := [part for part in wildcards if part != "*" and part[1:-1] not in _FIELDS]:
        raise PlanError(
            f"[data] files: {unknown[0]} is unknown. Use {{subject}}, {{session}} and {{run}}."
        )
    if "{subject}" not in wildcards or len(wildcards) > _MOST_WILDCARDS:
        raise PlanError(
            f"[data] files must hold {{subject}}, as in {_EXAMPLE}, and at most {_MOST_WILDCARDS} "
            f"fields and stars; got {pattern!r:.200}."
        )
    search, expression = "", ""
    for index, part in enumerate(parts):
        search += "*" if index % 2 else glob.escape(part)
        if not index % 2:
            expression += "/+".join(map(re.escape, re.split("/+", part)))
        elif part == "*":
            expression += "[^/]*"
        else:
            is_repeat = part in parts[1:index:2]
            expression += f"(?P={part[1:-1]})" if is_repeat else f"(?P<{part[1:-1]}>[^/]+)"
    names = glob.glob(re.sub(r"\*+", "*", search), root_dir=folder)  # noqa: PTH207
    matches = {folder / n: re.fullmatch(expression, n.replace(os.sep, "/")) for n in names}
    paths = first_parts(sorted(path for path, match in matches.items() if match))
    found = [Found(path, **match.groupdict()) for path in paths if (match := matches[path])]
    if not found:
        raise PlanError(
            f"[data] files: nothing in {folder} matches {pattern!r}. Paths start at the study file."
        )
    return found


def in_session(found: list[Found], session: str | None) -> list[Found]:
    if session is None:
        return found
    chosen = _choose("session", session, {file.session or "" for file in found})
    return [file for file in found if file.session == chosen]


def _choose(key: str, wanted: str, known: Iterable[str]) -> str:
    names = sorted(name for name in known if name)
    bare = wanted.casefold().removeprefix({"task": "task-", "session": "ses-"}[key])
    alike = [name for name in names if name.casefold().lstrip("0") == bare.lstrip("0")]
    if wanted in names or len(alike) == 1:
        return wanted if wanted in names else alike[0]
    offer = f"The nearest are {nearest_names(wanted, names)}." if names else "The data have none."
    raise PlanError(f"[data] {key}: there is no {key} {wanted!r}. {offer}")
