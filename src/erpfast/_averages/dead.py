"""Find the rows that recorded nothing. Weights that favour quiet rows would favour these most.

Every array here has a value for each (channel, trial). No channel is ever dead throughout.
"""

import numpy as np

from .._base.notices import warn
from .._base.types import Array
from .ranked import median

_OTHER_UNIT = 1e8  # the ratio of variances from which two channels cannot share a unit


def quiet_or_stuck(variances: Array, repeats: Array, n_times: int) -> Array:
    """The weighted mean's rule: under a tenth of the channel's median variance."""
    return _or_stuck(variances < _usual(variances) / 10, repeats, n_times)


def silent_or_stuck(trials: Array, variances: Array, repeats: Array) -> Array:
    """Under a hundredth of the usual variance, on the row's channel and on others of its unit.

    The second test spares the good trials of an electrode that is noisy in most. Good trials
    are as quiet as that where most trials are noisy throughout, so it takes one more sign: that
    they are few, or far quieter still, or alone in their trial, or lack the others' response.
    """
    usual = _usual(variances)
    alike = np.maximum(usual, usual.T) <= _OTHER_UNIT * np.minimum(usual, usual.T)
    elsewhere = median(np.where(alike, usual.T, np.nan), 1, nan_policy="omit", keepdims=True)
    quiet = variances < np.minimum(usual, elsewhere) / 100
    if quiet.any():
        lower_third = np.sort(variances, axis=1)[:, [variances.shape[1] // 3]]
        kinds, kind_of = np.unique(alike, axis=0, return_inverse=True)
        in_trial = np.array([median(variances[kind]) for kind in kinds])[kind_of.ravel()]
        sure = variances < np.maximum(np.maximum(lower_third, in_trial), usual / 100) / 100
        if (quiet & ~sure).any() and not _lack_the_response(trials, variances, quiet, ~sure):
            warn(
                f"{(quiet & ~sure).any(axis=0).sum()} of {len(trials)} trials are over ten times "
                "quieter than the rest, and get nearly all the weight. If they are dead and not "
                "clean, drop them."
            )
            quiet &= sure
    return _or_stuck(quiet, repeats, trials.shape[2])


def _lack_the_response(trials: Array, variances: Array, quiet: Array, doubtful: Array) -> bool:
    """Whether the loud rows clearly share more power than the quiet ones have at all."""
    excess = np.zeros(len(trials))
    for c in np.flatnonzero((quiet & doubtful).any(axis=1)):
        loud = trials[~quiet[c], c].astype(float)
        loud -= loud.mean(axis=1, keepdims=True)
        shared = (loud * (loud.sum(axis=0) - loud)).mean(axis=1) / max(1, len(loud) - 1)
        excess[~quiet[c]] += (shared - variances[c, quiet[c]].mean()) / variances[c].mean()
    excess = excess[excess != 0]
    return len(excess) > 2 and bool(excess.mean() > 3 * excess.std() * (2 / len(excess)) ** 0.5)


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
