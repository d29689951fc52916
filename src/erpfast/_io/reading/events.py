"""The events and the breaks of a continuous recording."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ..._base.notices import warn
from ..._base.optional import require
from ..._base.types import Array
from .guards import Unusable

_SPLICE = re.compile("new segment|boundary", re.IGNORECASE)
_NOT_EVENT = re.compile("bad|edge|new segment|boundary|syncstatus", re.IGNORECASE)
_ANALOGUE_SAMPLES = 10


def find_events(raw: Any) -> tuple[Array, dict[str, int]]:
    """Return MNE's events and their names: the annotations, unless triggers far outnumber them.

    The two are never joined, since they often mark the same stimuli at slightly different times.
    Of events at one time, the one that names the condition best comes first.
    """
    (samples, names), triggers = _annotated(raw), _triggers(raw)
    if not names and not len(triggers):
        raise Unusable(
            "it has no annotations and no events on a stim channel, so nothing to cut at."
        )
    n_annotated = len(set(samples))
    by_trigger = len(triggers) > 2 * n_annotated and (not names or _are_codes(triggers))
    if 0 < n_annotated != len(triggers) > 0:
        warn(
            f"it has annotations at {n_annotated} times and {len(triggers)} triggers, and was cut "
            f"at the {'triggers' if by_trigger else 'annotations'}. To choose, cut it in MNE."
        )
    if by_trigger:
        _warn_of_hidden_codes(raw, triggers)
        return triggers, {str(code): int(code) for code in np.unique(triggers[:, 2])}

    event_id = {name: code for code, name in enumerate(sorted(set(names)), 1)}
    counts, at_time = Counter(names), Counter(samples)
    # A marker such as "trial" or "block" never stands alone, or else is the more common name.
    alone = {name for name, sample in zip(names, samples, strict=True) if at_time[sample] == 1}
    keys = np.array([[counts[n] for n in names], [n not in alone for n in names], samples])
    order = np.lexsort(keys)
    codes = [event_id[name] for name in names]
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


def _triggers(raw: Any, *, consecutive: bool | str = "increasing") -> Array:
    if "stim" not in raw.get_channel_types():
        return np.empty((0, 3), int)
    # BioSemi keeps the amplifier's state in the bits above the trigger's 16.
    mask = 0xFFFF if str(raw.filenames[0]).lower().endswith(".bdf") else None
    options = {"consecutive": consecutive, "shortest_event": 1, "mask": mask, "verbose": "error"}
    return np.asarray(require("mne").find_events(raw, **options))


def _are_codes(triggers: Array) -> bool:
    """An analogue signal on a stim channel makes an event every few samples."""
    return bool(np.median(np.diff(triggers[:, 0])) > _ANALOGUE_SAMPLES)


def _warn_of_hidden_codes(raw: Any, triggers: Array) -> None:
    lost = set(_triggers(raw, consecutive=True)[:, 2]) - set(triggers[:, 2])
    # A line that never returns to zero steps down to its resting value.
    if lost and (triggers[:, 1] == 0).any():
        warn(
            f"the trigger codes {sorted(map(int, lost))} only ever follow a higher code without a "
            "gap, so MNE does not count them as events. If they are, cut the epochs in MNE."
        )
