"""Filter a continuous recording and cut it at its events."""

import re
from typing import Any

import numpy as np

from ..._checks import require
from ..._notices import warn
from ..._types import Array
from .guards import Unusable, check_size

_SPLICE = re.compile("new segment|boundary", re.IGNORECASE)
_NOT_EVENT = re.compile("bad|edge|new segment|boundary|syncstatus", re.IGNORECASE)


def cut(
    raw: Any, window: tuple[float, float] | None, band: tuple[float | None, float | None] | None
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
    events, event_id = _events(raw)
    check_size(len(events), len(raw.ch_names), (window[1] - window[0]) * sfreq + 1)

    splices = _samples(
        raw, [name for name in set(raw.annotations.description) if _SPLICE.match(name)]
    )
    splices = splices[splices > raw.first_samp]
    if band is not None:
        raw.filter(*band)
    first, last = (events[:, 0] + round(edge * sfreq) for edge in window)
    whole = np.searchsorted(splices, first, "right") == np.searchsorted(splices, last, "right")
    whole &= (first >= raw.first_samp) & (last <= raw.last_samp)
    baseline = (None, min(0, window[1])) if round(window[0] * sfreq) < 0 else None

    def epochs_at(chosen: Array) -> Any:
        present = {name: code for name, code in event_id.items() if code in chosen[:, 2]}
        return mne.Epochs(
            raw, chosen, present, *window, baseline, preload=True, event_repeated="drop"
        )

    if len(splices) and not whole.any():
        warn("every epoch spans a break between segments, and so mixes two. Shorten the window.")
    epochs = epochs_at(events[whole] if whole.any() else events)
    if not len(epochs):
        raise Unusable(
            f"none of its {len(events)} events leaves a whole, unmarked window {window}."
        )
    if len(epochs) < len(events):
        warn(
            f"{len(events) - len(epochs)} of {len(events)} events were left out: they repeat a "
            "time, "
            "or their window crosses an end, a break or a stretch marked as bad."
        )
    return epochs


def _samples(raw: Any, names: list[str]) -> Array:
    if not names:
        return np.empty(0, int)
    return require("mne").events_from_annotations(raw, dict.fromkeys(names, 1), regexp=None)[0][
        :, 0
    ]


def _events(raw: Any) -> tuple[Array, dict[str, int]]:
    mne = require("mne")
    names = sorted(
        {str(name) for name in raw.annotations.description if not _NOT_EVENT.match(name)}
    )
    # BrainVision marks time zero of each segment beside the stimulus that defines it.
    names = [name for name in names if not name.startswith("Time 0")] or names
    if names:
        event_id = {name: code for code, name in enumerate(names, 1)}
        return mne.events_from_annotations(raw, event_id, regexp=None)[0], event_id
    if "stim" in raw.get_channel_types():
        # BioSemi keeps the amplifier's state in the bits above the trigger's 16.
        mask = 0xFFFF if str(raw.filenames[0]).lower().endswith(".bdf") else None
        events = mne.find_events(raw, shortest_event=1, mask=mask, verbose="error")
        if len(events):
            return events, {str(code): int(code) for code in np.unique(events[:, 2])}
    raise Unusable("it has no annotations and no events on a stim channel, so nothing to cut at.")
