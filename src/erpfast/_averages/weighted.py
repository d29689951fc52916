"""The inverse-variance weighted mean (Ivannikov et al.)."""

import numpy as np

from .. import _kernels
from .._base.arrays import as_trials, check_finite
from .._base.checks import check_option
from .._base.notices import warn
from .._base.types import Array, ArrayLike
from .dead import quiet_or_stuck


def weighted_mean(trials: ArrayLike, *, variance: str = "residual") -> Array:
    """Average each channel with every trial weighted by 1 / its variance over time.

    A flat or saturated trial gets no weight on that channel, with a warning. That is a
    trial with under a tenth of the channel's median variance, or one that stays at a
    fixed value for most of its length.

    Parameters
    ----------
    trials
        Shape (trials, channels, times).
    variance
        ``"residual"`` takes the variance about the plain mean. ``"total"`` takes the trial's
        own, as Ivannikov et al. do; it favours trials with a small response, and so shrinks it.

    Returns
    -------
    ndarray
        Shape (channels, times).

    Examples
    --------
    >>> weighted_mean([[[1, -1]], [[2, -2]]], variance="total")  # weights 1 and 1/4
    array([[ 1.2, -1.2]])
    """
    check_option("variance", variance, ("residual", "total"))
    data = as_trials(trials, "trials", "weighted_mean", 1)
    moments = _kernels.moments
    sums, _, spread, repeats = moments.describe(
        data, groups=np.zeros(len(data), np.intp), n_groups=1, count_repeats=True
    )
    check_finite(data, "trials", spread)
    usable = ~quiet_or_stuck(spread, repeats, data.shape[2])
    if not usable.all():
        channel, trial = np.argwhere(~usable)[0]
        warn(
            f"weighted_mean gave no weight to {(~usable).any(axis=0).sum()} flat or saturated "
            f"trial(s) on {(~usable).any(axis=1).sum()} channel(s), such as trial {trial} on "
            f"channel {channel}. Check them, or mark the channel as bad."
        )
    if variance == "residual":
        total = sums[0] if usable.all() else moments.weighted_sum(data, usable.astype(float))
        spread = moments.describe(data, about=total / usable.sum(axis=1, keepdims=True))[2]

    largest = np.where(usable, spread, 0).max(axis=1, keepdims=True)
    weights = usable / np.maximum(spread / np.where(largest, largest, 1), 1e-30)
    weights /= weights.sum(axis=1, keepdims=True)
    return moments.weighted_sum(data, weights).astype(data.dtype, copy=False)
