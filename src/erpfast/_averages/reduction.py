"""Axes, dtypes, masks and NaN policy for the rank-weighted averages, as SciPy has them."""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_numbers, is_masked
from .._core.checks import check_option
from .._core.errors import TooFewTrials
from .._core.flags import warn
from .._core.types import Array, ArrayLike, Axis, Reduced
from .columns import column_means
from .rank_weights import Weighting

NAN_POLICIES = ("propagate", "omit", "raise")


class Draws(NamedTuple):
    """Sets of trials, to be averaged without copying them.

    ``tl_mean(Draws(trials, draws))`` is ``[tl_mean(trials[rows]) for rows in draws]``, as one
    array, and likewise for the other rank-weighted means.
    """

    trials: Array
    draws: Array  # (sets, trials in a set): valid indices, none negative


def reduce_sorted(
    a: ArrayLike | Draws,
    weighting: Weighting,
    axis: Axis,
    nan_policy: str,
    keepdims: bool,
    n_sets: int = 0,
) -> Reduced:
    """Sort along ``axis`` and weight by rank. ``n_sets`` weight sets add a leading axis."""
    check_option("nan_policy", nan_policy, NAN_POLICIES)
    draws = None
    if isinstance(a, Draws):
        draws = np.ascontiguousarray(a.draws, np.intp)
        a = a.trials
    array = np.atleast_1d(as_numbers(a, "a"))
    axes = _check_axes(axis, array.ndim)
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind in "fc" else np.dtype(float)
    shape = [1 if i in axes else n for i, n in enumerate(array.shape) if keepdims or i not in axes]
    if draws is not None:
        shape.insert(0, len(draws))
    if n_sets:
        shape.insert(0, n_sets)
    if array.size == 0:
        if math.prod(shape):
            _warn_too_small("a is empty along axis, which is too small a sample")
        return np.full(shape, np.nan, dtype)[()]

    array = np.require(array, np.promote_types(dtype, np.float32), "A")
    mask = np.ma.getmaskarray(np.ma.asarray(a)) if is_masked(a) else None
    if dtype.kind == "c":
        array = array[..., None].view(array.real.dtype)
        mask = None if mask is None else mask[..., None]
    if mask is None:
        means, counts = _reduce(array, axes, weighting, nan_policy == "omit", draws)
        has_nan = bool(counts)
    else:
        means, counts = _reduce(np.where(mask, np.nan, array), axes, weighting, True, draws)
        spoiled = (np.isnan(array) & ~mask).any(axis=axes)
        has_nan = bool(spoiled.any())
        if nan_policy == "propagate":
            np.copyto(means, np.nan, where=spoiled)

    if has_nan and nan_policy == "raise":
        raise ValueError("The input contains nan values. To leave them out, use nan_policy='omit'.")
    if (has_nan and nan_policy == "omit") or (mask is not None and means.size == 1):
        _warn_if_too_few(counts, weighting)
    if dtype.kind == "c":
        means = np.ascontiguousarray(means).view(dtype)
    return means.reshape(shape).astype(dtype, copy=False)[()]


def _check_axes(axis: Axis, ndim: int) -> tuple[int, ...]:
    if axis is None:
        return tuple(range(ndim))
    given = axis if isinstance(axis, tuple | list) else (axis,)
    if not all(type(i) is int or isinstance(i, Integral) for i in given):
        raise np.exceptions.AxisError(f"axis must be an integer, a tuple or None; got {axis!r}.")
    if not all(-ndim <= i < ndim for i in given):
        raise np.exceptions.AxisError(
            f"axis={axis} is out of bounds for array of dimension {ndim}."
        )
    axes = tuple(int(i) % ndim for i in given)
    if len(set(axes)) < len(axes):
        raise np.exceptions.AxisError(f"axis must contain only distinct elements; got {axis}.")
    return axes


def _reduce(
    array: Array, axes: tuple[int, ...], weighting: Weighting, omit: bool, draws: Array | None
) -> tuple[Array, set[int]]:
    """Walk the array in memory order, as (outer, trials, inner): nearly always a view."""
    shape, strides = array.shape, array.strides
    by_stride = sorted(range(array.ndim), key=lambda i: -abs(strides[i]))
    others = [i for i in by_stride if i not in axes]
    n_inner, step = 1, None
    for i in reversed([i for i in others if shape[i] > 1]):
        if step not in (None, strides[i]):
            break
        n_inner, step = n_inner * shape[i], strides[i] * shape[i]
    moved = array.transpose([i for i in by_stride if i in axes] + others)
    values = moved.reshape(math.prod(shape[i] for i in axes), -1, n_inner).transpose(1, 0, 2)

    means, counts = column_means(values, weighting, omit, draws)
    means = means.reshape(*means.shape[:2], *(shape[i] for i in others))
    return means.transpose(0, 1, *(2 + others.index(i) for i in sorted(others))), counts


def _warn_if_too_few(counts: set[int], weighting: Weighting) -> None:
    try:
        if min(counts):
            weighting(min(counts))
            return
    except TooFewTrials:
        pass
    _warn_too_small(f"After omitting NaNs, a sample of {min(counts)} values is too small")


def _warn_too_small(cause: str) -> None:
    try:
        from scipy.stats._axis_nan_policy import SmallSampleWarning as category
    except ImportError:
        category = RuntimeWarning
    warn("nothing to average", f"{cause}; its average is NaN.", category)
