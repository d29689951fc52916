"""Rank-weighted means by NumPy's sort: for a few long columns, and for long doubles."""

from contextlib import suppress

import numpy as np

from .. import _kernels
from .._core.errors import TooFewTrials
from .._core.types import Array
from .rank_weights import RankWeights, Weighting

CHUNK_VALUES = 1 << 18  # copied at a time
_MIN_SPLIT = 1 << 16  # a single column of this length is sorted in halves, on two threads
_NS_PER_VALUE = 8.0


def means_by_sorting(
    values: Array, weights: RankWeights | None, weighting: Weighting, omit: bool
) -> tuple[Array, set[int]]:
    """Return the means of (outer, trials, inner) as (weight sets, columns), and NaNs' counts."""
    if values.shape[2] == 1:
        values = values.T
    n_outer, n, n_inner = values.shape
    out = np.full((len(weights.table) if weights else 1, n_outer, n_inner), np.nan, values.dtype)
    counts: set[int] = set()
    width = min(max(4, CHUNK_VALUES // n), (n_inner + 1) // 2)
    per_outer = -(-n_inner // width)

    def reduce(task: int) -> None:
        outer, start = task // per_outer, task % per_outer * width
        rows = np.array(values[outer, :, start : start + width].T, order="C")
        results = out[:, outer, start : start + width]
        if weights and not _sorted_means(rows, weights, results):
            return
        for index, row in enumerate(rows):
            present = row[~np.isnan(row)]
            if len(present) == n and weights:
                continue
            if len(present) < n:
                counts.add(len(present))
            results[:, index] = np.nan
            if omit and len(present):
                with suppress(TooFewTrials):
                    own = weighting.checked(len(present))
                    _sorted_means(present[None], own, results[:, index : index + 1])

    _kernels.runtime.for_each(reduce, n_outer * per_outer, _NS_PER_VALUE * n * width)
    return out.reshape(len(out), -1), counts


def _sorted_means(rows: Array, weights: RankWeights, out: Array) -> bool:
    """Reorder each row as far as the weights need, fill out, and say if there may be NaNs."""
    span = weights.span
    if weights.flat:
        # One rank at a time, because only that form of partition is vectorised.
        rows.partition(span.start)
        if span.stop - span.start > 1:
            rows[:, span.start + 1 :].partition(span.stop - span.start - 2)
    elif len(rows) == 1 and rows.size >= _MIN_SPLIT and _kernels.runtime.max_threads() > 1:
        rows.partition(rows.size // 2)
        halves = np.split(rows[0], [rows.size // 2])
        _kernels.runtime.for_each(
            lambda half: halves[half].sort(), 2, _NS_PER_VALUE * rows.size / 2
        )
    else:
        rows.sort()
    if rows.dtype.char in "fd":
        kernel = _kernels.order32 if rows.dtype == np.float32 else _kernels.order
        return kernel.row_means(rows, weights.table, weights.totals, span.start, span.stop, out)
    for means, row in zip(out, weights.table, strict=True):
        means[:] = _long_double_means(rows[:, row > 0], row[row > 0])
    return True


def _long_double_means(rows: Array, weights: Array) -> Array:
    """Each row is scaled by a power of two, so that its sum cannot overflow."""
    exponents = np.frexp(np.abs(rows).max(axis=1, initial=0))[1]
    with np.errstate(invalid="ignore"):
        scaled = np.ldexp(rows, -exponents[:, None])
        means = scaled @ weights / weights.sum(dtype=rows.dtype)
    lowest, highest = scaled.min(axis=1, initial=1), scaled.max(axis=1, initial=-1)
    return np.ldexp(np.clip(means, lowest, highest), exponents)
