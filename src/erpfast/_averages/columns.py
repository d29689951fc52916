"""Rank-weighted means of the columns of an (outer, trials, inner) array, by the fastest route."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .. import _kernels
from .._core.errors import TooFewTrials
from .._core.types import Array
from .long_columns import CHUNK_VALUES, means_by_sorting
from .rank_weights import RankWeights, Weighting
from .selection import selected_means, suits_selection

# Where NumPy's sort or selection, one column at a time, overtakes the sorting network.
_ALWAYS_NETWORK, _NEVER_NETWORK = 2048, 24576
_NETWORK_PER_COLUMN = 128  # few columns leave lanes and threads idle
_MAX_GATHERED_SHARE = 0.1  # with more columns to redo, sorting all beats picking them out
_USUAL_GAPS = 8  # missing values in a column
_MIN_COLUMNS_TO_GUESS = 1024  # for fewer, a second pass costs less than weights that go unused
_BATCH_WEIGHTS = 1 << 19  # 4 MB


def column_means(
    values: Array, weighting: Weighting, omit: bool, draws: Array | None = None
) -> tuple[Array, set[int]]:
    """Return the means as (weight sets, draws, columns), and the counts that NaNs left.

    ``draws`` lists the trials to take for each draw. Without ``omit``, or with too few
    values left, a column that has a NaN gives NaN.
    """
    n = values.shape[1] if draws is None else draws.shape[1]
    n_columns = values.shape[0] * values.shape[2]
    weights = weighting.if_defined(n) if omit else weighting.checked(n)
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
        places, step = np.argwhere(failed), max(1, CHUNK_VALUES // n)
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
        means, counts = means_by_sorting(values, weights, weighting, omit)
        return means[:, None], counts
    results = [means_by_sorting(values[:, draw], weights, weighting, omit) for draw in draws]
    return np.stack([r[0] for r in results], axis=1), set().union(*(r[1] for r in results))


def _suits_network(n: int, n_columns: int) -> bool:
    return n <= max(_ALWAYS_NETWORK, min(_NEVER_NETWORK, _NETWORK_PER_COLUMN * n_columns))


def _by_network(
    values: Array, weights: RankWeights, for_gaps: Weighting | None, draws: Array | None
) -> tuple[Array, set[int]]:
    """``for_gaps`` gives the weights for columns with NaNs, which without it give NaN."""
    kernel = _kernels.order32 if values.dtype == np.float32 else _kernels.order
    n_sets, n = weights.table.shape
    shape = (n_sets, 1 if draws is None else len(draws), values.shape[0] * values.shape[2])
    out = np.empty(shape, values.dtype)
    seen = np.zeros(n, np.uint8)

    def run(by_count: dict[int, RankWeights], only_gaps: bool) -> None:
        table, totals = weights.table, weights.totals
        kernel.rank_means(values, draws, table, totals, *_packed(by_count, n), seen, out, only_gaps)

    # A few missing values are the usual case, and their weights ride along in the first pass.
    guesses = {}
    if for_gaps is not None and out.size >= _MIN_COLUMNS_TO_GUESS:
        counts_tried = range(max(1, n - _USUAL_GAPS), n)
        likely = {count: for_gaps.if_defined(count) for count in counts_tried}
        guesses = {count: row for count, row in likely.items() if row is not None}
    done = {0, *guesses}
    run(guesses, False)
    counts = set(seen.nonzero()[0].tolist())
    if for_gaps is not None:
        for batch in _batches(sorted(counts - done), for_gaps):
            run(batch, True)
    return out, counts


def _packed(by_count: dict[int, RankWeights], n: int) -> tuple[Array | None, Array]:
    """Each count's weights and total in a row, and where each starts. Empties ``by_count``."""
    starts = np.full(n, -1, np.intp)
    if not by_count:
        return None, starts
    packed, start = np.empty(sum(by_count) + len(by_count)), 0
    while by_count:
        count, weights = by_count.popitem()
        starts[count] = start
        packed[start : start + count] = weights.table[0]
        packed[start + count] = weights.totals[0]
        start += count + 1
    return packed, starts


def _batches(counts: list[int], weighting: Weighting) -> Iterator[dict[int, RankWeights]]:
    """Weights by count, a bounded amount of memory at a time."""
    batch: dict[int, RankWeights] = {}
    for count in counts:
        with suppress(TooFewTrials):
            batch[count] = weighting.checked(count)
        if batch and (count == counts[-1] or sum(batch) > _BATCH_WEIGHTS):
            yield batch
            batch = {}
