"""Cut a continuous recording at its events, and say which events had to be left out."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import holds_any
from .._core.flags import warn
from .._core.types import Array, Window
from .._read.guards import MAX_VALUES, listed
from .._read.runs import Continuous
from .continuous import Signal
from .sinc import half_length, sinc_taps, split_positions

_ROUNDING = 1e-3  # samples: a stretch that ends this near to an epoch's start does not touch it


class Cut(NamedTuple):
    trials: Array  # (trials, channels, times)
    times: Array
    rows: Array  # which of the run's events they are
    left_out: dict[int, str]  # why each of the other events gave no trial


def epoch_times(window: Window, sfreq: float) -> Array:
    """Each end goes to its nearest sample, as in MNE."""
    return np.arange(round(window[0] * sfreq), round(window[1] * sfreq) + 1) / sfreq


def check_can_be_cut(run: Continuous, window: Window | None) -> Window:
    if window is None:
        raise ValueError(
            "it is a continuous recording. Say where to cut it, in seconds around each event: "
            "--epoch START STOP, window=(start, stop), or window under [epochs]."
        )
    duration = (run.n_times - 1) / run.info["sfreq"]
    if window[1] - window[0] > duration:
        raise ValueError(
            f"it lasts {duration:.4g} s, less than the window {window}. Times are in seconds."
        )
    return window


def cut(signal: Signal, window: Window, rows: Array, needed_channels: Array) -> Cut:
    """Cut at these events. An epoch is left out if it has NaN on one of the needed channels."""
    run, times = signal.run, epoch_times(window, signal.sfreq)
    if (n_values := len(rows) * len(signal.data) * len(times)) > MAX_VALUES:
        raise ValueError(
            f"its epochs would hold {n_values:,} values, over the limit of {MAX_VALUES:,}. "
            "Shorten the window, or choose fewer events."
        )
    positions, first = signal.positions(run.samples[rows]), round(times[0] * signal.sfreq)
    faults = find_faults(signal, positions + first, len(times), window, needed_channels)
    left_out = {
        row: reason for reason, has_it in reversed(faults.items()) for row in rows[has_it].tolist()
    }
    is_kept = ~np.isin(rows, list(left_out))
    if len(rows) and not is_kept.any():
        raise ValueError(f"none of its {len(rows)} events is left: {_counts(left_out.values())}.")
    trials = cut_epochs(signal, positions[is_kept] + first, len(times))
    return Cut(trials, times, rows[is_kept], left_out)


def cut_epochs(signal: Signal, starts: Array, n_times: int) -> Array:
    """(trials, channels, times), from each start on. One between samples is interpolated.

    Rounding events to a lowered rate would blur fast components.
    """
    data = signal.data
    samples, phases = split_positions(starts.clip(0, data.shape[1] - n_times))
    taps, table_rows = sinc_taps(phases, signal.bandwidth, 1.0)
    table_rows[phases == 0] = -1
    # The interpolation does not reach across a break.
    firsts = signal.offsets[np.searchsorted(signal.offsets, samples, "right") - 1]
    lasts = signal.offsets[np.searchsorted(signal.offsets, samples + n_times)] - 1
    kernel = _kernels.signals32 if data.dtype == np.float32 else _kernels.signals
    return kernel.cut(data, samples, table_rows, firsts, lasts, taps.astype(data.dtype), n_times)


def find_faults(
    signal: Signal, starts: Array, n_times: int, window: Window, needed_channels: Array
) -> dict[str, Array]:
    """For each reason, which of the epochs that start here it rules out."""
    run = signal.run
    first, last = np.floor(starts + _ROUNDING), np.ceil(starts - _ROUNDING) + n_times - 1
    is_at_end = (first < 0) | (last >= signal.data.shape[1])
    is_broken = holds_any(signal.positions(run.breaks), first + 1, last)
    if is_broken.any() and (is_broken | is_at_end).all():
        warn(
            "every epoch spans a break",
            "every epoch spans a break between segments, and so mixes two. Shorten the window.",
        )
        is_broken[:] = False
    bad_starts = signal.positions(run.bad.positions)
    bad_stops = signal.positions(run.bad.positions + run.bad.lengths)
    spread = half_length(signal.bandwidth, 1.0) * (split_positions(starts)[1] > 0)  # of a NaN
    return {
        f"lie too near an end for the window {window}": is_at_end,
        "have a break in their window": is_broken,
        f"touch a stretch marked {listed(run.bad.names)}": _touches(
            bad_starts, bad_stops, first, last
        ),
        "have NaN or a flat line in their window": holds_any(
            _missing_samples(signal.data, needed_channels), first - spread, last + spread
        ),
    }


def _missing_samples(data: Array, channels: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        spoiled = channels[~np.isfinite(data.sum(axis=1))[channels]]
    return np.flatnonzero(~np.isfinite(data[spoiled]).all(axis=0))


def _touches(starts: Array, stops: Array, first: Array, last: Array) -> Array:
    order = np.argsort(starts)
    stops = np.maximum(stops, starts + 2 * _ROUNDING)[order]
    latest_stops = np.r_[-np.inf, np.maximum.accumulate(stops)]
    return latest_stops[np.searchsorted(starts[order], last + 1 - _ROUNDING)] > first + _ROUNDING


def report_left_out(reasons: Collection[str], wanted: Iterable[str], kept: Iterable[str]) -> None:
    """A reason for each event that gave no trial, and the names of all events and of the rest."""
    if reasons:
        lost = sorted(set(wanted) - set(kept))
        gone = f" None is left of {listed(lost)}." if lost else ""
        warn("events left out", f"some events were left out: {_counts(reasons)}.{gone}")


def _counts(reasons: Iterable[str]) -> str:
    return "; ".join(f"{count} {reason}" for reason, count in sorted(Counter(reasons).items()))
