"""What the weights of single trials are made of, in a regression and in a table of scores."""

import numpy as np

from .. import _kernels
from .._averages.flat_trials import find_flat_trials
from .._core.arrays import check_finite, reciprocal
from .._core.trial_power import typical_power
from .._core.types import Array

FLAT_WEIGHT = 1e-12  # counts for nothing, but leaves every weighted fit defined
_ORDINARY = 0.25  # the gate's power is relative to this quantile, so most trials may be dirty
_GATE_POWER = 9.0  # three times an ordinary trial's amplitude halves the weight
_GATE_TRIALS = 15  # with fewer, that quantile may be low by chance, and the gate is that much wider
_LARGEST_POWER = 1e60  # relative, so that no weight underflows
_LAG_DIVISORS = (12, 4)  # of the epoch's length


def find_live_trials(trials: Array) -> Array:
    """(channels, trials): false where a channel recorded nothing. NaN is refused.

    A flat trial would pass for the cleanest, and pull every response toward zero.
    """
    _, _, variances, repeats = _kernels.moments.describe(trials, count_repeats=True)
    check_finite(trials, "data", variances)
    return ~find_flat_trials(trials, np.sqrt(variances), repeats)


def power_lags(n_times: int) -> Array:
    """The lags, in samples, over which a residual's changes show its noise. 0 is its own power.

    A residual's own power rests on a few slow waves, and so varies much by chance. Its changes
    over a sample, a twelfth and a quarter of the epoch show muscle, blinks and drift more surely.
    """
    return np.array([0, 1, *(max(1, n_times // part) for part in _LAG_DIVISORS)], np.intp)


def usual_power(power: Array, is_live: Array, quantile: float = 0.5) -> Array:
    """A quantile over the live trials, which are the last axis. That axis is kept."""
    by_row = (power * is_live).reshape(-1, power.shape[-1])
    return typical_power(by_row, quantile).reshape(*power.shape[:-1], 1)


def relative_power(power: Array, usual: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(power * reciprocal(usual), _LARGEST_POWER)


def gate(power: Array, is_live: Array) -> Array:
    """Near 1 for ordinary trials, and near 0 for gross artifacts. Trials are the last axis."""
    limit = _GATE_POWER * max(1, _GATE_TRIALS / power.shape[-1])
    ratio = relative_power(power, limit * usual_power(power, is_live, _ORDINARY))
    return np.where(is_live, 1 / (1 + ratio * ratio), FLAT_WEIGHT)
