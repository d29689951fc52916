"""Averages that sort each time point over trials and weight it by rank."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._core.arrays import is_masked
from .._core.checks import check_option
from .._core.types import ArrayLike, AverageFunction, Axis, Reduced
from . import rank_settings
from .rank_weights import Weighting
from .reduction import NAN_POLICIES, Draws, reduce_sorted


def mean(a: ArrayLike | Draws) -> Reduced:
    """The plain mean over trials, for all that the other averages take."""
    if type(a) is np.ndarray and a.dtype.kind == "f" and len(a):
        # NumPy's sum is the quicker, but overflows where the values near the largest float.
        with suppress(FloatingPointError), np.errstate(over="raise"):
            return a.mean(axis=0, dtype=np.promote_types(a.dtype, float)).astype(a.dtype.char)
    return reduce_sorted(a, rank_settings.trimmed(0), 0, "propagate", False)


def trim_mean(
    a: ArrayLike,
    proportiontocut: float | tuple[float, float] = 0.2,
    axis: Axis = 0,
    *,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Reduced:
    """Average after cutting ``int(proportiontocut * n)`` values from each end.

    This agrees with `scipy.stats.trim_mean`, except that a negative proportion is
    refused and complex data has its real and imaginary parts averaged separately.

    Parameters
    ----------
    a
        Trials, usually (trials, channels, times). Masked values are left out.
    proportiontocut
        The share to cut from each end, or a pair for the low and high ends.
    axis
        The axis or axes to average over; None for all.
    nan_policy
        ``"propagate"`` gives NaN at that time point alone, ``"omit"`` averages the
        other values there, and ``"raise"`` is an error.
    keepdims
        Whether to keep the averaged axes, with length one.

    Returns
    -------
    ndarray or scalar
        float32 for float32, and float64 for float64 and integers.

    Examples
    --------
    >>> float(trim_mean([1, 2, 3, 4, 500], 0.2))
    3.0
    """
    return reduce_sorted(a, rank_settings.trimmed(proportiontocut), axis, nan_policy, keepdims)


def winsorized_mean(
    a: ArrayLike,
    proportiontocut: float | tuple[float, float] = 0.2,
    axis: Axis = 0,
    *,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Reduced:
    """Average after clipping ``int(proportiontocut * n)`` values at each end to the next one.

    A proportion of 0.5 gives the median. The arguments are those of `trim_mean`.

    Examples
    --------
    >>> float(winsorized_mean([1, 2, 3, 7, 500], 0.2))  # the mean of 2, 2, 3, 7, 7
    4.2
    """
    return reduce_sorted(a, rank_settings.winsorized(proportiontocut), axis, nan_policy, keepdims)


def median(
    a: ArrayLike, axis: Axis = 0, *, nan_policy: str = "propagate", keepdims: bool = False
) -> Reduced:
    """Take the median, over axis 0 unless told otherwise (unlike `numpy.median`).

    The arguments are those of `trim_mean`.

    Examples
    --------
    >>> median([[1, 10], [2, 30], [9, 20]])
    array([ 2., 20.])
    """
    return reduce_sorted(a, rank_settings.middle(), axis, nan_policy, keepdims)


def tl_mean(
    a: ArrayLike,
    *,
    trim: int | tuple[int, int] = 1,
    axis: Axis = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Reduced:
    """Take the trimmed L-mean: rank i of n has weight ``C(i - 1, trim) * C(n - i, trim)``.

    This is the mean of the medians of all subsets of ``2 * trim + 1`` trials, and needs
    that many. The other arguments are those of `trim_mean`.

    Parameters
    ----------
    trim
        How many trials get no weight at each end, or a pair for the low and high ends.

    Examples
    --------
    >>> float(tl_mean([1, 2, 3, 7, 500]))  # weights 0, 3, 4, 3, 0
    3.9
    """
    return reduce_sorted(a, rank_settings.tl(trim), axis, nan_policy, keepdims)


def tanh_mean(
    a: ArrayLike,
    *,
    k: float | None = None,
    s: float = 0.0,
    axis: Axis = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Reduced:
    """Average with weight ``max(0, tanh(k * min(i, n + 1 - i)) - s)`` on rank i of n.

    The other arguments are those of `trim_mean`.

    Parameters
    ----------
    k
        How steeply the weights rise from the ends. None means ``10 / n``.
    s
        Subtracted from every weight, so that the ends get none. Below 1.

    Examples
    --------
    >>> round(float(tanh_mean([1, 2, 3, 7, 500], k=0.5, s=0.5)), 2)
    3.85
    """
    return reduce_sorted(a, rank_settings.tanh(k, s), axis, nan_policy, keepdims)


def rank_weighted_mean(
    a: ArrayLike, weights: ArrayLike, *, axis: Axis = 0, keepdims: bool = False
) -> Reduced:
    """Average with your own weight for each rank, from the lowest value to the highest.

    A NaN spoils its own time point. The other arguments are those of `trim_mean`.

    Parameters
    ----------
    weights
        Shape (n,), or (m, n) for m averages from one sort, stacked on a new first axis.
        None may be negative. They are divided by their sum.

    Examples
    --------
    >>> rank_weighted_mean([30, 10, 20], [[1, 0, 0], [0, 1, 1]])
    array([10., 25.])
    """
    weighting = rank_settings.given(weights)
    if is_masked(a):
        raise ValueError(
            "a has masked values, but the weights fit one count of trials only. Fill them, or use "
            "an average such as tl_mean, whose weights follow the count."
        )
    n_sets = np.shape(weights)[0] if np.ndim(weights) == 2 else 0
    return reduce_sorted(a, weighting, axis, "propagate", keepdims, n_sets)


_WEIGHTINGS: dict[AverageFunction, Callable[..., Weighting]] = {
    mean: partial(rank_settings.trimmed, 0),
    trim_mean: rank_settings.trimmed,
    winsorized_mean: rank_settings.winsorized,
    median: rank_settings.middle,
    tl_mean: rank_settings.tl,
    tanh_mean: rank_settings.tanh,
    rank_weighted_mean: rank_settings.given,
}


def weighting_of(average: AverageFunction) -> Weighting:
    """The weights of one of these averages over trials, or of a partial with its settings."""
    function = average.func if isinstance(average, partial) else average
    if function not in _WEIGHTINGS:
        raise ValueError(f"average must be a rank-weighted mean, such as tl_mean; got {average!r}.")
    call = inspect.signature(average).bind(a=None)
    call.apply_defaults()
    settings = {name: value for name, value in call.arguments.items() if name != "a"}
    check_option("nan_policy", settings.pop("nan_policy", "propagate"), NAN_POLICIES)
    axis, keepdims = settings.pop("axis", 0), settings.pop("keepdims", False)
    if axis != 0 or keepdims or np.ndim(settings.get("weights", ())) > 1:
        raise ValueError(
            "average must reduce the trials to one waveform, with axis=0, keepdims=False and one "
            f"set of weights; got {average!r}."
        )
    return _WEIGHTINGS[function](**settings)
