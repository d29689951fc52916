"""Filter a continuous recording and cut it at its events."""

from typing import Any

import numpy as np

from ..._base.notices import warn
from ..._base.optional import require
from .events import find_events, find_splices
from .guards import Unusable, check_size


def cut(
    raw: Any,
    window: tuple[float, float] | None,
    band: tuple[float | None, float | None] | None,
    subtract_baseline: bool,
) -> Any:
    mne, sfreq = require("mne"), raw.info["sfreq"]
    if window is None:
        raise Unusable(
            "it is a continuous recording. Say where to cut it, in seconds around each event: "
            "--epoch START STOP, or window=(start, stop)."
        )
    if window[1] - window[0] > raw.times[-1]:
        raise Unusable(
            f"it lasts {raw.times[-1]:.4g} s, less than the window {window}. Times are in seconds."
        )
    if band is not None and max(edge or 0 for edge in band) >= sfreq / 2:
        raise Unusable(f"the band {band} must lie under half its sampling rate, {sfreq / 2:g} Hz.")
    check_size(len(raw.ch_names), raw.n_times)
    raw.load_data()
    events, event_id = find_events(raw)
    check_size(len(events), len(raw.ch_names), (window[1] - window[0]) * sfreq + 1)

    splices = find_splices(raw)
    if band is not None:
        raw.annotations.append(splices / sfreq, 0, "EDGE")  # MNE filters each side of one apart
        raw.filter(*band)
    first, last = (events[:, 0] + round(edge * sfreq) for edge in window)
    whole = np.searchsorted(splices, first, "right") == np.searchsorted(splices, last, "right")
    whole &= (first >= raw.first_samp) & (last <= raw.last_samp)
    baseline = (
        (None, min(0, window[1])) if subtract_baseline and round(window[0] * sfreq) < 0 else None
    )
    if len(splices) and not whole.any():
        warn("every epoch spans a break between segments, and so mixes two. Shorten the window.")
    chosen = events[whole] if whole.any() else events
    present = {name: code for name, code in event_id.items() if code in chosen[:, 2]}
    epochs = mne.Epochs(
        raw, chosen, present, *window, baseline, preload=True, event_repeated="drop"
    )
    if not len(epochs):
        raise Unusable(
            f"none of its {len(events)} events leaves a whole, unmarked window {window}."
        )
    if len(epochs) < len(events):
        lost = [name for name, code in event_id.items() if code not in epochs.events[:, 2]]
        warn(
            f"{len(events) - len(epochs)} of {len(events)} events were left out: they repeat a "
            "time, or their window crosses an end, a break or a stretch marked as bad."
            + (f" None is left of {lost}." if lost else "")
        )
    return epochs
