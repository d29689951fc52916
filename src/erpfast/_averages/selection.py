"""Plan the selection that spares trimmed means and medians of many trials a full sort."""

import math

import numpy as np

from .. import _kernels
from .._core.types import Array
from .rank_weights import RankWeights

_MIN_TRIALS = 1280  # fewer are sorted as quickly
_MAX_TRIALS = 1 << 20  # so that float32 holds a rank exactly, and Ctrl-C is answered soon
_MIN_COLUMNS = 16  # side by side in memory, to fill the widest vector
_REACH = 3.3  # standard deviations: about one bracket in a thousand misses its rank
_ROOM = 2.5  # times the candidates expected, since ties at a bracket's edges add to them
_CANDIDATE_COST = 0.5  # over that of a trial in the sample, which is sorted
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
    quantiles = [(rank + 0.5) / n for rank in (first, last)]
    spreads = [math.sqrt(quantile * (1 - quantile)) for quantile in quantiles]

    # A sample of s leaves 2 n half_width / sqrt(s) candidates. This s makes the cost of both least.
    half_width = _REACH * (sum(spreads) if last - first > 1 else spreads[0])
    size = math.ceil((_CANDIDATE_COST * n * half_width) ** (2 / 3))
    brackets = []
    for quantile, spread in zip(quantiles, spreads, strict=True):
        margin = _REACH * spread * math.sqrt(size * (1 - size / n))
        brackets += [math.floor(quantile * size - margin) - 1, math.ceil(quantile * size + margin)]
    width = brackets[3] - brackets[0] - max(0, brackets[2] - brackets[1])
    capacity = math.ceil(_ROOM * width * n / size)

    out = np.empty((len(rows), values.shape[0], values.shape[2]), values.dtype)
    kernel = _kernels.selection32 if values.dtype == np.float32 else _kernels.selection
    offsets, sample = rows * values.strides[1], _spread_evenly(size, n)
    table, total = weights.table[0], weights.totals[0]
    kernel.band_means(values, offsets, table, total, first, last, sample, brackets, capacity, out)
    return out


def _spread_evenly(size: int, n: int) -> Array:
    """One trial from each stretch, at a place that follows no rhythm of the stimuli."""
    stretches = np.arange(size)
    return ((stretches + stretches * _GOLDEN_RATIO % 1) * (n / size)).astype(np.intp)
