"""Join a behavioural log, with a row for each of some events, to a run's table of events."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.labels import label_name
from .._core.types import Array
from .._mne.quiet import quiet_mne
from .._mne.trial_table import event_names
from .events import is_wanted
from .guards import listed
from .runs import Continuous, Run
from .tables import read_table, typed

# From a shift to whether each event agrees with the log's row that many places further on.
Agreement: TypeAlias = Callable[[int], Array]

_LOOP_COUNTER = ".thisN"  # PsychoPy fills this column of a loop in the rows of that loop
_CODE_COLUMN = re.compile(r"(?i)(trig(ger)?|marker|event)[ _.-]?(code|id|name|value)?|trial_type")
_CLOCK_TOLERANCE = 0.05  # seconds: a few frames of a screen
_SHIFTS = (1, -1, 2, -2, 3, -3)
_FEWEST_CLASHES = 4  # that a shift must explain, so that it is no chance
_FEWEST_AGREEMENTS = 12  # in a row, to show that a column follows the events


def with_log(
    run: Run,
    path: Path,
    log_events: Sequence[str] | None,
    *,
    encoding: str | None = None,
    followers: Sequence[str] = (),
) -> Run:
    """By default, the log has a row for each event that gives a trial.

    An event of ``followers`` that has no row, such as a response, shares that of the last event
    that has one.
    """
    if isinstance(run, Continuous):
        names, is_logged = run.events["event"].to_numpy(object), run.is_wanted
        onsets = run.samples / run.info["sfreq"]
    else:
        names = event_names(run.epochs)
        is_logged, onsets = np.ones(len(names), bool), np.full(len(names), np.nan)
    if log_events:
        is_logged = is_wanted(names, log_events)
        if not is_logged.any():
            raise ValueError(
                f"log_events names {listed(log_events)}, but its events are {listed(names)}."
            )
    log = _read_log(path, encoding, np.count_nonzero(is_logged))
    rows = np.where(is_logged, np.cumsum(is_logged) - 1, -1)

    if not isinstance(run, Continuous):
        if not log_events and len(log) == len(run.epochs.drop_log) != len(names):
            log = log.iloc[run.epochs.selection]  # it also has the epochs that were dropped
    elif (is_following := is_wanted(names, followers) & ~is_logged).any():
        last = np.searchsorted(onsets[is_logged], onsets, "right") - 1
        rows = np.where(is_following, last, rows)
        warn(
            "log rows shared",
            f"the events {listed(names[is_following])} have no rows in the log, so each was given "
            "the row of the last event before it that has one.",
        )
    _check_match(log, path.name, names[is_logged], onsets[is_logged])
    columns = log.rename(columns={"event": "log_event"}).reset_index(drop=True).reindex(rows)

    if isinstance(run, Continuous):
        run = run.without_derived(list(columns))
        return replace(run, events=_joined(run.events, columns))
    metadata = _joined(run.epochs.metadata, columns).set_axis(run.epochs.selection)

    def described(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        with quiet_mne():
            epochs.metadata = metadata.loc[epochs.selection]
        return epochs

    return replace(run, epochs=described(run.epochs), load=lambda: described(run.load()))


def _joined(table: pd.DataFrame | None, columns: pd.DataFrame) -> pd.DataFrame:
    parts = [] if table is None else [table.drop(columns=columns.columns, errors="ignore")]
    return pd.concat([part.reset_index(drop=True) for part in [*parts, columns]], axis=1)


def _read_log(path: Path, encoding: str | None, n_events: int) -> pd.DataFrame:
    """PsychoPy also writes rows for instructions, for practice and for the end of each block."""
    table = read_table(path, encoding)
    in_loop = table.loc[:, table.columns.str.endswith(_LOOP_COUNTER)] != ""
    if len(in_loop.columns):
        loops = [in_loop[name] for name in in_loop if in_loop[name].sum() == n_events]
        is_trial = loops[0] if len(set(map(tuple, loops))) == 1 else in_loop.any(axis=1)
        if not is_trial.all():
            warn(
                "log rows skipped",
                f"{(~is_trial).sum()} of the log's {len(table)} rows are outside PsychoPy's loop "
                "of trials, and were skipped.",
            )
        # It writes a single key or time as a list, if the routine could have stored several.
        table = table[is_trial].replace(r"^\['?([^,']+)'?\]$", r"\1", regex=True)
    return pd.DataFrame({name: typed(cells) for name, cells in table.items() if name}, table.index)


def _check_match(log: pd.DataFrame, file_name: str, names: Array, onsets: Array) -> None:
    parting = _find_wrong_code(log, names) or _find_slip(log, names, onsets)
    if parting is None and len(log) == len(names):
        return
    where = ""
    if parting is not None:
        column, place = parting
        time = f", at {onsets[place]:.1f} s" if np.isfinite(onsets[place]) else ""
        where = (
            f" By its column {column!r}, they part at line {log.index[place]}, which would be "
            f"event {place + 1}{time}."
        )
    raise ValueError(
        f"its log {file_name} does not match its events: it has {len(log)} rows for {len(names)} "
        f"events of {listed(names)}.{where} The log needs one row for each event of log_events, "
        "in order."
    )


def _find_wrong_code(log: pd.DataFrame, names: Array) -> tuple[str, int] | None:
    """The first place at which a column that lists the events gives another one."""
    codes = [re.sub(r"^(\w+/)?[SR] *(?=\d+$)", "", name) for name in names]  # "Stimulus/S  1" is 1
    for column in filter(_CODE_COLUMN.fullmatch, log):
        logged = list(map(label_name, log[column]))
        for recorded in (list(names), codes):
            clashes = [a != b for a, b in zip(logged, recorded, strict=False)]
            if set(logged) == set(recorded) and any(clashes):
                return column, clashes.index(True)
    return None


def _find_slip(log: pd.DataFrame, names: Array, onsets: Array) -> tuple[str, int] | None:
    """Where a column that has followed the events stops doing so.

    If the counts are equal, one event was lost and another gained. So the rows between must agree
    with the events a few places away.
    """
    surplus, slips = len(log) - len(names), []
    n_shared = min(len(log), len(names))
    for column, agreement in _agreements(log, names, onsets):
        clashes = np.flatnonzero(~agreement(0)[:n_shared])
        if not len(clashes):
            continue
        first = int(clashes[0])
        if surplus:
            rest = agreement(surplus)[first + max(0, -surplus) + 1 :]
            is_slip = first >= _FEWEST_AGREEMENTS or (len(rest) >= _FEWEST_CLASHES and rest.all())
        else:
            is_slip = len(clashes) >= _FEWEST_CLASHES and any(
                len(between := agreement(shift)[first + abs(shift) + 1 : clashes[-1] - abs(shift)])
                >= _FEWEST_AGREEMENTS
                and between.all()
                for shift in _SHIFTS
            )
        if is_slip:
            slips.append((column, first))
    # A column such as "previous type" is shifted on purpose, if another agrees throughout.
    if not surplus and any(agree(0).all() for _, agree in _agreements(log, names, onsets)):
        return None
    return max(slips, key=lambda slip: slip[1], default=None)


def _agreements(log: pd.DataFrame, names: Array, onsets: Array) -> Iterator[tuple[str, Agreement]]:
    """For the columns that could be the events' kinds under other names, or a clock."""

    def compare(recorded: Array, logged: Array, tolerance: float) -> Agreement:
        def agreement(shift: int) -> Array:
            shifted = pd.Series(logged).reindex(np.arange(len(recorded)) + shift).to_numpy()
            return ~(np.abs(recorded - shifted) > tolerance)

        return agreement

    kinds = pd.factorize(names)[0]
    intervals = np.diff(onsets, prepend=np.nan)
    for column, values in log.items():
        if 1 < values.nunique() == kinds.max() + 1 < len(names):
            # Each value stands for the kind of event that it meets most often.
            codes = pd.factorize(values, use_na_sentinel=False)[0]
            meetings = np.zeros((codes.max() + 1, kinds.max() + 1))
            n_shared = min(len(codes), len(kinds))
            weights = 1 / np.arange(1, n_shared + 1)  # early rows are the least likely to slip
            np.add.at(meetings, (codes[:n_shared], kinds[:n_shared]), weights)
            yield column, compare(kinds, meetings.argmax(axis=1)[codes], 0)
        elif values.dtype.kind in "if" and np.isfinite(intervals).any() and len(values) > 1:
            steps = np.diff(values.to_numpy(float), prepend=np.nan)
            if (steps[1:] > 0).all() and np.ptp(steps[1:]) > 0:  # no mere count of the trials
                power = np.round(np.log10(np.nanmedian(steps) / (np.nanmedian(intervals) or 1)))
                yield column, compare(intervals, steps / 10**power, _CLOCK_TOLERANCE)
