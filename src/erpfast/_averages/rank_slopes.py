"""How steeply a trial's influence on a rank-weighted mean rises with its value.

Put n values in order. From each to the next, the jackknife's pseudo-value rises by the gap
between them, times n - 1, times the weight of that rank among n - 1 values. Those factors are
the slopes. The plain mean's are all 1, and a trimmed mean's are 0 beyond the cuts.

Weight that rests on one rank, as the median's does, would make the error hang on one gap. It is
spread over the ranks that the same value might hold in another sample.
"""

import math

import numpy as np

from .._core.types import Array
from . import rank_weights
from .rank_weights import RankWeights, Weighting


def influence_slopes(weighting: Weighting, n: int) -> Array:
    """Return a slope for each of the n - 1 gaps. The average must be defined for n values."""
    if n == 1:
        return np.empty(0)
    weights = weighting(n)
    if _rests_on_few_ranks(weights):
        return _calibrated(_nearby_gaps(_central_rank(weights), n), weights.shares)

    first, last = weights.span.start, weights.span.stop - 1
    gaps = np.arange(n - 1)
    inside = (first <= gaps) & (gaps < last)  # what the average ignores cannot move its error
    if weighting.formula is rank_weights.trimmed:
        # The cuts stay as they are, though int(proportion * (n - 1)) may be one less.
        return (n - 1) * _normalised(inside)
    if weighting.formula is rank_weights.winsorized:
        clipped_below = first * _normalised(inside * _nearby_gaps(first, n))
        clipped_above = (n - 1 - last) * _normalised(inside * _nearby_gaps(last, n))
        return inside + clipped_below + clipped_above
    if weighting.formula is rank_weights.given:  # no weights are known for n - 1 values
        return _calibrated(inside * (weights.shares[:-1] + weights.shares[1:]), weights.shares)
    return (n - 1) * _normalised(weighting(n - 1).table[0])


def degrees_of_freedom(weighting: Weighting, n: int, single_sample: bool) -> float:
    """For the t interval that goes with these slopes. It needs two values or more."""
    slopes = influence_slopes(weighting, n)
    if not single_sample:
        return max(float(np.count_nonzero(slopes)), (n - 1) / 2)
    n_gaps = _effective_gaps(slopes)
    if _rests_on_few_ranks(weighting(n)):
        # A sum of m exponential gaps varies as an SD with m / 2 degrees does. For a few gaps
        # that is too wide, and one more degree gave the right coverage in simulation.
        return min(n_gaps, n_gaps / 2 + 1)
    return n_gaps


def _rests_on_few_ranks(weights: RankWeights) -> bool:
    """Whether the average is a quantile, such as the median, or as narrow as a smoothed one."""
    nearby = _nearby_gaps(_central_rank(weights), len(weights.shares))
    return weights.span.stop - 1 - weights.span.start < _effective_gaps(nearby)


def _central_rank(weights: RankWeights) -> float:
    return float((weights.shares * np.arange(len(weights.shares))).sum())


def _effective_gaps(slopes: Array) -> float:
    """The number of equal slopes that would rest on as much of the data as these do."""
    return float(slopes.sum() ** 2 / (slopes**2).sum())


def _normalised(weights: Array) -> Array:
    return weights / weights.sum()


def _nearby_gaps(rank: float, n: int) -> Array:
    """A triangle over the gaps. It reaches as far as a value's rank varies between samples."""
    quantile = (rank + 1) / (n + 1)
    half_width = 0.5 + math.sqrt(
        n * quantile * (1 - quantile)
    )  # the binomial SD, from the next gap on
    return np.maximum(0, 1 - np.abs(np.arange(n - 1) + 0.5 - rank) / half_width)


def _calibrated(slopes: Array, shares: Array) -> Array:
    """Scale the slopes so that the squared error is unbiased for uniformly distributed values.

    Over a few neighbouring ranks, every smooth distribution is nearly uniform. There all gaps
    are alike, and the mean square of one is twice the mean product of two, which gives both
    variances below in one unit.
    """
    n = len(shares)
    share_above = np.append(np.cumsum(shares[::-1]), 0)
    true_variance = (n + 1) * share_above.var()
    n_below = np.arange(1, n)
    squares = n * np.append(0, np.cumsum(slopes)).var() + slopes**2 @ (n_below * (1 - n_below / n))
    return slopes * math.sqrt(true_variance / (squares / (n * (n - 1))))
