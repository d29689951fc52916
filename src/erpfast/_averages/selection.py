"""Plan the selection that spares trimmed means and medians of many trials a full sort."""

import math

import numpy as np

from .. import _kernels
from .._core.types import Array
from .rank_weights import RankWeights

_MIN_TRIALS = 1280  # fewer are sorted as quickly
_MAX_TRIALS = 1 << 20  # so that float32 holds a rank exactly, and Ctrl-C is answered soon
_MIN_COLUMNS = 16  # side by side in memory, to fill the widest vector
_SAMPLE_SIZE = 128  # trials, which set the scale of the keys
_MARGIN = 3.5  # standard deviations: about one cut in a few thousand falls outside that scale
_MOST_CANDIDATES = 0.25  # of the trials. A column with more ties at its cuts is sorted as quickly.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def suits_selection(values: Array, n: int, weights: RankWeights) -> bool:
    """Whether n of the trials in (outer, trials, inner) are best averaged by selection."""
    return (
        _MIN_TRIALS <= n <= _MAX_TRIALS
        and values.shape[2] >= _MIN_COLUMNS
        and values.strides[2] == values.itemsize
        and len(weights.table) == 1
        and weights.flat
    )


def selected_means(values: Array, weights: RankWeights, draws: Array | None) -> Array:
    """Return the means as (draws, outer, inner). Any that is not finite needs a sort instead."""
    rows = np.arange(values.shape[1])[None] if draws is None else draws
    n, first, last = rows.shape[1], weights.span.start, weights.span.stop - 1
    span = _sample_rank(first, n, -_MARGIN), _sample_rank(last, n, _MARGIN)
    capacity = math.ceil(_MOST_CANDIDATES * n)
    out = np.empty((len(rows), values.shape[0], values.shape[2]), values.dtype)
    kernel = _kernels.selection32 if values.dtype == np.float32 else _kernels.selection
    offsets, sample = rows * values.strides[1], _spread_evenly(_SAMPLE_SIZE, n)
    table, total = weights.table[0], weights.totals[0]
    kernel.band_means(values, offsets, table, total, first, last, sample, span, capacity, out)
    return out


def _sample_rank(rank: int, n: int, deviations: float) -> int:
    """The place in the sorted sample that lies this far from where a rank of n is expected."""
    share = (rank + 0.5) / n
    place = share * _SAMPLE_SIZE + deviations * math.sqrt(share * (1 - share) * _SAMPLE_SIZE)
    return min(max(round(place + math.copysign(1, deviations)), 0), _SAMPLE_SIZE - 1)


def _spread_evenly(size: int, n: int) -> Array:
    """One trial from each stretch, at a place that follows no rhythm of the stimuli."""
    stretches = np.arange(size)
    return ((stretches + stretches * _GOLDEN_RATIO % 1) * (n / size)).astype(np.intp)
