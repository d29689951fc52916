"""What came before each trial of a continuous recording, for ``baseline_regression``.

The levels are those of the unfiltered signal, since a zero-phase filter smears a response into
the time before it, and a regression would then take part of the response for noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._clean.continuous import Signal
from .._clean.cutting import cut_epochs, find_faults
from .._core.recording import Past
from .._core.types import Array, Band
from .._estimate.baseline_regression import BIN_ENDS
from .._estimate.prediction import N_FOLDS, Examples, predict_noise
from .settings import Settings

# In seconds. The bins narrow toward the event, since the latest signal predicts the most.
_EDGES = -np.array([6, 3.5, 2, 1.2, 0.7, 0.4, 0.22, 0.12, 0.06, 0.025, 0])
_SHORTEST_STEP = 0.2  # seconds between made-up epochs. Closer ones would tell nothing new.
_MOST_MADE_UP = 1500


class Before(NamedTuple):
    levels: Array  # (trials, channels, bins)
    folds: Array
    made_up: Examples

    @property
    def arrays(self) -> list[Array]:
        """All that must get the trials' reference."""
        return [self.levels, self.made_up.levels, self.made_up.epochs]

    def as_past(self, kinds: Array) -> Past:
        return Past(self.levels, predict_noise(self.made_up, self.levels, self.folds, kinds))


def bin_edges(settings: Settings, band: Band) -> Array | None:
    """In seconds from the event. None if the regression needs no more than the epochs."""
    regression = settings.estimate.baseline_regression
    if regression is None or regression == "past":
        return None if regression is None else _EDGES
    if not any(band) or not settings.estimate.unfiltered_bins:
        return None
    # The first bin stands for the slow level, which the high-pass takes from filtered epochs.
    start, stop = regression
    return np.r_[start + _EDGES[0], start + (stop - start) * np.r_[0, BIN_ENDS]]


def look_before(
    signals: Sequence[Signal],
    unfiltered: Sequence[Array],
    positions: Sequence[Array],
    times: Array,
    edges: Array,
    needed_channels: Array,
) -> Before:
    """``positions`` are each run's trials, in samples of its signal."""
    sfreq, lengths = signals[0].sfreq, [signal.data.shape[1] for signal in signals]
    step = max(round(_SHORTEST_STEP * sfreq), sum(lengths) // _MOST_MADE_UP, 1)
    first, window = round(times[0] * sfreq), (times[0], times[-1])
    real, made_up, n_before = [], [], 0
    for signal, data, places, length in zip(signals, unfiltered, positions, lengths, strict=True):
        grid = np.arange(0, length, step, dtype=float)
        faults = find_faults(signal, grid + first, len(times), window, needed_channels)
        grid = grid[~np.any(list(faults.values()), axis=0)]
        both = np.r_[places, grid]
        levels = _mean_levels(signal, data, both, edges)
        folds = ((n_before + both) * N_FOLDS // sum(lengths)).astype(int).clip(0, N_FOLDS - 1)
        real.append((levels[: len(places)], folds[: len(places)]))
        epochs = cut_epochs(signal, grid + first, len(times))
        made_up.append((levels[len(places) :], epochs, folds[len(places) :]))
        n_before += length
    levels, folds = map(np.concatenate, zip(*real, strict=True))
    return Before(levels, folds, Examples(*map(np.concatenate, zip(*made_up, strict=True))))


def _mean_levels(signal: Signal, data: Array, positions: Array, edges: Array) -> Array:
    """(positions, channels, bins). A bin from before a break takes the first level after it."""
    stretch = np.maximum(np.searchsorted(signal.offsets, positions, "right") - 1, 0)
    earliest = signal.offsets[stretch][:, None]
    bounds = np.floor(positions[:, None] + edges * signal.sfreq).astype(int)
    starts = bounds[:, :-1].clip(earliest, data.shape[1] - 1)
    stops = np.maximum(bounds[:, 1:], starts + 1).clip(max=data.shape[1])
    levels = np.empty((len(positions), len(data), len(edges) - 1))
    for row, values in enumerate(data):
        is_missing = ~np.isfinite(values)
        sums = np.r_[0, np.cumsum(np.where(is_missing, 0, values), dtype=float)]
        levels[:, row] = (sums[stops] - sums[starts]) / (stops - starts)
        if is_missing.any():
            counts = np.r_[0, np.cumsum(is_missing)]
            levels[:, row][counts[stops] > counts[starts]] = np.nan
    return levels
