"""From a continuous file's contents to a run with its table of events."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.types import Array
from .arrays import number_events
from .contents import Contents, Markers
from .events import (
    Timeline,
    find_timeline,
    first_of_each,
    is_wanted,
    note_absent_events,
    stimulus_delays,
)
from .guards import Unusable, listed
from .options import ReadOptions
from .runs import Continuous

_MOST_DELAY_COLUMNS = 300  # where every word has its own name, the table would be vast


def with_events(
    contents: Contents, events_table: Path | None, options: ReadOptions
) -> tuple[Continuous, list[str]]:
    raw = contents.data
    timeline = find_timeline(contents, events_table, options)
    notes = note_absent_events(timeline.events.names, options.events) if options.events else []
    events = _events_in_order(timeline, raw, options)
    wanted = is_wanted(events.names, options.events)
    run = Continuous(
        info=raw.info,
        n_times=int(raw.n_times),
        first_sample=raw.first_samp,
        read=lambda start, stop: raw.get_data(start=start, stop=stop),
        scales=np.ones(len(raw.ch_names)),
        events=_table_of_events(events, wanted, timeline.breaks, raw.info["sfreq"]),
        samples=events.positions.astype(int),
        is_wanted=wanted,
        event_id=number_events(timeline.events.names, by_code=timeline.are_codes),
        annotations=_annotations(raw, contents.markers),
        bad=timeline.bad,
        breaks=timeline.breaks,
        split_types=timeline.split_types,
    )
    return run, timeline.notes + notes


def _events_in_order(timeline: Timeline, raw: mne.io.BaseRaw, options: ReadOptions) -> Markers:
    """The events that lie in the recording, each on its stimulus's sample."""
    events, sfreq = timeline.events, raw.info["sfreq"]
    samples = np.round(events.positions)
    is_asked = is_wanted(events.names, options.events)
    is_inside = (samples >= 0) & (samples < raw.n_times)
    if (is_lost := is_asked & ~is_inside).any():
        message = (
            f"{np.count_nonzero(is_lost)} events, of {listed(events.names[is_lost])}, lie in a "
            f"pause or outside its {raw.n_times / sfreq:.4g} s of data. Either the data were cut "
            "short, or the events' times are wrong."
        )
        if not (is_asked & is_inside).any():
            raise Unusable(message)
        warn("events left out", message)

    is_copy = pd.DataFrame({"name": events.names, "sample": samples}).duplicated().to_numpy()
    if (is_told := is_copy & is_inside & is_asked).any():
        warn(
            "events marked twice",
            f"{np.count_nonzero(is_told)} events, of {listed(events.names[is_told])}, are marked "
            "twice on one sample, and count once.",
        )
    samples += np.round(stimulus_delays(events.names, options.delay) * sfreq)
    rows = np.flatnonzero(is_inside & ~is_copy)
    return replace(events, positions=samples).take(rows[np.argsort(samples[rows], kind="stable")])


def _table_of_events(events: Markers, wanted: Array, breaks: Array, sfreq: float) -> pd.DataFrame:
    """The file's own columns win over those that are worked out here."""
    names, samples = events.names, events.positions
    stretches = np.searchsorted(breaks, samples, "right")

    def delays_to(rows: Array) -> Array:
        """NaN where the row is -1, and across a break, since nobody knows how long that lasted."""
        is_known = (rows >= 0) & (stretches[rows] == stretches)
        return np.where(is_known, np.abs(samples[rows] - samples) / sfreq, np.nan)

    # Events on one sample are not each other's neighbours, and one of them stands for all.
    leading = np.r_[first_of_each(samples, names, wanted), -1]
    places = np.unique(samples, return_inverse=True)[1]
    previous, following = leading[places - 1], leading[places + 1]
    columns = {
        "trial": np.cumsum(wanted),
        "onset": samples / sfreq,
        "previous_event": np.r_[names, [""]][previous],
        "previous_delay": delays_to(previous),
        "next_event": np.r_[names, [""]][following],
        "next_delay": delays_to(following),
    }
    for name, is_named in _names_and_types(names).items():
        rows = np.flatnonzero(is_named)
        upcoming = np.searchsorted(samples[rows], samples + is_named)
        columns.setdefault(name, delays_to(np.r_[rows, -1][upcoming]))
    return pd.DataFrame({**columns, **events.columns, "event": names}).infer_objects()


def _names_and_types(names: Array) -> dict[str, Array]:
    """Which events have each name. The type "press" takes "press/left" and "press/right"."""
    codes, distinct = pd.factorize(names)
    members = {name: [code] for code, name in enumerate(distinct)}
    for code, name in enumerate(distinct):
        if "/" in name and (kind := name.partition("/")[0]) not in distinct:
            members.setdefault(kind, []).append(code)
    counts = np.bincount(codes)
    commonest = sorted(members, key=lambda name: -counts[members[name]].sum())
    return {name: np.isin(codes, members[name]) for name in sorted(commonest[:_MOST_DELAY_COLUMNS])}


def _annotations(raw: mne.io.BaseRaw, markers: Markers) -> mne.Annotations:
    markers = markers.take(np.isfinite(markers.positions + markers.lengths))
    markers = markers.take((markers.positions >= 0) & (markers.positions < raw.n_times))
    onsets = markers.positions / raw.info["sfreq"]
    durations = markers.lengths.clip(0, raw.n_times) / raw.info["sfreq"]
    return mne.Annotations(onsets, durations, markers.names.tolist())
