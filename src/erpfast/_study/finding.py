"""Find a study's files: in a BIDS folder, or by a pattern of file names."""

import glob
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from .._core.flags import warn
from .._read.bids_layout import find_bids_recordings
from .._read.formats import is_recording
from .._read.inputs import first_parts
from .settings import Data, PlanError, unknown
from .study_file import locate

_FIELDS = ("subject", "session", "run")
_FIELD_OR_STAR = re.compile(r"(\{[^{}]*\}|\*)")
_MOST_WILDCARDS = 8  # matching takes a time that grows as a power of their number


class Found(NamedTuple):
    path: Path
    subject: str
    session: str | None = None
    run: str | None = None


def find_recordings(data: Data, start: Path, *, is_recorded: bool) -> list[Found]:
    """``is_recorded`` says that the plan has been run before, so that its pattern is as meant."""
    if data.bids is not None:
        found = _find_in_bids(locate(data.bids, start), data)
    elif data.files is not None:
        found = find_by_pattern("files", data.files, start, is_recorded=is_recorded)
        paths = [file.path for file in found]
        if data.files.endswith(("*", "}")):  # which also matches companions, logs and notes
            paths = list(filter(is_recording, paths)) or paths
        whole = set(first_parts(paths))
        found = [file for file in found if file.path in whole]
    else:
        raise PlanError('[data] needs bids = "FOLDER" or files = "raw/{subject}.vhdr".')
    if data.session is None:
        return found
    session = _choose("session", data.session, {file.session or "" for file in found})
    return [file for file in found if file.session == session]


def _find_in_bids(root: Path, data: Data) -> list[Found]:
    if not os.path.isdir(root):  # noqa: PTH112  (which never raises)
        raise PlanError(f"[data] bids: there is no folder {root}. Paths start at the study file.")
    recordings = find_bids_recordings(root)
    if not recordings:
        raise PlanError(f"[data] bids: {root} has no recordings in sub-*/eeg, meg or ieeg.")
    for key, wanted in (("task", data.task), ("datatype", data.datatype)):
        known = sorted({getattr(recording, key, None) or "" for recording in recordings})
        if wanted is not None:
            chosen = _choose(key, wanted, known)
            recordings = [found for found in recordings if getattr(found, key) == chosen]
        elif len(known) > 1:
            raise PlanError(
                f"[data]: the folder has the {key}s {known}. Choose one with {key} = ..."
            )
    folders = {folder.name.removeprefix("sub-") for folder in root.glob("sub-*/")} - {"emptyroom"}
    if lacking := sorted(folders - {recording.subject for recording in recordings}):
        warn("no recording", f"no recording was found in the folders of {', '.join(lacking)}.")
    return [Found(found.path, found.subject, found.session, found.run) for found in recordings]


def find_by_pattern(key: str, pattern: str, start: Path, *, is_recorded: bool) -> list[Found]:
    """``{subject}``, ``{session}`` and ``{run}`` match part of a name, and so does ``*``.

    The file's own name may be in another letter case, unless it is there in both.
    """
    parts = _FIELD_OR_STAR.split(locate(pattern, Path()).as_posix())
    wildcards = parts[1::2]
    if odd := [part for part in wildcards if part != "*" and part[1:-1] not in _FIELDS]:
        raise PlanError(
            f"[data] {key}: {odd[0]} is unknown. Use {{subject}}, {{session}} and {{run}}."
        )
    if "{subject}" not in wildcards or len(wildcards) > _MOST_WILDCARDS:
        raise PlanError(
            f'[data] {key} must hold {{subject}}, as in "raw/{{subject}}_run{{run}}.vhdr", and at '
            f"most {_MOST_WILDCARDS} fields and stars; got {pattern!r:.200}."
        )
    search = "".join("*" if index % 2 else glob.escape(part) for index, part in enumerate(parts))
    folders = re.sub(r"\*+", "*", search).rpartition("/")[0]
    listing = glob.glob(f"{folders}/*" if folders else "*", root_dir=start)  # noqa: PTH207
    names = sorted(Path(name).as_posix() for name in listing)

    def match_all(field: str, flags: int = re.IGNORECASE) -> dict[str, dict[str, str]]:
        expression = re.compile(_as_expression(parts, field), flags)
        return {name: match.groupdict() for name in names if (match := expression.fullmatch(name))}

    exact = match_all("[^/]+", 0)
    taken = {tuple(fields.values()) for fields in exact.values()}
    matches = exact | {
        n: f for n, f in match_all("[^/]+").items() if tuple(f.values()) not in taken
    }
    if not matches:
        raise PlanError(
            f"[data] {key}: nothing in {start} matches {pattern!r}. Paths start at the study file."
        )
    if "*" in wildcards and not is_recorded:
        _check_one_reading(key, matches, match_all("[^/]+?"))
    return [Found(start / name, **fields) for name, fields in matches.items()]


def _as_expression(parts: list[str], field: str) -> str:
    expression = ""
    for index, part in enumerate(parts):
        if not index % 2:
            expression += re.escape(part)
        elif part == "*":
            expression += "[^/]*"
        elif part in parts[1:index:2]:
            expression += f"(?P={part[1:-1]})"
        else:
            expression += f"(?P<{part[1:-1]}>{field})"
    return expression


def _check_one_reading(
    key: str, longest: dict[str, dict[str, str]], shortest: dict[str, dict[str, str]]
) -> None:
    """With "{subject}_*", the files s1_a_x and s1_b_x could be of one person or of two."""
    seen: dict[str, str] = {}
    for name, fields in longest.items():
        subject, short = fields["subject"], shortest[name]["subject"]
        if (other := seen.setdefault(short, subject)) != subject:
            raise PlanError(
                f"[data] {key}: the pattern does not tell whether {other!r} and {subject!r} are "
                f"two people, or both {short!r}. In place of the star, write the rest of the name, "
                "with {run} where it differs between one person's files."
            )


def _choose(key: str, wanted: str, known: Collection[str]) -> str:
    names = sorted(name for name in known if name)
    bare = wanted.casefold().removeprefix("ses-" if key == "session" else f"{key}-")
    alike = [name for name in names if name.casefold().lstrip("0") == bare.lstrip("0")]
    if wanted in names or len(alike) == 1:
        return wanted if wanted in names else alike[0]
    raise unknown(f"[data] {key}", key, wanted, names)
