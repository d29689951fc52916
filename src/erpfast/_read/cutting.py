"""Cut a continuous recording at its events, and count what had to be left out."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.optional import require
from .._core.types import Array
from .._mne.trial_table import find_neighbours
from .arrays import leave_out, mark_blank_channels, number_events
from .contents import Contents, Markers
from .events import Timeline, find_timeline, first_of_each, is_wanted, note_absent_events
from .filtering import filter_recording
from .guards import Unusable, check_size, listed
from .options import ReadOptions
from .units import BRAIN_POTENTIALS

if TYPE_CHECKING:
    import mne

_ROUNDING = 1e-3  # samples: a stretch that ends this near to an epoch's start does not touch it


def cut(
    contents: Contents, events_table: Path | None, options: ReadOptions
) -> tuple[mne.BaseEpochs, list[str]]:
    mne = require("mne")
    raw, window = contents.data, options.window
    assert window is not None  # the recording would not have been loaded
    sfreq = raw.info["sfreq"]
    timeline = find_timeline(contents, events_table, options)
    events, event_notes = _events_to_cut(timeline, raw, options)
    missing, missing_notes = _find_missing_samples(raw)
    notes = timeline.notes + event_notes + missing_notes

    samples = events.positions.astype(int)
    first, last = (samples + round(edge * sfreq) for edge in window)
    check_size(len(samples), len(raw.ch_names), last[0] - first[0] + 1)
    is_at_end = (first < 0) | (last >= raw.n_times)
    is_broken = _holds_any(timeline.breaks, first + 1, last)
    if is_broken.any() and (is_broken | is_at_end).all():
        notes.append(
            "every epoch spans a break between segments, and so mixes two. Shorten the window."
        )
        is_broken[:] = False
    reasons = {
        f"lie too near an end for the window {window}": is_at_end,
        "have a break in their window": is_broken,
        f"touch a stretch marked {listed(timeline.bad.names)}": _touches(timeline.bad, first, last),
        "have NaN in their window": _holds_any(missing, first, last),
    }

    _annotate(raw, contents.markers)
    event_id = number_events(timeline.events.names, by_code=timeline.are_codes)
    codes = np.array([event_id[name] for name in events.names])
    present = set(events.names)
    has_baseline = not options.for_study and round(window[0] * sfreq) < 0
    if options.band is not None and not np.any(list(reasons.values()), axis=0).all():
        notes += filter_recording(raw, options.band, timeline.breaks, timeline.bad)
    epochs = mne.Epochs(
        raw,
        np.c_[samples + raw.first_samp, np.zeros_like(codes), codes],
        {name: code for name, code in event_id.items() if name in present},
        *window,
        baseline=(None, min(0, window[1])) if has_baseline else None,
        metadata=require("pandas").DataFrame(events.columns).infer_objects(),
        reject_by_annotation=False,
    )
    notes += leave_out(epochs, reasons, "events")
    return epochs.load_data(), notes


def _events_to_cut(
    timeline: Timeline, raw: mne.io.BaseRaw, options: ReadOptions
) -> tuple[Markers, list[str]]:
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
    neighbours["next_delay"][:-1][_holds_any(timeline.breaks, samples[:-1] + 1, samples[1:])] = (
        np.nan
    )
    described = Markers.of(events.names, samples, columns=neighbours | dict(events.columns))
    return described.take(is_asked[rows]), notes


def _find_missing_samples(raw: mne.io.BaseRaw) -> tuple[Array, list[str]]:
    """The samples at which a good brain channel is NaN. One that always is gets marked as bad."""
    is_brain = np.isin(raw.get_channel_types(), [*BRAIN_POTENTIALS, "mag", "grad"])
    is_blank = np.zeros(len(raw.ch_names), bool)
    is_missing = np.zeros(raw.n_times, bool)
    for row in np.flatnonzero(is_brain & ~np.isin(raw.ch_names, raw.info["bads"])):
        is_finite = np.isfinite(raw.get_data(picks=[row])[0])
        if not is_finite.any():
            is_blank[row] = True
        elif not is_finite.all():
            is_missing |= ~is_finite
    return np.flatnonzero(is_missing), mark_blank_channels(raw.info, is_blank)


def _holds_any(samples: Array, first: Array, last: Array) -> Array:
    """Whether any of these sorted samples lies in each range, with both its ends."""
    return np.searchsorted(samples, first, "left") < np.searchsorted(samples, last, "right")


def _touches(stretches: Markers, first: Array, last: Array) -> Array:
    order = np.argsort(stretches.positions)
    starts = stretches.positions[order]
    stops = starts + np.maximum(stretches.lengths[order], 2 * _ROUNDING)
    latest_stops = np.r_[-np.inf, np.maximum.accumulate(stops)]
    return latest_stops[np.searchsorted(starts, last + 1 - _ROUNDING)] > first + _ROUNDING


def _annotate(raw: mne.io.BaseRaw, markers: Markers) -> None:
    """Epochs carry their recording's annotations, which some readers here have taken out."""
    markers = markers.take(np.isfinite(markers.positions + markers.lengths))
    markers = markers.take((markers.positions >= 0) & (markers.positions < raw.n_times))
    if len(markers) and not len(raw.annotations):
        onsets = markers.positions / raw.info["sfreq"]
        durations = markers.lengths.clip(0, raw.n_times) / raw.info["sfreq"]
        raw.set_annotations(require("mne").Annotations(onsets, durations, markers.names.tolist()))
