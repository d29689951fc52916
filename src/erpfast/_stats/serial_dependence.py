"""How far to raise the bar for a response, when neighbouring sweeps may be alike.

A pulse or a rhythm that keeps time with the stimulus adds up over sweeps as a response does, but
it also makes their residuals resemble each other. Such resemblance lasts for longer than can be
measured, so the allowance is a rule of thumb, which bench/running.py checks.
"""

import math

import numpy as np

from .._core.types import Array

_SLOW_FEATURES = 8  # faster ones lose their phase from sweep to sweep, and only dilute the test
_LAGS = 4  # a heartbeat spans up to so many slow stimuli
# The largest of the lags' z scores is about 1 by chance, and over 2.25 once in 20. Many sweeps
# would show any dependence that matters, so more is put down to chance as their number grows.
_CHANCE_Z = 1.0, 2.25
_SWEEPS_AT_LEAST_CHANCE = 128
_CANCELLING_Z = -1.5  # below it, sweeps alternate, as with hum or a stimulus of changing polarity
_INFLATION_PER_Z = 10.0  # over the root of the number of sweeps, which makes z a correlation
_UNTESTED_SWEEPS = 6  # dependence cannot show in a few sweeps, so this many do not count


def variance_inflation(features: Array, weights: Array, n_sweeps: float) -> float:
    """The factor on the variance of a sum, from weighted (batches, features) in their order."""
    residuals = features[:, :_SLOW_FEATURES]
    residuals = residuals - np.outer(weights / weights.sum(), residuals.sum(axis=0))
    z = lag_z_scores(residuals)
    chance = np.clip(math.sqrt(n_sweeps / _SWEEPS_AT_LEAST_CHANCE), *_CHANCE_Z)
    excess = z.max() - chance - 2 * max(0, _CANCELLING_Z - z.min())
    return 1 + _UNTESTED_SWEEPS / n_sweeps + _INFLATION_PER_Z * max(0, excess) / math.sqrt(n_sweeps)


def lag_z_scores(residuals: Array) -> Array:
    """How alike the whitened rows' directions are at each lag, against rows in a random order."""
    n_rows, sizes = len(residuals), np.linalg.norm(residuals, axis=0)
    if n_rows <= _LAGS + 1 or not sizes.any():
        return np.zeros(1)
    scaled = residuals[:, sizes > 0] / sizes[sizes > 0]
    scatter = scaled.T @ scaled + np.eye(scaled.shape[1]) * _SLOW_FEATURES / n_rows
    white = np.linalg.solve(np.linalg.cholesky(scatter), scaled.T).T
    lengths = np.linalg.norm(white, axis=1, keepdims=True)
    directions = white / np.where(lengths > 0, lengths, 1)
    likeness = directions @ directions.T
    pairs = likeness[np.triu_indices(n_rows, 1)]
    mean, spread = pairs.mean(), pairs.std()
    if not spread:
        return np.zeros(1)
    neighbours = (likeness.diagonal(lag) for lag in range(1, _LAGS + 1))
    return np.array(
        [(lagged.mean() - mean) * math.sqrt(len(lagged)) / spread for lagged in neighbours]
    )
