"""Epochs from the arrays of EEGLAB, FieldTrip and NumPy files, and the time axis of those."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.types import Array
from .guards import Unusable, listed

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


def flag_other_rate(axis: TimeAxis, stated_rate: float | None, field: str) -> None:
    if stated_rate and axis.sfreq != stated_rate:
        warn(
            "rate from times",
            f"its {field} is {stated_rate:g}, but its times give {axis.sfreq:g} Hz, which counts.",
        )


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
    metadata = pd.DataFrame(columns).infer_objects() if columns else None
    # From a start between two samples, MNE may count one time too few. So shift it afterwards.
    on_grid = round(start * info["sfreq"]) / info["sfreq"]
    epochs = mne.EpochsArray(data, info, events, on_grid, event_id, metadata=metadata)
    if abs(on_grid - start) * info["sfreq"] > _GRID_TOLERANCE:
        epochs.shift_time(start, relative=False)
    return epochs


def leave_out(epochs: mne.BaseEpochs, reasons: Mapping[str, Array]) -> None:
    """Drop the epochs that any reason marks, and say how many each took.

    A reason is worded to follow a count, as in "were marked as rejected". Some tools also reject a
    trial or a channel by filling it with NaN.
    """
    data = epochs.get_data(copy=False)
    is_blank = np.isnan(data[:, :, 0])
    is_blank[is_blank] = np.isnan(data[is_blank]).all(axis=1)
    if is_blank.all() and not any(map(np.any, reasons.values())):
        raise Unusable("it holds nothing but NaN.")

    event_id, counts = dict(epochs.event_id), []
    is_left = np.ones(len(data), bool)
    for reason, is_marked in {**reasons, "hold nothing but NaN": is_blank.all(axis=1)}.items():
        if n_taken := np.count_nonzero(is_marked & is_left):
            counts.append(f"{n_taken} {reason}")
            if n_taken == np.count_nonzero(is_left):
                raise Unusable(f"none of its {len(data)} epochs is left: {'; '.join(counts)}.")
            epochs.drop(is_marked[is_left], reason)
            is_left &= ~is_marked
    if blank := np.array(epochs.ch_names)[is_blank[is_left].all(axis=0)].tolist():
        epochs.info["bads"] = blank
        warn("blank channels", f"{listed(blank)} hold nothing but NaN, and were marked as bad.")
    if counts:
        codes_left = set(epochs.events[:, 2].tolist())
        epochs.event_id = {name: code for name, code in event_id.items() if code in codes_left}
        lost = [name for name in event_id if name not in epochs.event_id]
        warn(
            "epochs left out",
            f"{(~is_left).sum()} of {len(data)} epochs were left out: {'; '.join(counts)}."
            + (f" None is left of {listed(lost)}." if lost else ""),
        )
