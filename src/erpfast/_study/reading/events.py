"""The events and the breaks of a continuous recording."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ..._checks import require
from ..._notices import warn
from ..._types import Array
from .guards import Unusable

_SPLICE = re.compile("new segment|boundary", re.IGNORECASE)
_NOT_EVENT = re.compile("bad|edge|new segment|boundary|syncstatus", re.IGNORECASE)


def find_events(raw: Any) -> tuple[Array, dict[str, int]]:
    """Return MNE's events and their names: the annotations, and the triggers that have none.

    Of events at one time, the rarest name comes first, since it says the most.
    """
    samples, names = _annotated(raw)
    triggers = _triggers(raw)
    triggers = triggers[~np.isin(triggers[:, 0], samples[:, None] + [-1, 0, 1])]
    if not names and not len(triggers):
        raise Unusable(
            "it has no annotations and no events on a stim channel, so nothing to cut at."
        )
    event_id = {str(code): int(code) for code in np.unique(triggers[:, 2])}
    new = sorted(set(names) - event_id.keys())
    event_id |= {name: code for code, name in enumerate(new, max(event_id.values(), default=0) + 1)}

    samples = np.r_[samples, triggers[:, 0]]
    codes = np.r_[np.array([event_id[name] for name in names], int), triggers[:, 2]]
    counts = Counter(codes.tolist())
    order = np.lexsort(([counts[code] for code in codes], samples))
    return np.c_[samples, np.zeros_like(codes), codes][order], event_id


def find_splices(raw: Any) -> Array:
    """The first sample of every segment but the first, counted as events are."""
    annotations = raw.annotations
    is_splice = [bool(_SPLICE.match(name)) for name in annotations.description]
    # EEGLAB puts a boundary halfway between two samples.
    splices = np.floor(annotations.onset[is_splice] * raw.info["sfreq"] + 0.75).astype(int)
    return splices[splices > raw.first_samp]


def _annotated(raw: Any) -> tuple[Array, list[str]]:
    names = sorted({str(d) for d in raw.annotations.description if not _NOT_EVENT.match(d)})
    # BrainVision marks time zero of each segment beside the stimulus that defines it.
    names = [name for name in names if not name.startswith("Time 0")] or names
    if not names:
        return np.empty(0, int), []
    codes = {name: code for code, name in enumerate(names)}
    events = require("mne").events_from_annotations(raw, codes, regexp=None)[0]
    return events[:, 0], [names[code] for code in events[:, 2]]


def _triggers(raw: Any) -> Array:
    if "stim" not in raw.get_channel_types():
        return np.empty((0, 3), int)
    # BioSemi keeps the amplifier's state in the bits above the trigger's 16.
    mask = 0xFFFF if str(raw.filenames[0]).lower().endswith(".bdf") else None
    options = {"shortest_event": 1, "mask": mask, "verbose": "error"}
    events = require("mne").find_events(raw, **options)
    steps = require("mne").find_events(raw, consecutive=True, **options)
    # A line that never returns to zero steps down to its resting value.
    if (events[:, 1] == 0).any() and (lost := set(steps[:, 2]) - set(events[:, 2])):
        warn(
            f"the trigger codes {sorted(map(int, lost))} only ever follow a higher code without a "
            "gap, so MNE does not count them as events. If they are, cut the epochs in MNE."
        )
    return np.asarray(events)
