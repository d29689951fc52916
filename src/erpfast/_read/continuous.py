"""From a continuous file's contents to a run with its table of events."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._core.arrays import holds_any
from .._core.types import Array
from .._mne.trial_table import find_neighbours
from .arrays import number_events
from .contents import Contents, Markers
from .events import Timeline, find_timeline, first_of_each, is_wanted, note_absent_events
from .guards import Unusable, listed
from .options import ReadOptions
from .runs import Continuous


def with_events(
    contents: Contents, events_table: Path | None, options: ReadOptions
) -> tuple[Continuous, list[str]]:
    raw = contents.data
    timeline = find_timeline(contents, events_table, options)
    events, wanted, notes = _events_to_cut(timeline, raw, options)
    run = Continuous(
        info=raw.info,
        n_times=int(raw.n_times),
        first_sample=raw.first_samp,
        read=lambda start, stop: raw.get_data(start=start, stop=stop),
        scales=np.ones(len(raw.ch_names)),
        events=pd.DataFrame({**events.columns, "event": events.names}).infer_objects(),
        samples=events.positions.astype(int),
        is_wanted=wanted,
        event_id=number_events(timeline.events.names, by_code=timeline.are_codes),
        annotations=_annotations(raw, contents.markers),
        bad=timeline.bad,
        breaks=timeline.breaks,
    )
    return run, timeline.notes + notes


def _events_to_cut(
    timeline: Timeline, raw: mne.io.BaseRaw, options: ReadOptions
) -> tuple[Markers, Array, list[str]]:
    """The wanted events in order, one to a sample, with their neighbours among all events."""
    events = timeline.events
    notes = note_absent_events(events.names, options.events) if options.events else []
    samples = np.round(events.positions)
    is_asked = (
        is_wanted(events.names, options.events) if options.events else np.ones(len(events), bool)
    )
    is_inside = (samples >= 0) & (samples < raw.n_times)
    if (is_lost := is_asked & ~is_inside).any():
        message = (
            f"{np.count_nonzero(is_lost)} events, of {listed(events.names[is_lost])}, lie in a "
            f"pause or outside its {raw.n_times / raw.info['sfreq']:.4g} s of data. Either the "
            "data were cut short, or the events' times are wrong."
        )
        if not (is_asked & is_inside).any():
            raise Unusable(message)
        notes.append(message)

    inside = np.flatnonzero(is_inside)
    rows = inside[first_of_each(samples[inside], events.names[inside], is_asked[inside])]
    passed_over = np.setdiff1d(inside[is_asked[inside]], rows)
    if len(passed_over):
        lost = sorted(set(events.names[passed_over]) - set(events.names[rows]))
        notes.append(
            f"{len(passed_over)} events, of {listed(events.names[passed_over])}, share a sample "
            "with another and were left out. To choose, list names in the option events."
            + (f" None is left of {listed(lost)}." if lost else "")
        )

    events, samples = events.take(rows), samples[rows]
    neighbours = find_neighbours(events.names, samples / raw.info["sfreq"], np.zeros(len(rows)))
    # Nobody knows how long a break lasted.
    neighbours["next_delay"][:-1][holds_any(timeline.breaks, samples[:-1] + 1, samples[1:])] = (
        np.nan
    )
    described = Markers.of(events.names, samples, columns=neighbours | dict(events.columns))
    return described, is_asked[rows], notes


def _annotations(raw: mne.io.BaseRaw, markers: Markers) -> mne.Annotations:
    markers = markers.take(np.isfinite(markers.positions + markers.lengths))
    markers = markers.take((markers.positions >= 0) & (markers.positions < raw.n_times))
    onsets = markers.positions / raw.info["sfreq"]
    durations = markers.lengths.clip(0, raw.n_times) / raw.info["sfreq"]
    return mne.Annotations(onsets, durations, markers.names.tolist())
