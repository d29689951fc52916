"""The inverse-variance weighted mean (Ivannikov et al.)."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import as_trials, check_finite
from .._core.checks import check_option
from .._core.flags import warn
from .._core.types import Array, ArrayLike
from .flat_trials import find_flat_trials
from .ranked import mean

_MAX_WEIGHT = 1e30  # for a trial that equals the plain mean, and so has no variance about it
_SAFE_VARIANCE = 1e140  # between this and its reciprocal, no product or ratio overflows


class WeightedFit(NamedTuple):
    means: Array  # (channels, times), in float64
    shares: Array  # (channels, trials): each trial's weight, adding up to 1 on a channel
    flat: Array  # (channels, trials): the trials that were left out


def weighted_mean(trials: ArrayLike, *, variance: str = "residual") -> Array:
    """Average each channel with every trial weighted by 1 / its variance over time.

    A flat or saturated trial gets no weight on that channel, with a warning. That is a
    trial that stays at a fixed value for most of its length, or one that holds only a dead
    electrode's hiss. Clean trials among noisy ones are quiet too, but keep their weight.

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
    data = as_trials(trials, "trials", "weighted_mean", 1)
    return fit_weights(data, variance).means.astype(data.dtype, copy=False)


def fit_weights(trials: Array, variance: str) -> WeightedFit:
    """Weight and average real trials, and warn of those that are flat."""
    residual = check_option("variance", variance, ("residual", "total")) == "residual"
    kernel = _kernels.moments.inverse_variance_mean
    means, shares, variances, repeats = kernel(trials, residual, _MAX_WEIGHT)

    is_constant = repeats == trials.shape[2] - 1
    is_safe = is_constant | ((variances > 1 / _SAFE_VARIANCE) & (variances < _SAFE_VARIANCE))
    extreme = ~(is_safe.all(axis=1) & np.isfinite(means).all(axis=1))
    amplitudes = np.sqrt(variances)
    if extreme.any():
        check_finite(trials, "trials")
        for channel in np.flatnonzero(extreme):
            amplitudes[channel] = _amplitudes(trials[:, channel])

    flat = find_flat_trials(trials, amplitudes, repeats)
    for channel in np.flatnonzero(extreme | flat.any(axis=1)):
        used = ~flat[channel]
        shares[channel] = 0
        if extreme[channel]:
            refit = _weigh_extreme_values(trials[used, channel].astype(float), residual)
        else:
            refit = kernel(trials[used, channel, None], residual, _MAX_WEIGHT)[:2]
        means[channel], shares[channel, used] = refit
    if flat.any():
        _warn_of_flat_trials(flat)
    return WeightedFit(means, shares, flat)


def _amplitudes(rows: Array) -> Array:
    """Each row's SD, without squaring a value that is near the largest or smallest float."""
    peaks = np.abs(rows).max(axis=1).astype(float)
    return peaks * (rows / np.where(peaks, peaks, 1)[:, None]).std(axis=1)


def _weigh_extreme_values(rows: Array, residual: bool) -> tuple[Array, Array]:
    """Return the mean and the shares of one channel, whose variances do not fit in a float."""
    # Tiny values are raised to about 1. Huge ones are only halved, which spares tiny neighbours.
    exponent = min(int(np.frexp(np.abs(rows).max())[1]), 1)
    rows = np.ldexp(rows, -exponent)
    amplitudes = _amplitudes(rows - mean(rows) if residual else rows)
    weights = np.full(len(rows), _MAX_WEIGHT)
    if (varies := amplitudes > 0).any():
        weights[varies] = (amplitudes[varies].min() / amplitudes[varies]) ** 2
    shares = weights / weights.sum()
    return np.ldexp(np.clip(shares @ rows, rows.min(axis=0), rows.max(axis=0)), exponent), shares


def _warn_of_flat_trials(flat: Array) -> None:
    channel, trial = np.argwhere(flat)[0]
    warn(
        "flat trials",
        f"weighted_mean gave no weight to {flat.any(axis=0).sum()} flat or saturated "
        f"trial(s) on {flat.any(axis=1).sum()} channel(s), such as trial {trial} on "
        f"channel {channel}. Check them, or mark the channel as bad.",
    )
