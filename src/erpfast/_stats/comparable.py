"""Peaks and latencies that can be compared, however noisy each side is.

Noise raises a peak and moves a latency, so two sides that differ only in their numbers of trials
would differ in these scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.types import Array
from .design import Design
from .scores import SCORES

JACKKNIFE, MATCHED_NOISE = "jackknife", "matched noise"
N_DRAWS = 32  # of a person's noise. Each is added with both signs.
# A peak's latency and an onset jump between the waves' wiggles, which the jackknife misses.
JACKKNIFED_SCORE = "area_latency"


@dataclass(frozen=True)
class Excerpt:
    """What a score was taken from, so that it can be taken again. All is in the scores' units."""

    score: str
    sign: int
    fraction: float
    times: Array
    wave: Array
    noise: Array  # (draws, times): how the wave might differ in a new session. It may have none.

    def evaluate(self, waves: Array) -> Array:
        """A latency that is not found is NaN."""
        kind = SCORES[self.score]
        values, flags = kind(waves, self.times, self.sign, self.fraction)
        return np.where(flags > 0, np.nan, values) if kind.is_latency else values

    @property
    def noise_level(self) -> float:
        """The RMS about each draw's mean, which neither moves a peak nor biases its height."""
        return float(np.sqrt(self.noise.var(axis=1, dtype=float).mean())) if len(self.noise) else 0

    def with_noise(self, amount: float) -> float:
        """The mean score with so much of its own noise added."""
        waves = self.wave[None]
        if amount and len(self.noise):
            waves = waves + amount * np.concatenate([self.noise, -self.noise])
        scores = self.evaluate(waves)
        found = scores[~np.isnan(scores)]
        return float(found.mean()) if len(found) else np.nan


def jackknifed(excerpts: Sequence[Sequence[Excerpt]], design: Design) -> Array:
    """Score each group's grand averages without each person in turn (Miller et al., 1998).

    The scores are spread out again to stand for the people (Smulders, 2010), so that any test
    takes them as they are. Both arrays are (people, waves). Where a grand average has no score,
    its whole group has NaN.
    """
    first = excerpts[0][0]
    waves = np.array([[np.interp(first.times, e.times, e.wave) for e in row] for row in excerpts])
    values = np.empty(waves.shape[:2])
    for group in np.unique(design.groups):
        members = waves[design.groups == group]
        n_people = len(members)
        without = (members.sum(axis=0) - members) / (n_people - 1)
        scores = first.evaluate(without.reshape(-1, waves.shape[2])).reshape(n_people, -1)
        values[design.groups == group] = n_people * scores.mean(axis=0) - (n_people - 1) * scores
    return values


def with_matched_noise(excerpts: Sequence[Sequence[Excerpt]], design: Design) -> Array:
    """Add people's own noise until every group and wave is as noisy as the noisiest.

    The logarithms of the noise levels are fitted like a score, so a covariate is matched too.
    """
    levels = np.array([[excerpt.noise_level for excerpt in row] for row in excerpts])
    amounts = np.zeros(levels.shape)
    if levels.any():
        levels[levels == 0] = levels.max()  # one trial has no known noise, and is the noisiest
        basis = np.linalg.qr(design.matrix)[0]
        fitted = basis @ (basis.T @ np.log(levels))
        amounts = np.sqrt(np.expm1(2 * (fitted.max() - fitted)))
    pairs = zip(excerpts, amounts, strict=True)
    return np.array([list(map(Excerpt.with_noise, row, of_row)) for row, of_row in pairs])
