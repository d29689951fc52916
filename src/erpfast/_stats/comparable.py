"""Peaks and latencies that can be compared, however noisy each side is.

Noise raises a peak and moves a latency, so two sides that differ only in their numbers of trials
would differ in these scores. Waves are (people, cells, samples), and the scores (people, cells).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.types import Array
from .design import Design

Scorer = Callable[[Array], Array]  # from (waves, samples) to scores, with NaN where there is none


def jackknifed(waves: Array, groups: Array, score: Scorer) -> Array:
    """Score each group's grand average without each person in turn (Miller et al., 1998).

    The scores are spread out again to stand for the people (Smulders, 2010), so that any test
    takes them as they are. A grand average without a score leaves its whole group NaN.
    """
    values = np.full(waves.shape[:2], np.nan)
    for group in np.unique(groups):
        members = waves[groups == group]
        if (n := len(members)) > 1:
            without = (members.sum(axis=0) - members) / (n - 1)
            scores = score(without.reshape(-1, waves.shape[2])).reshape(n, -1)
            values[groups == group] = n * scores.mean(axis=0) - (n - 1) * scores
    return values


def noise_level(noise: Array) -> float:
    """The RMS of (draws, samples) about each draw's mean, which moves no peak."""
    return float(np.sqrt(noise.var(axis=1).mean()))


def noise_to_add(levels: Array, design: Design) -> Array:
    """How much of each person's own noise makes every cell as noisy as the noisiest.

    The logarithms of the levels are fitted like a score, so that a covariate is matched too.
    """
    if not (levels > 0).any():
        return np.zeros(levels.shape)
    logarithms = np.log(np.maximum(levels, levels[levels > 0].min()))
    basis = np.linalg.qr(design.matrix)[0]
    fitted = basis @ (basis.T @ logarithms)
    return np.sqrt(np.expm1(2 * (fitted.max() - fitted)))


def with_noise(wave: Array, noise: Array, amount: float, score: Scorer) -> float:
    """The mean score of a wave, over draws of noise that are added with each sign."""
    scores = score(wave + amount * np.concatenate([noise, -noise]))
    found = scores[~np.isnan(scores)]
    return float(found.mean()) if len(found) else np.nan
