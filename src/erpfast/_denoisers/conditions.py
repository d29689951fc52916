"""Trials summarised by condition and fold, and the weights that let one fit serve all conditions.

A filter fitted to each condition alone shrinks the rarer one more, which makes false
effects. So the conditions share a fit, each weighted by its count over its noise.
"""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import check_finite
from .._core.errors import TooFewTrials
from .._core.trial_power import TrialPower
from .._core.types import Array


def stratified_folds(labels: Array, n_folds: int, rng: "np.random.Generator") -> Array:
    """Deal each condition's trials over the folds, at random, whatever its label."""
    order = rng.permutation(len(labels))
    first_seen = np.unique(labels, return_index=True)[1]
    folds = np.empty(len(labels), np.intp)
    dealt = order[np.argsort(first_seen[labels[order]], kind="stable")]
    folds[dealt] = np.arange(len(labels)) % n_folds
    return folds


def condition_weights(counts: Array, noise: Array) -> Array:
    """Count over noise variance, summing to 1 over the conditions on the first axis."""
    largest = noise.max(axis=0)
    relative = noise / np.where(largest, largest, 1)
    # Identical trials, as a bootstrap of a few can draw, do not show their noise.
    weights = (counts / np.where(relative > 1e-8, relative, 1).T).T
    return weights / weights.sum(axis=0)


class ConditionMoments(NamedTuple):
    counts: Array  # (conditions,)
    means: Array  # (conditions, channels, times), centred
    noise: Array  # (conditions, channels): the variance of the residuals

    def weights(self, scale: Array) -> Array:
        """One weight per condition. ``scale`` brings the channels to one unit."""
        return condition_weights(self.counts, self.noise @ scale**2)


class Summary:
    """One pass over the trials, from which any set of folds can be pooled."""

    def __init__(self, trials: Array, labels: Array, folds: Array | None = None) -> None:
        self.folds = np.zeros_like(labels) if folds is None else folds
        shape = (int(self.folds.max()) + 1, int(labels.max()) + 1)
        if shape[1] == len(labels):
            raise TooFewTrials(
                f"Each of the {len(labels)} trials has its own label, so none shows the noise. "
                "Labels must name conditions; leave them out to fit to all trials as one."
            )
        groups = self.folds * shape[1] + labels
        sums, offsets, variances, _ = _kernels.moments.describe(
            trials, groups=groups, n_groups=shape[0] * shape[1]
        )
        check_finite(trials, "X", variances)
        self.trial_power = TrialPower(variances, offsets, np.isfinite(variances))
        sums -= sums.mean(axis=2, keepdims=True)
        self.magnitude = np.sqrt((offsets**2 + variances).mean(axis=1))
        self.deviation = np.sqrt(variances.mean(axis=1))
        self._counts = np.bincount(groups, minlength=len(sums)).reshape(shape)
        self._sums = sums.reshape(*shape, *trials.shape[1:])
        squares = np.zeros((len(sums), trials.shape[1]))
        np.add.at(squares, groups, variances.T)
        self._squares = squares.reshape(*shape, -1)

    def pool(self, folds: Array | slice = slice(None)) -> ConditionMoments:
        counts = self._counts[folds].sum(axis=0)
        means = self._sums[folds].sum(axis=0) / np.maximum(counts, 1)[:, None, None]
        explained = counts[:, None] * np.einsum("kct,kct->kc", means, means) / means.shape[2]
        residual = np.maximum(self._squares[folds].sum(axis=0) - explained, 0)
        freedom = np.maximum(counts - 1, 0)[:, None]
        pooled = residual.sum(axis=0) / max(freedom.sum(), 1)
        return ConditionMoments(
            counts, means, np.where(freedom, residual / np.maximum(freedom, 1), pooled)
        )

    def scatter(self, trials: Array, lags: int) -> Array:
        """The lagged products of the centred trials, as (folds, lags + 1, channels, channels)."""
        members = (np.flatnonzero(self.folds == fold) for fold in range(len(self._counts)))
        return np.array([_kernels.moments.scatter(trials, fold, lags) for fold in members])
