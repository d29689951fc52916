"""From a continuous file's contents to a run with its table of events."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.labels import bare_name
from .._core.types import Array
from .arrays import number_events
from .contents import Markers, RawContents
from .events import (
    check_events_exist,
    find_timeline,
    first_of_each,
    is_wanted,
    stimulus_delays,
)
from .guards import Unusable, listed
from .options import ReadOptions
from .runs import Continuous

_MOST_DELAY_COLUMNS = 300  # where every word has its own name, the table would be vast


def with_events(contents: RawContents, table: Path | None, options: ReadOptions) -> Continuous:
    timeline = find_timeline(contents, table, options)
    if options.events:
        check_events_exist(timeline.events.names, options.events)
    events = _events_in_order(timeline.events, contents, options)
    wanted = is_wanted(events.names, options.events)
    neighbours, derived = _derive_columns(events, wanted, timeline.breaks, contents.info["sfreq"])
    own = {**neighbours, **events.columns, "event": events.names}
    taken = set(map(bare_name, own))
    derived = {name: column for name, column in derived.items() if bare_name(name) not in taken}
    return Continuous(
        info=contents.info,
        n_times=contents.n_times,
        first_sample=contents.first_sample,
        read=contents.read,
        scales=np.asarray(contents.scales),
        events=pd.DataFrame(own | derived).infer_objects(),
        samples=events.positions.astype(int),
        is_wanted=wanted,
        event_id=number_events(timeline.events.names, by_code=timeline.are_codes),
        annotations=_annotations(contents),
        bad=timeline.bad,
        breaks=timeline.breaks,
        online_reference=contents.online_reference,
        split_types=timeline.split_types,
        derived_columns=frozenset(derived),
    )


def _events_in_order(events: Markers, contents: RawContents, options: ReadOptions) -> Markers:
    """The events that lie in the recording, each on its stimulus's sample."""
    sfreq = contents.info["sfreq"]
    samples = np.round(events.positions)
    is_asked = is_wanted(events.names, options.events)
    is_inside = (samples >= 0) & (samples < contents.n_times)
    if (is_lost := is_asked & ~is_inside).any():
        message = (
            f"{np.count_nonzero(is_lost)} events, of {listed(events.names[is_lost])}, lie in a "
            f"pause or outside its {contents.n_times / sfreq:.4g} s of data. Either the data "
            "were cut short, or the events' times are wrong."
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


def _derive_columns(
    events: Markers, wanted: Array, breaks: Array, sfreq: float
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns that every table of trials has, and those of continuous recordings alone."""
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
    neighbours = {
        "previous_event": np.r_[names, [""]][previous],
        "next_event": np.r_[names, [""]][following],
        "next_delay": delays_to(following),
    }
    columns = {
        "trial": np.cumsum(wanted),
        "onset": samples / sfreq,
        "previous_delay": delays_to(previous),
    }
    for name, is_named in _names_and_types(names).items():
        rows = np.flatnonzero(is_named)
        upcoming = np.searchsorted(samples[rows], samples + is_named)
        columns.setdefault(name, delays_to(np.r_[rows, -1][upcoming]))
    return neighbours, columns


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


def _annotations(contents: RawContents) -> mne.Annotations:
    markers = contents.markers
    markers = markers.take(np.isfinite(markers.positions + markers.lengths))
    markers = markers.take((markers.positions >= 0) & (markers.positions < contents.n_times))
    onsets = markers.positions / contents.info["sfreq"]
    durations = markers.lengths.clip(0, contents.n_times) / contents.info["sfreq"]
    return mne.Annotations(onsets, durations, markers.names.tolist())
