"""Averages that sort each time point over trials and weight it by rank."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import as_real, is_masked
from .._base.checks import check_count, check_number
from .._base.types import ArrayLike, Axis, Reduced
from . import rank_weights
from .rank_weights import RankWeights, weighting
from .reduction import Draws, reduce_sorted


def mean(a: ArrayLike | Draws) -> Reduced:
    """The plain mean over trials, for all that the other averages take."""
    if type(a) is np.ndarray and a.dtype.kind == "f" and len(a):
        # NumPy's sum is the quicker, but overflows where the values near the largest float.
        with suppress(FloatingPointError), np.errstate(over="raise"):
            return a.mean(axis=0, dtype=np.promote_types(a.dtype, float)).astype(a.dtype.char)
    return reduce_sorted(a, weighting(rank_weights.trimmed, 0, 0), 0, "propagate", False)


def trim_mean(
    a: ArrayLike,
    proportiontocut: float | tuple[float, float] = 0.2,
    axis: Axis = 0,
    *,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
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
    low, high = _proportions(proportiontocut)
    return reduce_sorted(a, weighting(rank_weights.trimmed, low, high), axis, nan_policy, keepdims)


def winsorized_mean(
    a: ArrayLike,
    proportiontocut: float | tuple[float, float] = 0.2,
    axis: Axis = 0,
    *,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
    """Average after clipping ``int(proportiontocut * n)`` values at each end to the next one.

    A proportion of 0.5 gives the median. The arguments are those of `trim_mean`.

    Examples
    --------
    >>> float(winsorized_mean([1, 2, 3, 7, 500], 0.2))  # the mean of 2, 2, 3, 7, 7
    4.2
    """
    low, high = _proportions(proportiontocut)
    return reduce_sorted(
        a, weighting(rank_weights.winsorized, low, high), axis, nan_policy, keepdims
    )


def median(
    a: ArrayLike, axis: Axis = 0, *, nan_policy: str = "propagate", keepdims: bool = False
) -> Any:
    """Take the median, over axis 0 unless told otherwise (unlike `numpy.median`).

    The arguments are those of `trim_mean`.

    Examples
    --------
    >>> median([[1, 10], [2, 30], [9, 20]])
    array([ 2., 20.])
    """
    return reduce_sorted(a, weighting(rank_weights.middle), axis, nan_policy, keepdims)


def tl_mean(
    a: ArrayLike,
    *,
    trim: int | tuple[int, int] = 1,
    axis: Axis = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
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
    hint = "trim counts trials; for a proportion, use trim_mean."
    low, high = (check_count("trim", end, 0, hint=hint) for end in _ends("trim", trim))
    return reduce_sorted(a, weighting(rank_weights.tl, low, high), axis, nan_policy, keepdims)


def tanh_mean(
    a: ArrayLike,
    *,
    k: float | None = None,
    s: float = 0.0,
    axis: Axis = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
) -> Any:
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
    slope = None if k is None else check_number("k", k, 0, strict=True)
    shift = check_number("s", s, high=1, strict=True)
    return reduce_sorted(a, weighting(rank_weights.tanh, slope, shift), axis, nan_policy, keepdims)


def rank_weighted_mean(
    a: ArrayLike, weights: ArrayLike, *, axis: Axis = 0, keepdims: bool = False
) -> Any:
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
    table = np.array(as_real(weights, "weights"), dtype=float, order="C")
    if table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"weights must have shape (n,) or (m, n); got {table.shape}.")
    peak = table.max(axis=-1, keepdims=True)
    if not (table.min() >= 0 and np.isfinite(peak).all() and peak.all()):
        raise ValueError(
            "weights must be finite and not negative, with a positive one in each set; got "
            f"{np.array2string(table, threshold=12)}."
        )
    if is_masked(a):
        raise ValueError(
            "a has masked values, but the weights fit one count of trials only. Fill them, or use "
            "an average such as tl_mean, whose weights follow the count."
        )
    table = np.ldexp(table, 1 - np.frexp(peak)[1])

    def given(n: int) -> RankWeights:
        if n != table.shape[-1]:
            raise ValueError(f"weights needs one entry for each of {n} trials; got {table.shape}.")
        return RankWeights(table)

    return reduce_sorted(a, given, axis, "propagate", keepdims, len(table) * (table.ndim == 2))


def _ends(name: str, value: Any) -> tuple[Any, Any]:
    if isinstance(value, np.ndarray):
        value = value[()] if value.ndim == 0 else tuple(value)
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one number or a (low, high) pair; got {value!r}.")
    return value[0], value[1]


def _proportions(proportiontocut: Any) -> tuple[float, float]:
    ends = _ends("proportiontocut", proportiontocut)
    for end in ends:
        check_number("proportiontocut", end, 0)
    return ends
