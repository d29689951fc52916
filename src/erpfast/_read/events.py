"""Choose where a continuous recording's events come from, and which of them to cut at."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._core.event_names import event_called, events_tagged
from .._core.flags import warn
from .._core.types import Array
from .bids_events import TabledEvents, read_events
from .contents import Markers, RawContents
from .guards import Unusable, listed
from .markers import sort_markers
from .options import ReadOptions
from .triggers import find_restarts, find_triggers, trigger_channels

_ANNOTATIONS, _TRIGGERS = "annotations", "triggers"
_NO_EVENTS = "no annotations and no events on a trigger channel"
_ANALOGUE_SAMPLES = 10  # an analogue signal on a trigger channel makes an event every few samples
# EEGLAB puts a boundary halfway between two samples, and other programs on the second.
_BREAK_ROUNDING = 0.75


class Timeline(NamedTuple):
    """All that happened during a recording. Times are in samples from its first."""

    events: Markers
    are_codes: bool  # whether the events' names are trigger codes
    bad: Markers
    breaks: Array  # the first sample after each break, sorted
    split_types: frozenset[str]


def find_timeline(contents: RawContents, table_file: Path | None, options: ReadOptions) -> Timeline:
    """Bad stretches and breaks count wherever they are marked. Events have one source.

    Two sources are never joined, since they often mark the same stimuli at slightly other times.
    """
    info = contents.info
    own = sort_markers(contents.markers, options.events)
    table = TabledEvents(Markers.of(), [], frozenset())
    if table_file is not None and options.source not in (_ANNOTATIONS, _TRIGGERS):
        table = read_events(table_file, options, info["sfreq"], contents.locate)
    tabled = sort_markers(table.markers, options.events)
    sources = [_ANNOTATIONS, _TRIGGERS, *contents.sources, *table.columns]
    if options.source not in (None, *sources, *info.ch_names):
        raise Unusable(
            f"source must be one of {listed([*sources, *trigger_channels(info)])}, or another of "
            f"its channels; got {options.source!r}."
        )

    restarts = find_restarts(contents)
    notes: list[str] = []
    if len(tabled.events) and options.source in (None, *table.columns):
        events, are_codes = tabled.events, False
    elif options.source in (_ANNOTATIONS, *contents.sources):
        events, are_codes = own.events, False
    else:
        events, are_codes, notes = _annotations_or_triggers(contents, own.events, options)
        if table_file is not None and options.source is None:
            notes.append(f"{table_file.name} lists no events, so the recording's own were used.")
    notes = own.notes + tabled.notes + notes
    if not len(events):
        lacking = f"no events in {options.source!r}" if options.source else _NO_EVENTS
        raise Unusable(" ".join([f"it has {lacking}, so nothing to cut at.", *notes]))
    for note in notes:
        warn("events interpreted", note)

    bad = Markers.of(
        np.r_[own.bad.names, tabled.bad.names],
        np.r_[own.bad.positions, tabled.bad.positions],
        np.r_[own.bad.lengths, tabled.bad.lengths],
    )
    positions = np.r_[contents.breaks, own.breaks, tabled.breaks, restarts]
    breaks = np.unique(np.floor(positions + _BREAK_ROUNDING))
    breaks = breaks[(breaks > 0) & (breaks < contents.n_times)].astype(int)
    bad = bad.take(np.isfinite(bad.positions))
    return Timeline(events, are_codes, bad, breaks, table.split_types)


def _annotations_or_triggers(
    contents: RawContents, annotated: Markers, options: ReadOptions
) -> tuple[Markers, bool, list[str]]:
    """The annotations, unless the triggers were asked for or far outnumber them."""
    channel = options.source if options.source in contents.info.ch_names else None
    triggers, notes = find_triggers(contents, channel, options.mask)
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


def check_events_exist(names: Sequence[str] | Array, wanted: Sequence[str]) -> None:
    """One person may lack an event, but not all of them."""
    distinct = sorted(set(names))
    absent = [name for name in wanted if not _meant_by(name, distinct)]
    message = f"the option events names {listed(absent)}, but its events are {listed(distinct)}."
    if len(absent) == len(wanted):
        raise Unusable(message)
    if absent:
        warn("absent event", message)


def keep_events(epochs: mne.BaseEpochs, wanted: Sequence[str]) -> None:
    """Drop the epochs of other events, in place."""
    check_events_exist(list(epochs.event_id), wanted)
    is_kept = is_wanted(np.array(list(epochs.event_id), object), wanted)
    kept = dict(item for item, keep in zip(epochs.event_id.items(), is_kept, strict=True) if keep)
    epochs.drop(~np.isin(epochs.events[:, 2], list(kept.values())), "IGNORED")
    epochs.event_id = kept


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
