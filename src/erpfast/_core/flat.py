"""Keep what an electrode did not record out of averages and scores."""

from dataclasses import replace

import numpy as np

from .conditions import Conditions
from .flags import warn
from .recording import Recording
from .types import Array

_FEWEST_SAMPLES = 8  # a shorter trial may be constant by design
_MOSTLY = 0.5  # a channel that is flat in more of the trials is bad, and costs no trials


def with_flat_channels_marked(recording: Recording) -> Recording:
    """Trials that are flat on every channel count against none."""
    channels = recording.channels
    rows = channels.good[channels.is_data[channels.good]]
    is_flat = _find_flat(recording.trials, rows)
    is_flat = is_flat[~is_flat.all(axis=1)]
    dead = rows[is_flat.sum(axis=0) > _MOSTLY * len(is_flat)]
    if not len(dead) or len(dead) == len(rows):
        return recording
    bad = channels.bad.copy()
    bad[dead] = True
    return replace(recording, channels=replace(channels, bad=bad))


def without_flat_trials(recording: Recording, conditions: Conditions, picked: Array) -> Conditions:
    """A condition that is flat throughout, as a simulated one may be, stays as it is."""
    channels = recording.channels
    rows = picked[channels.is_data[picked] & ~channels.bad[picked]]
    is_flat = _find_flat(recording.trials, rows)
    is_lost = np.asarray(is_flat.any(axis=1))
    kept = tuple(
        trials if is_lost[trials].all() else trials[~is_lost[trials]] for trials in conditions.rows
    )
    if (n_lost := len(conditions.trials) - len(np.unique(np.concatenate(kept)))) == 0:
        return conditions
    names = ", ".join(channels.names[row] for row in rows[is_flat.any(axis=0)])
    warn("flat trials left out", f"{n_lost} trials are flat on {names}, and were left out.")
    return Conditions(conditions.labels, kept)


def _find_flat(trials: Array, rows: Array) -> Array:
    """(trials, rows). Three samples of each rule out nearly all."""
    n_times = trials.shape[2]
    first, middle, last = (trials[:, rows, t] for t in (0, n_times // 2, -1))
    is_flat = (first == middle) & (first == last) & (n_times >= _FEWEST_SAMPLES)
    for index in np.flatnonzero(is_flat.any(axis=0)):
        suspects = trials[is_flat[:, index], rows[index]]
        is_flat[is_flat[:, index], index] = (suspects == suspects[:, :1]).all(axis=1)
    return is_flat
