"""Intervals and p-values from standard errors and bootstraps."""

import numpy as np

from .._core.types import Array, ArrayLike, Reduced

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


def critical_t(degrees_of_freedom: ArrayLike, tail: float = TAIL) -> Reduced:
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
    # The kth of n bootstraps stands at k / (n + 1). NumPy's default is too narrow for a few.
    low, high = np.quantile(drawn, [tail, 1 - tail], method="weibull")
    return float(low), float(high)
