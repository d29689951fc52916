"""What everyone's files hold. It settles names, the rate and the channels before any fit."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._clean.cutting import check_can_be_cut, epoch_times
from .._clean.repair_limits import MOST_BAD_SHARE
from .._core.event_names import event_called
from .._core.flags import collecting_flags
from .._core.labels import bare_name, find_name
from .._core.types import Array
from .._mne.info import positions_of
from .._mne.trial_table import trial_table
from .._read.runs import Continuous, Run
from .channels import arrange_channels, info_of
from .plan import Subject
from .query import EVENT_COLUMNS, as_text
from .runs import in_run
from .settings import Settings

_SAMPLES_PER_CYCLE = 8  # of the low-pass edge, which the default rate keeps


@dataclass(frozen=True)
class RunInventory:
    sfreq: float
    times: Array | None  # None for a continuous recording
    events: tuple[str, ...]  # those that give trials
    other_events: tuple[str, ...]  # which only come before or after one
    columns: tuple[str, ...]
    split_types: tuple[str, ...]  # BIDS trial types that are tagged with their values


@dataclass(frozen=True)
class SubjectInventory:
    runs: tuple[RunInventory, ...]
    recorded_channels: tuple[str, ...]  # before [channels] was applied
    channels: tuple[str, ...]
    types: tuple[str, ...]
    positions: Array
    # Of the columns that the plan names: the texts that they hold, and those with a single value.
    texts: Mapping[str, tuple[str, ...]]
    constants: Mapping[str, object]

    @property
    def events(self) -> list[str]:
        return list(dict.fromkeys(event for run in self.runs for event in run.events))


@dataclass(frozen=True)
class Alignment:
    """All that one person's analysis takes from the other people."""

    whole_names: tuple[str, ...] = ()  # the plan's names that are events of others, and so no tags
    event_columns: tuple[str, ...] = ()  # columns of delays to events, which a run may lack
    rate: float | None = None  # None keeps the file's
    times: Array | None = None  # for epochs that must be resampled
    deleted_channels: Mapping[str, Array] | None = None  # with their positions
    split_types: frozenset[str] = frozenset()  # BIDS trial types that are tagged with their values


def table_of(run: Run) -> pd.DataFrame:
    """A row for each event that may give a trial."""
    if isinstance(run, Continuous):
        return run.events[run.is_wanted]
    return pd.DataFrame(trial_table(run.epochs))


def take_inventory(subject: Subject, runs: Sequence[Run], settings: Settings) -> SubjectInventory:
    tables = [table_of(run) for run in runs]
    for index, run in enumerate(runs):
        if isinstance(run, Continuous):
            with in_run(subject, index):
                check_can_be_cut(run, settings.epochs.window)
    with collecting_flags():  # the analysis raises them
        info = arrange_channels(runs, settings, ()).info

    texts, constants = {}, {}
    for name in (*settings.trial_columns, *settings.person_columns):
        found = [(table, find_name(name, list(map(str, table)))) for table in tables]
        if columns := [table[column] for table, column in found if column is not None]:
            distinct = pd.concat(columns).dropna().astype(object).drop_duplicates().tolist()
            texts[name] = tuple(as_text(value) for value in distinct if isinstance(value, str))
            if name in settings.person_columns and len(distinct) == 1:
                constants[name] = distinct[0]
    return SubjectInventory(
        runs=tuple(map(_run_inventory, runs, tables)),
        recorded_channels=tuple(dict.fromkeys(n for run in runs for n in info_of(run).ch_names)),
        channels=tuple(info.ch_names),
        types=tuple(info.get_channel_types()),
        positions=positions_of(info),
        texts=texts,
        constants=constants,
    )


def _run_inventory(run: Run, table: pd.DataFrame) -> RunInventory:
    is_continuous = isinstance(run, Continuous)
    if isinstance(run, Continuous):
        present = set(table["event"])
        events, every = [name for name in run.event_id if name in present], set(run.event_id)
    else:
        events = list(map(str, run.epochs.event_id))
        every = {str(name) for column in EVENT_COLUMNS for name in table[column]}
    return RunInventory(
        sfreq=float(info_of(run)["sfreq"]),
        times=None if is_continuous else run.epochs.times,  # type: ignore[union-attr]
        events=tuple(events),
        other_events=tuple(sorted(every - {"", *events})),
        columns=tuple(map(str, table)),
        split_types=tuple(sorted(run.split_types)) if isinstance(run, Continuous) else (),
    )


@dataclass(frozen=True)
class Inventory:
    """Of everyone whose files could be opened."""

    settings: Settings
    subjects: Sequence[SubjectInventory]
    events: tuple[str, ...]
    all_events: frozenset[str]  # with those that give no trials
    rate: float | None
    times: Array | None  # of most files of epochs, at that rate
    cap: Mapping[str, Array]  # the EEG channels that at least half have, with their positions

    @classmethod
    def of(cls, subjects: Sequence[SubjectInventory], settings: Settings) -> Self:
        runs = [run for subject in subjects for run in subject.runs]
        events = tuple(dict.fromkeys(event for run in runs for event in run.events))
        every = frozenset(events).union(*(run.other_events for run in runs))
        rate = _choose_rate(runs, settings)
        cap = _find_cap(subjects) if settings.clean.bad_channels else {}
        return cls(settings, subjects, events, every, rate, _choose_times(runs, rate), cap)

    def alignment(self, subject: SubjectInventory) -> Alignment:
        """Only what differs from the person's own files, so that others seldom change it."""
        settings, events = self.settings, subject.events
        whole_names = [
            name
            for name in settings.events_named
            if event_called(name, events) is None and event_called(name, self.events)
        ]
        is_resampled = self.rate is not None and any(
            not same_rate(run.sfreq, self.rate) for run in subject.runs
        )
        present = set(map(bare_name, subject.channels))
        deleted = {name: at for name, at in self.cap.items() if bare_name(name) not in present}
        # The type "press" has a column of delays too, for "press/left" and "press/right".
        delays = self.all_events | {event.partition("/")[0] for event in self.all_events}
        return Alignment(
            whole_names=tuple(whole_names),
            event_columns=tuple(c for c in settings.trial_columns if find_name(c, delays)),
            rate=self.rate if is_resampled else None,
            times=self.times if is_resampled else None,
            # Someone who lacks many wore another cap.
            deleted_channels=deleted if len(deleted) <= MOST_BAD_SHARE * len(self.cap) else {},
        )


def same_rate(first: float, second: float) -> bool:
    """FIF files round the rate to single precision."""
    return math.isclose(first, second, rel_tol=1e-6)


def default_rate(sfreq: float, low_pass: float | None) -> float:
    return sfreq / max(1, int(sfreq / (_SAMPLES_PER_CYCLE * low_pass))) if low_pass else sfreq


def _commonest(values: Iterable[float]) -> float:
    """The highest of them, in a tie."""
    return Counter(sorted(values, reverse=True)).most_common(1)[0][0]


def _choose_rate(runs: Sequence[RunInventory], settings: Settings) -> float | None:
    asked, band = settings.clean.rate, settings.epochs.band
    if asked is not True:
        return asked or None
    is_filtered = band is not None and all(run.times is None for run in runs)
    return default_rate(
        _commonest(run.sfreq for run in runs), band[1] if band and is_filtered else None
    )


def _choose_times(runs: Sequence[RunInventory], rate: float | None) -> Array | None:
    axes = [(run.times, run.sfreq) for run in runs if run.times is not None]
    if rate is None or not axes:
        return None
    candidates = [times for times, sfreq in axes if same_rate(sfreq, rate)]
    candidates = candidates or [epoch_times((times[0], times[-1]), rate) for times, _ in axes]
    ends = [tuple(times[[0, -1]].round(6)) for times in candidates]
    return candidates[ends.index(Counter(ends).most_common(1)[0][0])]


def _find_cap(subjects: Sequence[SubjectInventory]) -> dict[str, Array]:
    spellings: dict[str, str] = {}
    positions: dict[str, list[Array]] = {}
    for subject in subjects:
        for name, kind, at in zip(subject.channels, subject.types, subject.positions, strict=True):
            if kind == "eeg" and np.isfinite(at).all():
                positions.setdefault(spellings.setdefault(bare_name(name), name), []).append(at)
    return {
        name: np.median(places, axis=0)
        for name, places in positions.items()
        if 2 * len(places) >= len(subjects)
    }
