"""Intervals, bands and p-values from standard errors and bootstraps."""

import numpy as np

from .._base.arrays import reciprocal
from .._base.types import Array, ArrayLike, Reduced
from .resampling import Spread

CONFIDENCE = 0.95
BANDS = ("pointwise", "simultaneous")
_TAIL = (1 - CONFIDENCE) / 2


def critical_t(degrees_of_freedom: ArrayLike, tail: float = _TAIL) -> Reduced:
    """The t that is exceeded with this chance."""
    from scipy.special import stdtrit

    return -stdtrit(degrees_of_freedom, tail)


def two_sided_p(t: ArrayLike, degrees_of_freedom: ArrayLike) -> Reduced:
    from scipy.special import stdtr

    return 2 * stdtr(degrees_of_freedom, -np.abs(t))


def percentile_interval(drawn: Array, degrees_of_freedom: float) -> tuple[float, float]:
    """The middle of the bootstraps, widened for few trials as t is wider than z."""
    from scipy.special import ndtr

    tail = ndtr(-critical_t(degrees_of_freedom) * np.sqrt(1 + 1 / degrees_of_freedom))
    low, high = np.quantile(drawn, [tail, 1 - tail])
    return float(low), float(high)


def half_width(spread: Spread, weights: Array, band: str) -> Array:
    """Half the height of a 95% band around the groups' weighted sum.

    A pointwise band holds the truth at any one sample, and a simultaneous one at all at once.
    """
    from scipy.special import ndtr

    error, freedom = spread.standard_error(weights)
    if band == "pointwise":
        return critical_t(freedom) * error
    drawn = np.nan_to_num(spread.drawn(weights))
    largest = np.abs((drawn - drawn.mean(axis=0)) * reciprocal(drawn.std(axis=0))).max(axis=1)
    # Each sample gets the tail that the largest z calls for, under its own t distribution.
    tail = min(_TAIL, ndtr(-np.quantile(largest, CONFIDENCE)))
    return critical_t(freedom, tail) * error
