"""Join a behavioural log, with a row for each of some events, to a run's table of events."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._mne.quiet import quiet_mne
from .._mne.trial_table import event_names
from .events import is_wanted
from .guards import listed
from .log_match import check_match
from .runs import Continuous, Run
from .tables import has_padded_codes, read_table, typed

_LOOP_COUNTER = ".thisN"  # PsychoPy fills this column of a loop in the rows of that loop
_TRIAL_NUMBER = re.compile(r"(?i)trial[ _.]?(n|no|nr|num|number)?|.*\.thisN")
_TRUTHS = {"True": "1", "TRUE": "1", "False": "0", "FALSE": "0"}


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
    log = _read_log(path, encoding, int(is_logged.sum()))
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
    check_match(log, path.name, names[is_logged], onsets[is_logged])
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
    log = pd.DataFrame({name: _values(cells) for name, cells in table.items() if name}, table.index)
    for name in filter(_TRIAL_NUMBER.fullmatch, log):
        numbers = log[name]
        if numbers.dtype.kind == "i" and numbers.is_unique and not numbers.is_monotonic_increasing:
            warn(
                "log out of order",
                f"the log's column {name!r} does not rise, and its rows were taken in the file's "
                "order. If they were sorted, put them back.",
            )
    return log


def _values(cells: pd.Series) -> pd.Series:
    """True and False become 1 and 0. Codes such as "007" stay text."""
    if cells.isin([*_TRUTHS, ""]).all():
        return typed(cells.replace(_TRUTHS))
    return cells.mask(cells == "") if has_padded_codes(cells) else typed(cells)
