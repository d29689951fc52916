"""Choose where a continuous recording's events come from, and which of them to cut at."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.event_names import event_called, events_tagged
from .._core.flags import warn
from .._core.types import Array
from .bids_events import TabledEvents, read_events
from .contents import Contents, Markers
from .guards import Unusable, listed
from .markers import sort_markers
from .options import ReadOptions
from .triggers import find_restarts, find_triggers

if TYPE_CHECKING:
    import mne

_ANNOTATIONS, _TRIGGERS = "annotations", "triggers"
_NO_EVENTS = "no annotations and no events on a trigger channel"
_ANALOGUE_SAMPLES = 10  # an analogue signal on a trigger channel makes an event every few samples
_BREAK_ROUNDING = (
    0.75  # EEGLAB puts a boundary halfway between two samples, and others on the second
)


class Timeline(NamedTuple):
    """All that happened during a recording. Times are in samples from its first."""

    events: Markers
    are_codes: bool  # whether the events' names are trigger codes
    bad: Markers
    breaks: Array  # the first sample after each break, sorted
    notes: list[str]
    split_types: frozenset[str]


def find_timeline(contents: Contents, table_file: Path | None, options: ReadOptions) -> Timeline:
    """Bad stretches and breaks count wherever they are marked. Events have one source.

    Two sources are never joined, since they often mark the same stimuli at slightly other times.
    """
    raw = contents.data
    own = sort_markers(contents.markers, options.events)
    table = TabledEvents(Markers.of(), [], frozenset())
    if table_file is not None and options.source not in (_ANNOTATIONS, _TRIGGERS):
        table = read_events(table_file, options, raw.info["sfreq"], contents.locate)
    tabled, columns = sort_markers(table.markers, options.events), table.columns
    notes = own.notes + tabled.notes
    if options.source not in (None, _ANNOTATIONS, _TRIGGERS, *raw.ch_names, *columns):
        channels = np.array(raw.ch_names)[np.equal(raw.get_channel_types(), "stim")]
        raise Unusable(
            f"source must be one of {listed([_ANNOTATIONS, _TRIGGERS, *channels, *columns])}, or "
            f"another of its channels; got {options.source!r}."
        )

    if len(tabled.events) and options.source in (None, *columns):
        events, are_codes = tabled.events, False
    elif options.source == _ANNOTATIONS:
        events, are_codes = own.events, False
    else:
        events, are_codes, choice_notes = _annotations_or_triggers(raw, own.events, options)
        notes += choice_notes
        if table_file is not None and options.source is None:
            notes.append(f"{table_file.name} lists no events, so the recording's own were used.")
    if not len(events):
        lacking = f"no events in {options.source!r}" if options.source else _NO_EVENTS
        raise Unusable(" ".join([f"it has {lacking}, so nothing to cut at.", *notes]))

    bad = Markers.of(
        np.r_[own.bad.names, tabled.bad.names],
        np.r_[own.bad.positions, tabled.bad.positions],
        np.r_[own.bad.lengths, tabled.bad.lengths],
    )
    positions = np.r_[contents.breaks, own.breaks, tabled.breaks, find_restarts(raw)]
    breaks = np.unique(np.floor(positions + _BREAK_ROUNDING))
    breaks = breaks[(breaks > 0) & (breaks < raw.n_times)].astype(int)
    return Timeline(
        events, are_codes, bad.take(np.isfinite(bad.positions)), breaks, notes, table.split_types
    )


def _annotations_or_triggers(
    raw: mne.io.BaseRaw, annotated: Markers, options: ReadOptions
) -> tuple[Markers, bool, list[str]]:
    """The annotations, unless the triggers were asked for or far outnumber them."""
    channel = options.source if options.source in raw.ch_names else None
    triggers, notes = find_triggers(raw, channel, options.mask)
    if options.source or not len(annotated):
        return triggers, True, notes
    n_annotated = len(np.unique(np.round(annotated.positions)))
    by_trigger = (options.mask is not None and len(triggers) > 0) or (
        len(triggers) > 2 * n_annotated
        and bool(np.median(np.diff(triggers.positions)) > _ANALOGUE_SAMPLES)
    )
    if not by_trigger:
        notes = []
    if len(triggers) not in (0, n_annotated):
        used, other = (_TRIGGERS, _ANNOTATIONS) if by_trigger else (_ANNOTATIONS, _TRIGGERS)
        notes.append(
            f"it has annotations at {n_annotated} times and {len(triggers)} triggers, and was cut "
            f"at the {used}. For the others, give {other!r} as the option source."
        )
    return triggers if by_trigger else annotated, by_trigger, notes


def _meant_by(wanted: str, events: Sequence[str]) -> list[str]:
    whole = event_called(wanted, events)
    return events_tagged(wanted, events) if whole is None else [whole]


def stimulus_delays(names: Array, delay: float | Mapping[str, float]) -> Array:
    """Seconds from each event to its stimulus. An event's whole name wins over its tags."""
    if not isinstance(delay, Mapping):
        return np.full(len(names), float(delay))
    delays = np.zeros(len(names))
    for name in sorted(delay, key=lambda name: name in names):
        is_meant = is_wanted(names, [name])
        delays[is_meant] = delay[name]
        if not is_meant.any():
            warn("absent event", f"delay names {name!r}, but its events are {listed(names)}.")
    return delays


def is_wanted(names: Array, wanted: Sequence[str] | None) -> Array:
    """Which events have one of these names or tags. None wants all."""
    if wanted is None:
        return np.ones(len(names), bool)
    distinct = sorted(set(names))
    meant = {event for name in wanted for event in _meant_by(name, distinct)}
    return np.array([name in meant for name in names], bool)


def note_absent_events(names: Sequence[str] | Array, wanted: Sequence[str]) -> list[str]:
    """One person may lack an event, but not all of them."""
    distinct = sorted(set(names))
    absent = [name for name in wanted if not _meant_by(name, distinct)]
    message = f"the option events names {listed(absent)}, but its events are {listed(distinct)}."
    if len(absent) == len(wanted):
        raise Unusable(message)
    return [message] if absent else []


def keep_events(epochs: mne.BaseEpochs, wanted: Sequence[str]) -> list[str]:
    """Drop the epochs of other events, in place."""
    notes = note_absent_events(list(epochs.event_id), wanted)
    is_kept = is_wanted(np.array(list(epochs.event_id), object), wanted)
    kept = dict(item for item, keep in zip(epochs.event_id.items(), is_kept, strict=True) if keep)
    epochs.drop(~np.isin(epochs.events[:, 2], list(kept.values())), "IGNORED")
    epochs.event_id = kept
    return notes


def first_of_each(times: Array, names: Array, is_preferred: Array) -> Array:
    """One row for each distinct time, in their order: the event that names the condition best.

    A marker such as "trial" or "block" never stands alone, or else is the more common name.
    """
    counts = Counter(names)
    _, places, n_at_time = np.unique(times, return_inverse=True, return_counts=True)
    alone = set(names[n_at_time[places] == 1])
    commonness = np.array([counts[name] for name in names], int)
    is_never_alone = np.array([name not in alone for name in names], bool)
    order = np.lexsort(np.array([commonness, is_never_alone, ~is_preferred, places]))
    return order[np.cumsum(n_at_time) - n_at_time]
