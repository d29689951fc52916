"""A study's settings, together with its people and their files."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import mne
import pandas as pd

from .._core.flags import Flag, collecting_flags, warn
from .._core.labels import find_name, label_name
from .._read.options import ReadOptions
from .._read.participants import read_participants, subject_key
from .file_names import made_distinct, safe_name
from .finding import Found, find_by_pattern, find_recordings
from .settings import PlanError, Settings, unknown
from .study_file import locate, read_study_file, validate_settings

MAX_SUBJECTS = 20_000
PlanLike: TypeAlias = str | os.PathLike[str] | Mapping[str, object]


@dataclass(frozen=True)
class RunFile:
    path: Path
    name: str | None = None
    log: Path | None = None


@dataclass(frozen=True)
class Subject:
    """One person in one session."""

    name: str
    stem: str  # of their output files: safe on any file system, and no one else's
    files: tuple[RunFile, ...] = ()
    epochs: mne.BaseEpochs | None = None  # in place of files
    session: str = ""  # empty unless the study has several
    # Their cells of the participants' table, in the columns that the plan uses.
    properties: Mapping[str, object] = field(default_factory=dict)
    bad_channels: tuple[str, ...] = ()  # from [channels] bad
    levels: Mapping[str, str] = field(default_factory=dict)  # their group, in each of `between`

    @property
    def title(self) -> str:
        return f"{self.name}, session {self.session}" if self.session else self.name


@dataclass(frozen=True, kw_only=True)
class Plan:
    settings: Settings
    subjects: tuple[Subject, ...]
    source: str = "the plan"  # the study file's name, for messages
    start: Path = field(default_factory=Path.cwd)  # where the settings' paths begin
    excluded: Mapping[str, str] = field(default_factory=dict)  # the reasons, by name
    participants: pd.DataFrame = field(default_factory=pd.DataFrame)  # whole, so never an output
    flags: tuple[Flag, ...] = ()
    inputs: tuple[Path, ...] = ()  # the study file and the participants' table

    @property
    def all_inputs(self) -> list[Path]:
        files = [file for subject in self.subjects for file in subject.files]
        return [*self.inputs, *(f.path for f in files), *(f.log for f in files if f.log)]


def load_plan(plan: PlanLike, epochs: Mapping[str, mne.BaseEpochs] | None = None) -> Plan:
    """Check all that can be checked without opening a recording."""
    if not isinstance(plan, Mapping | str | os.PathLike):
        raise TypeError(
            f"plan must be the path of a study file, or a dict of its keys; got {plan!r:.200}."
        )
    if isinstance(plan, Mapping):
        with in_study_file("the plan"):
            return make_plan(validate_settings(plan), Path.cwd(), epochs)
    path = locate(os.fspath(plan), Path())
    with in_study_file(str(plan)):
        made = make_plan(validate_settings(read_study_file(path)), path.parent.resolve(), epochs)
    return replace(made, source=str(plan), inputs=(path, *made.inputs))


@contextmanager
def in_study_file(source: str) -> Iterator[None]:
    """Put the study file's name before any fault of the plan."""
    try:
        yield
    except PlanError as error:
        separator = ", " if str(error).startswith("[") else ": "
        raise PlanError(f"{source}{separator}{error}") from None


def read_options(settings: Settings, split_types: frozenset[str] = frozenset()) -> ReadOptions:
    keys = {"events", "source", "mask", "unit", "encoding", "delay"}
    try:
        options = settings.data.model_dump(include=keys)
        return ReadOptions(window=settings.epochs.window, split_types=split_types, **options)
    except ValueError as error:
        raise PlanError(f"[data]: {error}") from None


def make_plan(
    settings: Settings, start: Path, epochs: Mapping[str, mne.BaseEpochs] | None = None
) -> Plan:
    read_options(settings)
    with collecting_flags() as flags:
        in_memory = {} if epochs is None else _check_epochs(epochs)
        files = {(name, ""): () for name in in_memory} or _find_files(settings, start)
        names = list(dict.fromkeys(name for name, _ in files))
        if len(names) > MAX_SUBJECTS:
            raise PlanError(
                f"[data]: it has {len(names):,} subjects, over the limit of {MAX_SUBJECTS:,}."
            )
        table = _participants_file(settings, start, uses_files=epochs is None)
        participants = _read_participants(table, settings)
        excluded = _find_excluded(settings, names, participants.index)
        properties = _find_properties(settings, names, participants, excluded)
        files = {key: runs for key, runs in files.items() if key[0] not in excluded}
        if not files:
            raise PlanError("[data] exclude: it leaves nobody.")
        bad = _find_bad_channels(settings, names)
        stems = made_distinct(_stem(*key) for key in files)
        subjects = tuple(
            Subject(name, stem, runs, in_memory.get(name), session, properties[name], bad[name])
            for ((name, session), runs), stem in zip(files.items(), stems, strict=True)
        )
        _flag_missing_runs_and_repeats(subjects)
    return Plan(
        settings=settings,
        subjects=subjects,
        start=start,
        excluded=excluded,
        participants=participants,
        flags=tuple(flags),
        inputs=() if table is None else (table,),
    )


def _check_epochs(epochs: Mapping[str, mne.BaseEpochs]) -> dict[str, mne.BaseEpochs]:
    values = list(epochs.values()) if isinstance(epochs, Mapping) else []
    if not values or not all(isinstance(value, mne.BaseEpochs) for value in values):
        raise TypeError(f"epochs must map each subject's name to mne.Epochs; got {epochs!r:.200}.")
    named = {label_name(name): value for name, value in epochs.items()}
    if len(named) < len(epochs):
        raise ValueError(f"epochs has two subjects of one name, among {list(epochs)!r:.200}.")
    return named


def _find_files(settings: Settings, start: Path) -> dict[tuple[str, str], tuple[RunFile, ...]]:
    """The runs of each subject and session. A study's only session needs no name."""
    found = find_recordings(settings.data, start, is_recorded=bool(settings.versions))
    has_sessions = len({file.session for file in found}) > 1
    logs = _find_logs(settings, start, found)
    files: dict[tuple[str, str], tuple[RunFile, ...]] = {}
    for file in sorted(found, key=_natural_order):
        key = file.subject, (file.session or "") if has_sessions else ""
        earlier = files.get(key, ())
        if earlier and earlier[-1].name == file.run:
            raise PlanError(
                f"[data]: {earlier[-1].path.name} and {file.path.name} are of the same subject, "
                "session and run. Use files = ... with a pattern that tells them apart by {run}, "
                "or that matches only one."
            )
        files[key] = (*earlier, RunFile(file.path.absolute(), file.run, logs.get(file)))
    return files


def _find_logs(settings: Settings, start: Path, recordings: Sequence[Found]) -> dict[Found, Path]:
    """A log that is missing gets the name that it should have, so that only its person fails."""
    if (pattern := settings.data.log) is None:
        return {}
    fields = [name for name in Found._fields[1:] if f"{{{name}}}" in pattern]

    def identity(file: Found) -> tuple[str, ...]:
        return tuple(subject_key(getattr(file, name) or "1") for name in fields)

    logs: dict[tuple[str, ...], Path] = {}
    for log in find_by_pattern("log", pattern, start, is_recorded=True):
        if (other := logs.setdefault(identity(log), log.path)) != log.path:
            raise PlanError(
                f"[data] log: {other.name} and {log.path.name} are of one run. Keep one."
            )
    if len(set(map(identity, recordings))) < len(recordings):
        raise PlanError("[data] log: each recording needs its own, so add {run} or {session}.")
    return {
        file: logs.get(identity(file)) or locate(pattern.format(**file._asdict()), start)
        for file in recordings
    }


def _natural_order(file: Found) -> list[str]:
    """Run 10 comes after run 9."""
    names = (file.subject, file.session or "", file.run or "")
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
    return [part for pair in zip(padded, names, strict=True) for part in pair]


def _participants_file(settings: Settings, start: Path, *, uses_files: bool) -> Path | None:
    data = settings.data
    if data.participants is not None:
        return locate(data.participants, start)
    table = locate(data.bids, start) / "participants.tsv" if data.bids and uses_files else None
    return table if table and table.is_file() else None


def _read_participants(table: Path | None, settings: Settings) -> pd.DataFrame:
    try:
        return pd.DataFrame() if table is None else read_participants(table)
    except (ValueError, OSError) as error:
        raise PlanError(f"[data] participants: {error}") from None


def _find_excluded(settings: Settings, names: list[str], listed: Collection[str]) -> dict[str, str]:
    asked = settings.data.exclude
    reasons = asked if isinstance(asked, dict) else dict.fromkeys(asked, "")
    recorded = _match(reasons, names)
    for name in reasons.keys() - recorded.keys() - _match(reasons, listed).keys():
        raise unknown("[data] exclude", "subject", name, names)
    return {recorded[name]: reason for name, reason in reasons.items() if name in recorded}


def _find_properties(
    settings: Settings, names: list[str], participants: pd.DataFrame, excluded: Collection[str]
) -> dict[str, dict[str, object]]:
    if not len(participants):
        return {name: {} for name in names}
    row_of = _match(names, participants.index)
    if not row_of:
        raise PlanError(
            f"[data] participants: the table's people are called {list(participants.index[:3])}, "
            f"and the recordings' {names[:3]}. Call the column of the people participant_id."
        )
    if unlisted := [name for name in names if name not in row_of and name not in excluded]:
        warn("no row", f"the participants' table has no row for {', '.join(unlisted)}.")
    accounted = {*row_of.values(), *_match(settings.data.exclude, participants.index).values()}
    if absent := [name for name in participants.index if name not in accounted]:
        warn("no recording", f"no recording was found for the participants {', '.join(absent)}.")
    used = {find_name(name, participants.columns) for name in settings.columns_used}
    columns = [column for column in participants.columns if column in used]
    rows = participants[columns].to_dict("index")
    return {name: rows.get(row_of.get(name), dict.fromkeys(columns)) for name in names}


def _find_bad_channels(settings: Settings, names: list[str]) -> dict[str, tuple[str, ...]]:
    bad = settings.channels.bad
    if isinstance(bad, list):
        return dict.fromkeys(names, tuple(bad))
    subjects = _match(bad, names)
    for name in bad.keys() - subjects.keys():
        raise unknown("[channels] bad", "subject", name, names)
    return dict.fromkeys(names, ()) | {subjects[name]: tuple(bad[name]) for name in bad}


def _flag_missing_runs_and_repeats(subjects: Sequence[Subject]) -> None:
    (usual, _), *_ = Counter(sorted((len(s.files) for s in subjects), reverse=True)).most_common()
    if short := [f"{s.title} ({len(s.files)})" for s in subjects if len(s.files) < usual]:
        warn("fewer runs", f"most people have {usual} runs, but not {'; '.join(short)}.")
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(subject.name for subject in subjects):
        if (other := spellings.setdefault(subject_key(name), name)) != name:
            warn(
                "one person twice",
                f"{other!r} and {name!r} count as two people. If they are one, rename their files.",
            )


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


def _stem(name: str, session: str) -> str:
    stem = safe_name(name if name.casefold().startswith("sub") else f"sub-{name}")
    return f"{stem}_ses-{safe_name(session)}" if session else stem
