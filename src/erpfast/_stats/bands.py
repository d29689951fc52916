"""Bands around a waveform, which hold the truth at any one sample or at all samples at once."""

import numpy as np

from .._core.arrays import reciprocal
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .intervals import CONFIDENCE, TAIL, critical_t, two_sided_p
from .resampling import SamplingDistribution

BANDS = ("pointwise", "simultaneous")
_FLIPS = 1000


def half_width(
    distribution: SamplingDistribution, weights: Array, band: str, rng: np.random.Generator
) -> Array:
    """Half the height of a 95% band around the groups' weighted sum."""
    error, freedom = distribution.standard_error(weights)
    tail = TAIL if band == "pointwise" else _simultaneous_tail(distribution, weights, rng)
    return critical_t(freedom, tail) * error


def _simultaneous_tail(
    distribution: SamplingDistribution, weights: Array, rng: np.random.Generator
) -> float:
    """The chance to allow on each side of each sample, so that 95% of whole waves are held.

    It comes from the largest t over the epoch, when the trials' residuals get random signs. The
    largest z would give too narrow a band, since the errors are themselves uncertain.
    """
    if (
        distribution.pseudo_trials is None
    ):  # refits leave no residuals, so Bonferroni's bound must do
        return TAIL / distribution.drawn(weights).shape[1]
    groups = [
        np.nan_to_num(weights[group] * distribution.pseudo_trials[group], posinf=0, neginf=0)
        for group in np.flatnonzero(weights)
    ]
    if min(map(len, groups)) < 2:
        return TAIL
    means, variances, usual = [], [], []
    with single_threaded_blas():
        for residuals in groups:
            n, squares = len(residuals), np.square(residuals).mean(axis=0)
            means.append(rng.choice([-1 / n, 1 / n], (_FLIPS, n)) @ residuals)
            variances.append((squares - means[-1] ** 2) / (n - 1))
            usual.append(squares.mean() / (n - 1))
    t = np.abs(sum(means)) * np.sqrt(reciprocal(np.sum(variances, axis=0)))
    if not t.any():
        return TAIL
    shares = np.divide(usual, sum(usual))
    freedom = 1 / np.sum(shares**2 / [len(residuals) - 1 for residuals in groups])
    tail = two_sided_p(np.quantile(t.max(axis=1), CONFIDENCE), freedom) / 2
    return float(np.clip(tail, TAIL / t.shape[1], TAIL))
