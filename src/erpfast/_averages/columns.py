"""Rank-weighted means of the columns of an (outer, trials, inner) array, by the fastest route."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _kernels
from .._base.errors import TooFewTrials
from .._base.notices import warn
from .._base.types import Array
from .rank_weights import RankWeights, Weighting
from .selection import selected_means, suits_selection

# Where NumPy's sort or selection, one column at a time, overtakes the sorting network.
_ALWAYS_NETWORK, _NEVER_NETWORK = 2048, 24576
_NETWORK_PER_COLUMN = 128  # few columns leave lanes and threads idle
_MAX_GATHERED_SHARE = 0.1  # with more columns to redo, sorting all beats picking them out
_SPARE_BYTES = 4 << 20
_CHUNK_VALUES = 1 << 18


def column_means(
    values: Array, weighting: Weighting, omit: bool, draws: Array | None = None
) -> tuple[Array, set[int]]:
    """Return the means as (weight sets, draws, columns), and the counts that NaNs left.

    ``draws`` lists the trials to take for each draw. Without ``omit``, or with too few
    values left, a column that has a NaN gives NaN.
    """
    n = values.shape[1] if draws is None else draws.shape[1]
    n_columns = values.shape[0] * values.shape[2]
    weights = weighting.if_defined(n) if omit else _checked(weighting, n)
    if weights is not None and values.dtype.char in "fd" and suits_selection(values, n, weights):
        return _by_selection(values, weights, weighting, omit, draws)
    suited = draws is not None or _suits_network(n, n_columns)
    return _by_ordering(values, weights, weighting, omit, draws, suited)


def _by_selection(
    values: Array, weights: RankWeights, weighting: Weighting, omit: bool, draws: Array | None
) -> tuple[Array, set[int]]:
    """Select, and then sort the columns in which that failed."""
    means = selected_means(values, weights, draws)
    n, failed, counts = weights.table.shape[1], ~np.isfinite(means), set[int]()
    # One route for them all, so that a column's bits do not depend on how many others failed.
    by_network = _suits_network(n, means[0].size)
    if failed.mean() > _MAX_GATHERED_SHARE:
        redone, counts = _by_ordering(values, weights, weighting, omit, draws, by_network)
        np.copyto(means, redone.reshape(means.shape), where=failed)
    else:
        places, step = np.argwhere(failed), max(1, _CHUNK_VALUES // n)
        for start in range(0, len(places), step):
            draw, outer, inner = places[start : start + step].T
            if draws is None:
                rows = values[outer, :, inner]
            else:
                rows = values[outer[:, None], draws[draw], inner[:, None]]
            redone, seen = _by_ordering(rows.T[None], weights, weighting, omit, None, by_network)
            means[draw, outer, inner] = redone.ravel()
            counts |= seen
    return means.reshape(1, len(means), -1), counts


def _by_ordering(
    values: Array,
    weights: RankWeights | None,
    weighting: Weighting,
    omit: bool,
    draws: Array | None,
    by_network: bool,
) -> tuple[Array, set[int]]:
    if weights is not None and values.dtype.char in "fd" and by_network:
        return _by_network(values, weights, weighting if omit else None, draws)
    if draws is None:
        means, counts = _by_sorting(values, weights, weighting, omit)
        return means[:, None], counts
    results = [_by_sorting(values[:, draw], weights, weighting, omit) for draw in draws]
    return np.stack([r[0] for r in results], axis=1), set().union(*(r[1] for r in results))


def _suits_network(n: int, n_columns: int) -> bool:
    return n <= max(_ALWAYS_NETWORK, min(_NEVER_NETWORK, _NETWORK_PER_COLUMN * n_columns))


def _checked(weighting: Weighting, n: int) -> RankWeights:
    weights = weighting(n)
    if not weights.totals[0]:
        warn(f"Mean of empty slice: proportiontocut cuts all {n} trials, so the result is NaN.")
    return weights


def _by_network(
    values: Array, weights: RankWeights, for_gaps: Weighting | None, draws: Array | None
) -> tuple[Array, set[int]]:
    kernel, (n_sets, n) = _kernel(values), weights.table.shape
    shape = (n_sets, 1 if draws is None else len(draws), values.shape[0] * values.shape[2])
    out, seen = np.empty(shape, values.dtype), np.zeros(n, np.uint8)
    table, totals = weights.table, weights.totals

    def run(spares: dict[int, RankWeights], only_spare: bool) -> None:
        spare_at = np.full(n, -1, np.intp)
        spare = np.empty(sum(spares) + len(spares)) if spares else None
        start = 0
        while spare is not None and spares:
            count, row = spares.popitem()
            spare_at[count] = start
            spare[start : start + count], spare[start + count] = row.table[0], row.totals[0]
            start += count + 1
        kernel.rank_means(values, draws, table, totals, spare, spare_at, seen, out, only_spare)

    # A few missing values are the usual case, and their weights ride along in the first pass.
    guesses = {}
    if for_gaps is not None and out.size >= 1024:
        likely = {count: for_gaps.if_defined(count) for count in range(max(1, n - 8), n)}
        guesses = {count: row for count, row in likely.items() if row is not None}
    done = {0, *guesses}
    run(guesses, False)
    counts = set(seen.nonzero()[0].tolist())
    if for_gaps is not None:
        for spares in _batches(sorted(counts - done), for_gaps):
            run(spares, True)
    return out, counts


def _batches(counts: list[int], weighting: Weighting) -> Iterator[dict[int, RankWeights]]:
    """Weights by count, a bounded amount of memory at a time."""
    batch: dict[int, RankWeights] = {}
    for count in counts:
        with suppress(TooFewTrials):
            batch[count] = _checked(weighting, count)
        if batch and (count == counts[-1] or 8 * sum(batch) > _SPARE_BYTES):
            yield batch
            batch = {}


def _by_sorting(
    values: Array, weights: RankWeights | None, weighting: Weighting, omit: bool
) -> tuple[Array, set[int]]:
    if values.shape[2] == 1:
        values = values.T
    n_outer, n, n_inner = values.shape
    out = np.full((len(weights.table) if weights else 1, n_outer, n_inner), np.nan, values.dtype)
    counts: set[int] = set()
    width = min(max(4, _CHUNK_VALUES // n), (n_inner + 1) // 2)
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
                    own = _checked(weighting, len(present))
                    _sorted_means(present[None], own, results[:, index : index + 1])

    _kernels.runtime.for_each(reduce, n_outer * per_outer, 8.0 * n * width)
    return out.reshape(len(out), -1), counts


def _sorted_means(rows: Array, weights: RankWeights, out: Array) -> bool:
    """Reorder each row as far as the weights need, fill out, and say if there may be NaNs."""
    span = weights.span
    if weights.flat:
        # One rank at a time, because only that form of partition is vectorised.
        rows.partition(span.start)
        if span.stop - span.start > 1:
            rows[:, span.start + 1 :].partition(span.stop - span.start - 2)
    elif len(rows) == 1 and rows.size >= 1 << 16 and _kernels.runtime.max_threads() > 1:
        rows.partition(rows.size // 2)
        halves = np.split(rows[0], [rows.size // 2])
        _kernels.runtime.for_each(lambda half: halves[half].sort(), 2, 3.0 * rows.size)
    else:
        rows.sort()
    if rows.dtype.char in "fd":
        kernel = _kernel(rows)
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
    return np.ldexp(
        np.clip(means, scaled.min(axis=1, initial=1), scaled.max(axis=1, initial=-1)), exponents
    )


def _kernel(values: Array) -> Any:
    return _kernels.order32 if values.dtype.char == "f" else _kernels.order
