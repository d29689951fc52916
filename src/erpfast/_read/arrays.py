"""Epochs from the arrays of EEGLAB, FieldTrip and NumPy files, and the time axis of those."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.optional import require
from .._core.types import Array
from .guards import Unusable, listed

if TYPE_CHECKING:
    import mne

LONGEST_EPOCH = 60  # seconds
# The next four are in samples.
TIME_TOLERANCE = 0.01  # FieldTrip takes a smaller difference for rounding too
_GRID_TOLERANCE = 1e-3
_FLOAT_ERROR = 1e-9
_LARGEST_ROUNDING = 0.35  # times in whole ms are off by 0.26 at 512 Hz; a lost sample gives 0.5
_LARGEST_CODE = (1 << 31) - 1  # FIF keeps events in 32 bits


class TimeAxis(NamedTuple):
    start: float
    sfreq: float


def fit_time_axis(times: Array, stated_rate: float | None) -> TimeAxis:
    """The start and the rate of these times. Either they or the stated rate may be rounded."""
    times = np.asarray(times, float)
    if len(times) < 2 and stated_rate:
        return TimeAxis(float(times[0]), stated_rate)
    if len(times) < 2 or not np.isfinite(times).all() or times[-1] <= times[0]:
        raise Unusable("its times must be two or more numbers that rise, in seconds.")
    samples = np.arange(len(times))
    step, start = np.polyfit(samples, times, 1)
    rounding = np.abs(times - start - step * samples).max() / step
    if not 0 <= rounding < _LARGEST_ROUNDING:
        raise Unusable("its times are not evenly spaced. Resample the trials.")
    if np.ptp(times) > LONGEST_EPOCH and not (
        stated_rate and np.isclose(stated_rate * step, 1, 0.5)
    ):
        raise Unusable(
            f"its times run from {times[0]:g} to {times[-1]:g}, which looks like milliseconds. "
            "They must be in seconds. If they are, save the sampling rate too."
        )

    def fits(rate: float, tolerance: float) -> bool:
        return abs(rate * step - 1) * len(times) <= tolerance + 2 * rounding

    if stated_rate and fits(stated_rate, TIME_TOLERANCE):
        sfreq = stated_rate
    else:
        plain_rates = (round(1 / step, digits) for digits in range(4))
        sfreq = next((rate for rate in plain_rates if fits(rate, _FLOAT_ERROR)), 1 / step)
    start = float(np.mean(times - samples / sfreq))
    on_grid = round(start * sfreq) / sfreq
    return TimeAxis(on_grid if abs(start - on_grid) * sfreq <= rounding else start, float(sfreq))


def note_on_rate(axis: TimeAxis, stated_rate: float | None, field: str) -> list[str]:
    if not stated_rate or axis.sfreq == stated_rate:
        return []
    return [
        f"its {field} is {stated_rate:g}, but its times give {axis.sfreq:g} Hz, which was used."
    ]


def number_events(names: Sequence[str] | Array, *, by_code: bool) -> dict[str, int]:
    """MNE's event_id. With by_code, names that are all numbers keep those, as triggers do."""
    distinct = sorted(set(names))
    if by_code and all(re.fullmatch(r"0|-?[1-9]\d*", name) for name in distinct):
        codes = sorted(map(int, distinct))
        if max(map(abs, codes)) <= _LARGEST_CODE:
            return {str(code): code for code in codes}
    return {name: code for code, name in enumerate(distinct, 1)}


def build_epochs(
    data: Array,
    info: mne.Info,
    start: float,
    names: Sequence[str] | Array,
    event_id: dict[str, int],
    samples: Array,
    columns: Mapping[str, Array] | Mapping[int, Array],
) -> mne.BaseEpochs:
    codes = np.array([event_id[name] for name in names])
    events = np.c_[samples, np.zeros_like(codes), codes]
    metadata = require("pandas").DataFrame(columns).infer_objects() if columns else None
    # From a start between two samples, MNE may count one time too few. So shift it afterwards.
    on_grid = round(start * info["sfreq"]) / info["sfreq"]
    epochs = require("mne").EpochsArray(data, info, events, on_grid, event_id, metadata=metadata)
    if abs(on_grid - start) * info["sfreq"] > _GRID_TOLERANCE:
        epochs.shift_time(start, relative=False)
    return epochs


def leave_out(epochs: mne.BaseEpochs, reasons: Mapping[str, Array], noun: str) -> list[str]:
    """Drop the epochs that any reason marks, and say how many each took.

    A reason is worded to follow a count, as in "were marked as rejected".
    """
    n_all = len(epochs.events)
    is_left = np.ones(n_all, bool)
    counts = []
    for reason, is_marked in reasons.items():
        if n_taken := np.count_nonzero(is_marked & is_left):
            counts.append(f"{n_taken} {reason}")
        is_left &= ~is_marked
    if not counts:
        return []
    if not is_left.any():
        raise Unusable(f"none of its {n_all} {noun} is left: {'; '.join(counts)}.")

    event_id = dict(epochs.event_id)
    is_there = np.ones(n_all, bool)
    for reason, is_marked in reasons.items():
        if is_marked[is_there].any():
            epochs.drop(is_marked[is_there], reason)
            is_there &= ~is_marked
    codes_left = set(epochs.events[:, 2].tolist())
    epochs.event_id = {name: code for name, code in event_id.items() if code in codes_left}
    note = f"{n_all - len(epochs.events)} of {n_all} {noun} were left out: {'; '.join(counts)}."
    lost = [name for name in event_id if name not in epochs.event_id]
    return [f"{note} None is left of {listed(lost)}." if lost else note]


def leave_out_blanks(epochs: mne.BaseEpochs) -> list[str]:
    """Some tools reject a trial or a channel by filling it with NaN."""
    data = epochs.get_data(copy=False)
    is_blank = np.isnan(data[:, :, 0])
    if not is_blank.any():
        return []
    is_blank[is_blank] = np.isnan(data[is_blank]).all(axis=1)
    notes = mark_blank_channels(epochs.info, is_blank.all(axis=0))
    return notes + leave_out(epochs, {"hold nothing but NaN": is_blank.all(axis=1)}, "epochs")


def mark_blank_channels(info: mne.Info, is_blank: Array) -> list[str]:
    if is_blank.all():
        raise Unusable("it holds nothing but NaN.")
    names = [info.ch_names[i] for i in np.flatnonzero(is_blank)]
    names = [name for name in names if name not in info["bads"]]
    info["bads"] = [*info["bads"], *names]
    return [f"{listed(names)} hold nothing but NaN, and were marked as bad."] if names else []
