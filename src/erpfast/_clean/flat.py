"""Find where an electrode recorded nothing. It must precede the filter, which hides that."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.types import Array
from .stretches import Stretches, mask_of, spans_of

_SHORTEST_FLAT = 0.5  # seconds. A live channel never repeats one value for so long.
_FEWEST_REPEATS = 16  # samples, for low rates and short epochs
_SHORTEST_LIFE = 2.0  # seconds. Simulations without noise are flat between shorter responses.
_BLUR = 0.15  # seconds, over which resampling spreads the jump at each end of a flat stretch


def find_flat(
    runs: Sequence[Stretches], rows: Array, sfreq: float, most_flat: Array
) -> tuple[Array, list[dict[int, Array]]]:
    """Return the rows that are flat in more than their share ``most_flat`` of the data.

    The other rows' flat stretches are returned by run and row. Times at which every row is flat
    count against none. If all are flat throughout, nothing is found.
    """
    found = [[_flat_spans(run, row, sfreq) for row in rows] for run in runs]
    stretches: list[dict[int, Array]] = [{} for _ in runs]
    if not any(len(spans) for by_row in found for spans in by_row):
        return rows[:0], stretches
    n_flat, n_all, is_real = np.zeros(len(rows)), 0, np.zeros(len(rows), bool)
    for run, by_row in zip(runs, found, strict=True):
        n_times = run.data.shape[1]
        is_pause, is_signal = np.ones(n_times, bool), mask_of(run.bounds, n_times)
        life = np.ptp(run.bounds[0]) if run.are_epochs else _SHORTEST_LIFE * sfreq
        for index, spans in enumerate(by_row):
            is_flat = mask_of(spans, n_times)
            is_pause &= is_flat
            n_flat[index] += np.count_nonzero(is_flat)
            is_real[index] |= np.ptp(spans_of(is_signal & ~is_flat), axis=1).max(initial=0) >= life
        n_flat -= np.count_nonzero(is_pause)
        n_all += int(np.count_nonzero(is_signal & ~is_pause))
    # Without any noise, only a channel that never moves is flat.
    is_dead = (n_flat > most_flat * n_all) if is_real.any() else (n_flat == n_all) & (n_all > 0)

    for run, by_row, done in zip(runs, found, stretches, strict=True):
        blur = 0 if run.are_epochs else round(_BLUR * sfreq)
        for index in np.flatnonzero(~is_dead & is_real).tolist():
            if not len(spans := by_row[index]):
                continue
            starts, stops = run.bounds_at(spans[:, 0])
            widened = np.c_[
                np.maximum(spans[:, 0] - blur, starts), np.minimum(spans[:, 1] + blur, stops)
            ]
            done[int(rows[index])] = widened
    return rows[is_dead], stretches


def blank(runs: Sequence[Stretches], stretches: Sequence[Mapping[int, Array]]) -> None:
    """Turn these stretches into NaN, in place."""
    for run, by_row in zip(runs, stretches, strict=True):
        for row, spans in by_row.items():
            run.data[row, mask_of(spans, run.data.shape[1])] = np.nan


def _flat_spans(run: Stretches, row: int, sfreq: float) -> Array:
    if not len(run.bounds):
        return np.empty((0, 2), int)
    longest, values = int(np.ptp(run.bounds, axis=1).max()), run.data[row]
    shortest = _shortest_flat(sfreq, longest, are_epochs=run.are_epochs)
    if not _may_repeat(values, shortest):
        return np.empty((0, 2), int)
    repeats = values[1:] == values[:-1]
    repeats[run.bounds[run.bounds[:, 1] < len(values), 1] - 1] = False
    spans = spans_of(repeats) + np.array([0, 1])
    return spans[(spans[:, 1] - spans[:, 0] >= shortest) & run.holds(spans[:, 0])]


def may_be_flat(trials: Array, sfreq: float) -> bool:
    """A quick look at (trials, channels, times), which spares most epochs a copy."""
    return _may_repeat(trials, _shortest_flat(sfreq, trials.shape[2], are_epochs=True))


def _shortest_flat(sfreq: float, longest_stretch: int, *, are_epochs: bool) -> int:
    shortest = min(_SHORTEST_FLAT * sfreq, longest_stretch / 2 if are_epochs else np.inf)
    return min(max(round(shortest), _FEWEST_REPEATS), longest_stretch)


def _may_repeat(values: Array, length: int) -> bool:
    """Whether a value may repeat so often along the last axis. Four samples would then show it."""
    sparse = values[..., :: max(length // 4, 1)]
    repeats = sparse[..., 1:] == sparse[..., :-1]
    return bool((repeats[..., 2:] & repeats[..., 1:-1] & repeats[..., :-2]).any())
