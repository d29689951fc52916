"""Find one subject's trials for each condition of the plan."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._core.conditions import Conditions, find_conditions, trials_of
from .._core.event_names import default_conditions, event_called
from .._core.flags import collecting_flags, warn
from .._core.measures import Contrast
from .._core.recording import Recording
from .._core.types import Array
from .._mne.picks import find_channel
from .._mne.selection import events_meant, pool_tags
from .plan import Analysis, ConditionRule, PlanError, Property
from .preparation import Prepared
from .query import Query, QueryError


@dataclass(frozen=True)
class Selection:
    conditions: Conditions  # those that have trials left
    n_found: Mapping[str, int]  # before rejection, for every condition that was asked for
    # The names that are no event's here, but are tags of some, and whether each was pooled.
    tags: Mapping[str, bool]
    notes: tuple[str, ...]


def select_trials(
    prepared: Prepared,
    properties: Mapping[str, Property],
    analysis: Analysis,
    whole_names: Collection[str],
) -> Selection:
    """``whole_names`` are events of other subjects, which are therefore not to be read as tags."""
    recording, events = prepared.recording, prepared.recording.events
    with collecting_flags() as notes:
        if analysis.rules:
            rows = {r.name: _apply(r, recording, properties, whole_names) for r in analysis.rules}
            found, asked = Conditions.of(rows), list(rows)
        elif analysis.by == "event":
            rows = {n: trials_of(own, recording) for n, own in default_conditions(events).items()}
            found = pool_tags(Conditions.of(rows), recording, analysis.event_names, whole_names)
            asked = []
        else:
            found, asked = find_conditions(recording, analysis.by), []

    n_found = dict.fromkeys(asked, 0) | dict(zip(found.names, found.counts.tolist(), strict=True))
    for contrast in analysis.contrasts:
        n_found = n_found | {
            n: 0 for n in as_spelled(contrast, n_found).weights if n not in n_found
        }
    tags = {
        name: name not in whole_names
        for name in analysis.event_names
        if event_called(name, events) is None and events_meant(name, events)
    }
    return Selection(_keep(found, prepared.is_usable), n_found, tags, tuple(map(str, notes)))


def as_spelled(contrast: Contrast, conditions: Collection[str]) -> Contrast:
    """The contrast in the names that this subject's conditions have: "60" for "60.0"."""
    weights: dict[str, float] = {}
    for name, weight in contrast.weights.items():
        own = event_called(name, conditions) or name
        if own in weights:
            raise PlanError(f"a contrast needs different conditions, and has {own!r} twice.")
        weights[own] = weight
    return Contrast(contrast.name or " - ".join(weights), weights)


def check_contrasts(conditions: Conditions, analysis: Analysis) -> None:
    for contrast in analysis.contrasts:
        spelled = as_spelled(contrast, conditions.names)
        names = [name for name in spelled.weights if name in conditions.names]
        if len(names) > 1 and conditions.share_trials(names):
            raise PlanError(
                f"the conditions {names} of the contrast {spelled.name!r} share trials, and those "
                "within one contrast may not. Define them so that no trial is in two."
            )


def find_column(name: str, columns: Collection[str]) -> str | None:
    """A column's own spelling of a name, whatever its letter case."""
    return find_channel(name, list(columns))


def _apply(
    rule: ConditionRule,
    recording: Recording,
    properties: Mapping[str, Property],
    whole_names: Collection[str],
) -> Array:
    rows = np.arange(len(recording.trials))
    if rule.events:
        meant = [
            e for name in rule.events for e in events_meant(name, recording.events, whole_names)
        ]
        rows = trials_of(meant, recording)
    if rule.where is None:
        return rows
    query, table = Query.parse(rule.where), {}
    for name in query.columns:
        if (own := find_column(name, recording.table)) is not None:
            table[name] = recording.table[own]
        elif (own := find_column(name, properties)) is not None and properties[own] is not None:
            table[name] = np.array([properties[own]], object)
        else:
            warn(
                "study",
                f"it has no value for {name!r}, and so no trials for the condition {rule.name!r}.",
            )
            return rows[:0]
    try:
        return rows[query.select(table, len(recording.trials))[rows]]
    except QueryError as error:
        raise PlanError(f"[conditions] {rule.name}: {error}") from None


def _keep(conditions: Conditions, is_usable: Array) -> Conditions:
    if is_usable.all():
        return conditions
    rows = [own[is_usable[own]] for own in conditions.rows]
    kept = Conditions.of(dict(zip(conditions.labels, rows, strict=True)))
    if conditions.n_leading is None:
        return kept
    return replace(kept, n_leading=sum(len(own) > 0 for own in rows[: conditions.n_leading]))
