"""Find one person's trials for each condition of the plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._core.conditions import Conditions, find_conditions, trials_of
from .._core.event_names import default_conditions, event_called
from .._core.flags import warn
from .._core.labels import find_name
from .._core.recording import Recording
from .._core.types import Array, Contrasts
from .._mne.named_conditions import events_meant, pool_tags
from .columns import value_of
from .inventory import Alignment
from .preparing import Prepared
from .query import Query, QueryError
from .settings import Condition, PlanError, Settings

_VOLTS_PER_MICROVOLT = 1e-6
_USUAL_IN_A_RUN = 2  # trials. If the other runs average fewer, a run may well have none.


@dataclass(frozen=True)
class Selection:
    conditions: Conditions  # those that have trials left
    n_found: Mapping[str, int]  # before rejection, for every condition that was asked for
    contrasts: Contrasts  # those whose conditions all have trials
    lacking: Mapping[str, str]  # the conditions and contrasts that have no waveform, and why


def select_trials(
    prepared: Prepared, properties: Mapping[str, object], settings: Settings, alignment: Alignment
) -> Selection:
    recording = prepared.recording
    if settings.conditions:
        rows = {
            name: _apply(name, rule, prepared, properties, alignment)
            for name, rule in settings.conditions.items()
        }
        found = Conditions.of(rows)
    elif settings.data.by == "event":
        by_event = default_conditions(recording.events)
        found = Conditions.of({n: trials_of(events, recording) for n, events in by_event.items()})
        found = pool_tags(found, recording, list(settings.events_named), alignment.whole_names)
    else:
        by = find_name(settings.data.by, recording.table) or settings.data.by
        _check_every_run_has(by, np.arange(len(recording.trials)), prepared)
        found = find_conditions(recording, by)
    found = _as_named_in_plan(_once_each(found, prepared.origins), settings)
    _flag_runs_without_trials(found, recording)

    n_found = dict.fromkeys(settings.conditions, 0)
    n_found |= dict(zip(found.names, found.counts.tolist(), strict=True))
    n_found |= {name: 0 for name in settings.conditions_named if name not in n_found}
    conditions = _keep(found, _find_usable(recording, settings.epochs.reject))
    if not len(conditions):
        counts = ", ".join(f"{name} {count}" for name, count in n_found.items())
        limit = " [epochs] reject is in µV." if settings.epochs.reject is not None else ""
        raise ValueError(f"no condition has any trial left (found: {counts}).{limit}")

    empty = [name for name in n_found if name not in conditions.names]
    if empty:
        warn("no trials", f"it has no trials of {', '.join(map(repr, empty))}.")
    lacking, contrasts = {name: f"no trials of {name}" for name in empty}, {}
    for name, weights in settings.contrasts.items():
        _check_contrast(name, [part for part in weights if part not in empty], conditions)
        if missing := [part for part in weights if part in empty]:
            lacking[name] = f"no trials of {', '.join(missing)}"
        else:
            contrasts[name] = weights
    return Selection(conditions, n_found, contrasts, lacking)


def _apply(
    name: str,
    rule: Condition,
    prepared: Prepared,
    properties: Mapping[str, object],
    alignment: Alignment,
) -> Array:
    recording = prepared.recording
    rows = np.arange(len(recording.trials))
    if rule.events:
        meant = (events_meant(e, recording.events, alignment.whole_names) for e in rule.events)
        rows = trials_of([event for events in meant for event in events], recording)
    if rule.where is None or not len(rows):
        return rows
    query, table = Query.parse(rule.where), {}
    for column in query.columns:
        is_delay = column in alignment.event_columns  # which is missing where its event never came
        if (spelled := find_name(column, recording.table)) is not None:
            if not is_delay:
                _check_every_run_has(spelled, rows, prepared)
            table[column] = recording.table[spelled][rows]
        elif find_name(column, properties) is not None:
            if (value := value_of(column, properties)) is None or value != value:
                warn("no value", f"it has no value for {column!r}, and so no trials of {name!r}.")
                return rows[:0]
            table[column] = np.array([value], object)
        elif is_delay:
            table[column] = np.full(len(rows), np.nan)
        else:
            raise ValueError(f"it has no column {column!r}, which the condition {name!r} needs.")
    try:
        return rows[query.select(table, len(rows))]
    except QueryError as error:
        raise PlanError(f"[conditions] {name}: {error}") from None


def _check_every_run_has(column: str, rows: Array, prepared: Prepared) -> None:
    if column in prepared.lacks_column and (lacks := prepared.lacks_column[column][rows]).any():
        run = prepared.recording.table["run"][rows[lacks][0]]
        raise ValueError(
            f"run {run} has no column {column!r}, so its trials cannot be sorted into conditions. "
            "Give the column the same name in every run."
        )


def _once_each(conditions: Conditions, origins: Array) -> Conditions:
    """Two events on one sample give the same trial, which counts once in a condition."""
    firsts = [np.sort(np.unique(origins[rows], return_index=True)[1]) for rows in conditions.rows]
    once = conditions.take(firsts)
    for name, n_repeats in zip(conditions.names, conditions.counts - once.counts, strict=True):
        if n_repeats:
            text = f"{n_repeats} trials of {name!r} have two of its events at once, and count once."
            warn("events on one sample", text)
    return once if once.counts.sum() == conditions.counts.sum() else replace(once, n_leading=None)


def _as_named_in_plan(conditions: Conditions, settings: Settings) -> Conditions:
    """One person's event may be "60.0" where the plan and the others have "60"."""
    spelled: dict[str | None, str] = {}
    for name, place in settings.conditions_named.items():
        found = event_called(name, conditions.names) if not settings.conditions else None
        if found is not None and spelled.setdefault(found, name) != name:
            raise PlanError(
                f"{place}: {name!r} and {spelled[found]!r} are one event. Spell it one way."
            )
    return replace(conditions, labels=tuple(spelled.get(name, name) for name in conditions.names))


def _flag_runs_without_trials(conditions: Conditions, recording: Recording) -> None:
    of_trial = recording.table["run"].astype(str)
    runs = list(dict.fromkeys(of_trial.tolist()))
    lacking: dict[str, list[str]] = {}
    for name, rows in zip(conditions.names, conditions.rows, strict=True):
        present = set(of_trial[rows].tolist())
        for run in runs if len(rows) >= _USUAL_IN_A_RUN * len(present) else ():
            if run not in present:
                lacking.setdefault(run, []).append(repr(name))
    if lacking:
        text = "; ".join(f"run {run} has no trials of {', '.join(n)}" for run, n in lacking.items())
        warn("a run without trials of a condition", f"{text}.")


def _find_usable(recording: Recording, reject: float | None) -> Array:
    assert recording.trial_power is not None
    good = recording.channels.good
    is_usable = np.asarray(recording.trial_power.is_finite[good].all(axis=0))
    if not is_usable.all():
        count = f"{(~is_usable).sum()} of {len(is_usable)}"
        text = f"{count} trials hold NaN or are flat, and are left out."
        warn("trials with NaN", text)
    if reject is not None:
        eeg = good[recording.channels.types[good] == "eeg"]
        if not len(eeg):
            raise ValueError("[epochs] reject is a limit on EEG, and it has no good EEG channel.")
        spans = np.ptp(recording.trials, axis=2)[:, eeg].max(axis=1)
        is_usable &= spans <= reject * _VOLTS_PER_MICROVOLT
    return is_usable


def _keep(conditions: Conditions, is_usable: Array) -> Conditions:
    if is_usable.all():
        return conditions
    rows = [every[is_usable[every]] for every in conditions.rows]
    kept = Conditions.of(dict(zip(conditions.labels, rows, strict=True)))
    if conditions.n_leading is None:
        return kept
    return replace(kept, n_leading=sum(len(left) > 0 for left in rows[: conditions.n_leading]))


def _check_contrast(name: str, parts: list[str], conditions: Conditions) -> None:
    if name in conditions.names:
        raise PlanError(f"[contrasts] {name}: a condition has that name too. Rename one.")
    if len(parts) > 1 and conditions.share_trials(parts):
        raise PlanError(
            f"[contrasts] {name}: its conditions {parts} share trials, and those within one "
            "contrast may not. Define them so that no trial is in two."
        )
