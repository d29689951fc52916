"""Find the rows that recorded nothing. Weights that favour quiet rows would favour these most.

Every array here has a value for each (channel, trial). No channel is ever dead throughout.
"""

import numpy as np

from .._types import Array
from .ranked import median

_OTHER_UNIT = 1e8  # the ratio of variances from which two channels cannot share a unit


def quiet_or_stuck(variances: Array, repeats: Array, n_times: int) -> Array:
    """The weighted mean's rule: under a tenth of the channel's median variance."""
    return _or_stuck(variances < _usual(variances) / 10, repeats, n_times)


def silent_or_stuck(variances: Array, repeats: Array, n_times: int) -> Array:
    """Under a hundredth of the usual variance, on the row's channel and on others of its unit.

    The second test spares the good trials of an electrode that is noisy in most.
    """
    usual = _usual(variances)
    alike = np.maximum(usual, usual.T) <= _OTHER_UNIT * np.minimum(usual, usual.T)
    elsewhere = median(np.where(alike, usual.T, np.nan), 1, nan_policy="omit", keepdims=True)
    return _or_stuck(variances < np.minimum(usual, elsewhere) / 100, repeats, n_times)


def _usual(variances: Array) -> Array:
    """Flat trials stay out of the median, or a channel that is mostly flat would keep them."""
    n = variances.shape[1]
    n_flat = np.minimum((variances == 0).sum(axis=1, keepdims=True), n - 1)
    middle = np.hstack([(n + n_flat - 1) // 2, (n + n_flat) // 2])
    return np.take_along_axis(np.sort(variances, axis=1), middle, 1).mean(axis=1, keepdims=True)


def _or_stuck(quiet: Array, repeats: Array, n_times: int) -> Array:
    """Add the rows that hold one value for most of their length, unless all rows are coarse."""
    stuck = (repeats >= n_times / 2) & (repeats.min(axis=1, keepdims=True) < n_times / 4)
    dead = quiet | stuck
    return np.where(dead.all(axis=1, keepdims=True), stuck, dead)
