"""Who is in a study, with their runs and their row of the participants' table."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..._core.checks import nearest_names
from ..._core.labels import label_name
from ..._core.optional import is_epochs
from ..file_names import made_distinct, safe_name
from ..plan import PlanError, Property, Run, Subject
from .finding import Found, find_by_pattern, find_in_bids, in_session
from .participants import read_participants, subject_key
from .schema import Data

if TYPE_CHECKING:
    import mne

MAX_SUBJECTS = 20_000


class People(NamedTuple):
    subjects: tuple[Subject, ...]
    excluded: tuple[str, ...]
    notes: tuple[str, ...]
    table: Path | None


def find_people(data: Data, folder: Path, epochs: Mapping[str, mne.BaseEpochs] | None) -> People:
    in_memory = {} if epochs is None else _check_epochs(epochs)
    runs = _find_runs(data, folder) if epochs is None else {(name, None): [] for name in in_memory}
    names = list(dict.fromkeys(name for name, _ in runs))
    if len(names) > MAX_SUBJECTS:
        raise PlanError(
            f"[data]: it has {len(names):,} subjects, over the limit of {MAX_SUBJECTS:,}."
        )

    table = None
    if data.participants is not None:
        table = folder / Path(data.participants).expanduser()
    elif data.bids is not None and not in_memory:
        table = folder / Path(data.bids).expanduser() / "participants.tsv"
        table = table if table.is_file() else None
    rows = {} if table is None else read_participants(table)
    row_of = _match(names, rows)
    if rows and not row_of:
        raise PlanError(
            f"[data] participants: the first column of {table} has {list(rows)[:3]}, and the "
            f"subjects are called {names[:3]}. It must hold the subjects."
        )

    excluded = _match(data.exclude, names)
    listed = _match(data.exclude, rows)  # they may have no recording
    if unknown := [name for name in data.exclude if name not in excluded and name not in listed]:
        nearest = nearest_names(unknown[0], names)
        raise PlanError(
            f"[data] exclude: there is no subject {unknown[0]!r}. The nearest are {nearest}."
        )
    left_out = set(excluded.values())
    kept = [(name, session) for name, session in runs if name not in left_out]
    if not kept:
        raise PlanError("[data] exclude: it leaves nobody.")

    notes = []
    if rows and (unlisted := [n for n in names if n not in row_of and n not in left_out]):
        notes.append(f"the participants' table has no row for {', '.join(unlisted)}.")
    accounted = {*row_of.values(), *listed.values()}
    if absent := [name for name in rows if name not in accounted]:
        notes.append(f"no recording was found for the participants {', '.join(absent)}.")
    stems = made_distinct(_stem(name, session) for name, session in kept)
    no_row: dict[str, Property] = {}
    subjects = (
        Subject(
            name,
            stem,
            tuple(runs[name, session]),
            in_memory.get(name),
            session,
            rows.get(row_of.get(name, ""), no_row),
        )
        for (name, session), stem in zip(kept, stems, strict=True)
    )
    return People(tuple(subjects), tuple(n for n in names if n in left_out), tuple(notes), table)


def _check_epochs(epochs: Mapping[str, mne.BaseEpochs]) -> dict[str, mne.BaseEpochs]:
    if not isinstance(epochs, Mapping) or not epochs or not all(map(is_epochs, epochs.values())):
        raise TypeError(f"epochs must map each subject's name to mne.Epochs; got {epochs!r:.200}.")
    named = {label_name(name): own for name, own in epochs.items()}
    if len(named) < len(epochs):
        raise ValueError(f"epochs has two subjects of one name, among {list(epochs)!r:.200}.")
    return named


def _find_runs(data: Data, folder: Path) -> dict[tuple[str, str | None], list[Run]]:
    """The runs of each subject and session. A study's only session needs no name."""
    if data.bids is not None:
        found = find_in_bids(folder / Path(data.bids).expanduser(), data.task, data.session)
    elif data.files is not None:
        found = in_session(find_by_pattern(folder, data.files), data.session)
    else:
        raise PlanError('[data] needs bids = "FOLDER" or files = "raw/{subject}.vhdr".')
    has_sessions = len({file.session for file in found}) > 1
    runs: dict[tuple[str, str | None], list[Run]] = {}
    for file in sorted(found, key=_natural_order):
        own = runs.setdefault((file.subject, (file.session or "") if has_sessions else None), [])
        if own and own[-1].name == file.run:
            raise PlanError(
                f"[data]: {own[-1].path.name} and {file.path.name} are of the same subject, "
                "session and run. Use files = ... with a pattern that tells them apart by {run}, "
                "or that matches only one."
            )
        own.append(Run(file.path.absolute(), file.run))
    return runs


def _natural_order(file: Found) -> list[str]:
    """Run 10 comes after run 9."""
    names = (file.subject, file.session or "", file.run or "")
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
    return [part for pair in zip(padded, names, strict=True) for part in pair]


def _match(wanted: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each wanted name, the known one that is written the same, or else means the same."""
    exact = set(known)
    alike: dict[str, list[str]] = {}
    for name in known:
        alike.setdefault(subject_key(name), []).append(name)
    matches = {}
    for name in wanted:
        candidates = [name] if name in exact else alike.get(subject_key(name), [])
        if len(candidates) > 1:
            raise PlanError(f"[data]: the subject {name!r} could be any of {candidates}. Keep one.")
        if candidates:
            matches[name] = candidates[0]
    return matches


def _stem(name: str, session: str | None) -> str:
    stem = safe_name(name if name.casefold().startswith("sub") else f"sub-{name}")
    return stem if session is None else f"{stem}_ses-{safe_name(session)}"
