"""Pseudo-trials of the weighted mean: their mean is the estimate, and their spread its error."""

import math

import numpy as np

from .. import _kernels
from .._core.arrays import as_trials, reciprocal
from .._core.flags import warn
from .._core.threads import single_threaded_blas
from .._core.types import Array, ArrayLike, AverageFunction
from .jackknife import spread_factor
from .weighted import fit_weights

_NS_PER_VALUE = 15.0
# An artifact in the plain mean moves every weight, and gives the error at that moment a long tail.
# With this share of the usual degrees of freedom, bands held their 95% in simulation.
_SINGLE_SAMPLE_FREEDOM = 2 / 3
_MAX_EXPONENT = 1000  # this power of two and its reciprocal are both ordinary floats


def weighted_pseudo_trials(trials: ArrayLike, *, variance: str = "residual") -> Array:
    """Replace each trial by `weighted_mean` plus that trial's influence on it.

    A flat trial becomes the estimate, and the others are moved apart so that the usual
    standard error over all trials is still right.
    """
    data = as_trials(trials, "trials", "weighted_mean", 1)
    fit = fit_weights(data, variance)
    n, n_channels, n_times = data.shape
    counts = n - fit.flat.sum(axis=1)
    if n > 1 and (counts == 1).any():
        warn(
            "one trial, so no error",
            f"{(counts == 1).sum()} channel(s) have one trial that is not flat, which shows no "
            "spread. Their error comes out as zero; do not report it.",
        )
    pseudo = np.empty(data.shape, data.dtype)

    def fill(channel: int) -> None:
        estimate, count = fit.means[channel], counts[channel]
        used = slice(None) if count == n else ~fit.flat[channel]
        if count < n or n == 1:
            pseudo[:, channel] = estimate
        if count > 1:
            unit = _power_of_two_near_peak(data[used, channel])  # so that no square overflows
            rows = np.multiply(data[used, channel], 1 / unit, dtype=float)
            values = _influence(rows, fit.shares[channel, used], variance == "residual")
            values *= spread_factor(count, n)
            values += estimate / unit - values.mean(axis=0)
            values *= unit
            pseudo[used, channel] = values

    with single_threaded_blas():
        _kernels.runtime.for_each(fill, n_channels, _NS_PER_VALUE * n * n_times)
    return pseudo


def weighted_degrees_of_freedom(
    average: AverageFunction, n: int, *, single_sample: bool = False
) -> float:
    """The degrees of freedom for a t interval from n pseudo-trials."""
    return (n - 1) * (_SINGLE_SAMPLE_FREEDOM if single_sample else 1)


def _power_of_two_near_peak(rows: Array) -> float:
    exponent = math.frexp(max(rows.max(), -rows.min()))[1]
    return 2.0 ** min(max(exponent, -_MAX_EXPONENT), _MAX_EXPONENT)


def _influence(rows: Array, shares: Array, about_the_mean: bool) -> Array:
    """One channel's influences, as (trials, times), up to a waveform that they all share.

    With the weights held fixed, leaving trial i out moves the estimate by h r / (1 - h), where
    h is its share and r its residual. It also moves the plain mean, about which the other
    trials' variances were taken, and so their weights.
    """
    pulls = rows - shares @ rows
    pulls *= shares[:, None]
    rest = 1 - shares
    # Where one trial has nearly all the weight, its residual and 1 - h are lost to rounding.
    top = shares.argmax()
    others = np.maximum(shares, np.finfo(float).tiny)
    others[top] = 0
    rest[top] = others.sum()
    pulls[top] = rest[top] * shares[top] * (rows[top] - others / rest[top] @ rows)

    factors = (len(rows) - 1) / rest
    if not about_the_mean:
        return factors[:, None] * pulls
    errors = rows - rows.mean(axis=0)
    errors -= errors.mean(axis=1, keepdims=True)
    gains = 2 * reciprocal(np.einsum("it,it->i", errors, errors))
    # J, the derivative of the estimate by the plain mean, is errors.T @ (gains * pulls). In
    # errors @ J, a trial's own weight adds 2 h r, which is taken out since it leaves with it.
    if len(rows) > rows.shape[1]:
        return errors @ ((errors.T * gains) @ pulls) + (factors - 2)[:, None] * pulls
    mixing = errors @ errors.T * gains  # the cheaper order, where trials are fewer than samples
    np.fill_diagonal(mixing, factors)
    return mixing @ pulls
