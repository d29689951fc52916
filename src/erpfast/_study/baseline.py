"""Choose a study's baseline, and subtract it from every channel."""

from collections.abc import Collection

import mne
import numpy as np

from .._clean.continuous import Signal
from .._clean.cutting import cut
from .._core.arrays import holds_any
from .._core.constraints import baseline_samples
from .._core.flags import collecting_flags, warn
from .._core.types import Array, Window
from .._mne.named_conditions import events_meant
from .settings import Settings

_ROWS_INSPECTED = 12  # of one trial and channel each. Chance gives no zero mean in that many.
_ROUNDING = 1e-4  # of a row's size: what saving as float32 leaves of a sum that was zero
_NEIGHBOURS = 8  # among the sorted sums, within which two equal ones are sought


def file_baseline(epochs: mne.BaseEpochs, good: Array) -> Window | None:
    """The baseline that loaded epochs state or, as in EEGLAB's files, are seen to have."""
    if epochs.baseline is not None:
        return float(epochs.baseline[0]), float(epochs.baseline[1])
    trials = epochs.get_data(copy=False)
    spaced = (np.linspace(0, n - 1, _ROWS_INSPECTED).astype(int) for n in (len(trials), len(good)))
    trial, channel = np.unique(list(spaced), axis=1)
    rows = trials[trial, good[channel]].astype(float)
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    if len(rows) < _ROWS_INSPECTED // 3:
        return None
    # A stretch has a mean of zero if the running sum is the same at both of its ends.
    sums = np.cumsum(np.c_[np.zeros(len(rows)), rows / np.abs(rows).mean(axis=1)[:, None]], axis=1)
    order = np.argsort(sums[0])
    stretches = [
        sorted((order[index], order[index + step]))
        for step in range(1, min(_NEIGHBOURS + 1, len(order)))
        for index in np.flatnonzero(
            (np.abs(sums[:, order[step:]] - sums[:, order[:-step]]) < _ROUNDING).all(axis=0)
        )
    ]
    # A mean of zero over the whole epoch is no baseline, and neither is a padding of zeros.
    stretches = [
        [start, stop]
        for start, stop in stretches
        if 1 < stop - start < rows.shape[1] and rows[:, start].any() and rows[:, stop - 1].any()
    ]
    if not stretches:
        return None
    start, stop = max(stretches, key=lambda ends: ends[1] - ends[0])
    return float(epochs.times[start]), float(epochs.times[stop - 1])


def choose_baseline(settings: Settings, times: Array, of_file: Window | None) -> Window | None:
    """The window to subtract, for epochs with these times."""
    asked = settings.epochs.baseline
    if asked is False or isinstance(settings.estimate.baseline_regression, tuple):
        return None
    if isinstance(asked, tuple):
        return asked
    if asked == "file" and of_file is not None:
        return of_file
    return (float(times[0]), min(0.0, float(times[-1]))) if times[0] < 0 else None


def subtract_baseline(trials: Array, times: Array, sfreq: float, window: Window) -> Array:
    """In place. Return the baseline's samples."""
    samples = baseline_samples(times, sfreq, window)
    if not len(samples):
        raise ValueError(
            f"[epochs] baseline = {list(window)} is not within its epochs, which run from "
            f"{times[0]:.4g} to {times[-1]:.4g}. Times are in seconds."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        trials -= trials[..., samples[0] : samples[-1] + 1].mean(axis=2, keepdims=True)
    return samples


def levels_at_event(
    signal: Signal,
    rows: Array,
    name: str,
    window: Window,
    needed_channels: Array,
    whole_names: Collection[str],
) -> Array:
    """(trials, channels, 1): the mean in a window around the last such event before each trial.

    It is NaN for a trial that has no such event, or whose window cannot be cut.
    """
    run = signal.run
    is_meant = run.events["event"].isin(events_meant(name, run.event_id, whole_names))
    candidates = np.flatnonzero(is_meant)
    levels = np.full((len(run.events) + 1, len(signal.data), 1), np.nan)  # the last is for none
    last = np.searchsorted(run.samples[candidates], run.samples[rows], "right") - 1
    anchors = np.r_[candidates, -1][last]
    anchors[holds_any(run.breaks, run.samples[anchors] + 1, run.samples[rows])] = -1
    if (anchors >= 0).any():
        with collecting_flags():  # these are not the events that give trials
            found = cut(signal, window, np.unique(anchors[anchors >= 0]), needed_channels)
        levels[found.rows] = found.trials.mean(axis=2, keepdims=True)
    if n_lost := int(np.isnan(levels[anchors]).all(axis=(1, 2)).sum()):
        warn(
            "trials without a baseline",
            f"{n_lost} of {len(rows)} trials have no usable {name!r} before them for their "
            "baseline, and are left out.",
        )
    return levels[anchors]
