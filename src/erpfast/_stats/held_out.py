"""Judge estimates from some trials against the clean ones among the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._averages.ranked import median
from .._core.arrays import reciprocal
from .._core.types import Array

N_SUBSETS = 40
_DETECTION_Z = 4  # how far trials must resemble each other beyond chance, to show a response
_TRIALS_FOR_CHANCE = 500  # pairs of more would only cost time
_Z_95 = 1.96
_WIDEST_INTERVAL = 50  # as the logarithm of a factor, so that it does not overflow


class Errors(NamedTuple):
    squared: Array  # for each subset, less the reference's own noise
    amplitude: float  # the share of the response kept
    bias: Array  # (conditions, values)


@dataclass(frozen=True)
class HeldOut:
    """Subsets of each condition's trials, and for each the mean of the other, clean trials."""

    subsets: tuple[Array, ...]  # for each condition, (subsets, trials)
    references: Array  # (subsets, conditions, channels, times)
    is_judged: Array  # (subsets, conditions, channels, 1): where enough clean trials are left
    noise: Array  # for each subset, the references' own squared error
    overlap: float  # between the references and the clean means of the subsets
    # For each condition, (trials, values): trials whose mean and spread are the clean mean's.
    stand_ins: tuple[Array, ...]

    @classmethod
    def of(
        cls, trials: Sequence[Array], is_clean: Sequence[Array], n: int, rng: np.random.Generator
    ) -> HeldOut:
        """For each condition: (trials, channels, times), and which (trials, channels) are clean."""
        subsets = tuple(_balanced_subsets(len(x), n, rng) for x in trials)
        references, is_judged, stand_ins = [], [], []
        noise, overlap = np.zeros(N_SUBSETS), 0.0
        for x, clean, chosen in zip(trials, is_clean, subsets, strict=True):
            inside = np.zeros((N_SUBSETS, len(x)))
            np.put_along_axis(inside, chosen, 1, axis=1)
            own, n_own, _ = _clean_means(x, clean, inside)
            reference, n_others, squared_error = _clean_means(x, clean, 1 - inside)
            judged = (n_own > 0) & (n_others > 1)
            noise += (judged * squared_error).sum(axis=1)
            overlap += np.vdot(own * judged[..., None], reference)
            references.append(reference)
            is_judged.append(judged[..., None])

            mean = _clean_means(x, clean, np.ones((1, len(x))))[0]
            inflation = clean * reciprocal(clean.mean(axis=0))
            stand_ins.append((mean + inflation[..., None] * (x - mean)).reshape(len(x), -1))
        stacked = np.stack(references, axis=1), np.stack(is_judged, axis=1)
        return cls(subsets, *stacked, noise, overlap, tuple(stand_ins))

    def judge(self, estimates: Array) -> Errors:
        """``estimates`` has the shape of the references."""
        differences = (estimates - self.references) * self.is_judged
        squared = np.square(differences).sum(axis=(1, 2, 3)) - self.noise
        overlap = np.vdot(estimates * self.is_judged, self.references)
        means = np.array([x.mean(axis=0) for x in self.stand_ins])
        bias = estimates.mean(axis=0).reshape(means.shape) - means
        return Errors(squared, float(overlap / self.overlap) if self.overlap else math.nan, bias)

    def gain(self, errors: Errors, plain: Errors) -> tuple[float, float, float]:
        """The plain mean's squared error over the method's, and its 95% interval."""
        if not min(errors.squared.mean(), plain.squared.mean()) > 0:  # lost in the noise
            return math.nan, math.nan, math.nan
        # The ratio varies with the trials averaged, which the subsets share, and with the others.
        ratio = errors.squared.mean() / plain.squared.mean()
        shared = self.subsets[0].shape[1] * np.mean([1 / len(x) for x in self.stand_ins])
        variance = np.var(errors.squared - ratio * plain.squared, ddof=1) * (shared + 1 / N_SUBSETS)
        for x, direction in zip(self.stand_ins, errors.bias - ratio * plain.bias, strict=True):
            variance += 4 * np.var(x @ direction, ddof=1) / len(x)
        factor = math.exp(
            min(_Z_95 * math.sqrt(variance) / errors.squared.mean(), _WIDEST_INTERVAL)
        )
        return 1 / ratio, 1 / ratio / factor, factor / ratio


def is_too_weak(conditions: Sequence[Array]) -> bool:
    """Whether the trials, as (trials, values), resemble each other no more than noise does."""
    power = variance = 0.0
    for x in conditions:
        n, mean = len(x), x.mean(axis=0)
        power += mean @ mean - x.var(axis=0, ddof=1).sum() / n
        # About the mean, one artifact would enter every product.
        residuals = x[:_TRIALS_FOR_CHANCE] - median(x)
        products = (residuals @ residuals.T)[np.triu_indices(len(residuals), 1)]
        variance += 2 * np.mean(products**2) / (n * (n - 1))
    return not power > _DETECTION_Z * math.sqrt(variance)


def _clean_means(x: Array, is_clean: Array, chosen: Array) -> tuple[Array, Array, Array]:
    """For each row of ``chosen``, each channel's mean, count of trials and squared error."""
    kept = x * is_clean[..., None]
    counts = chosen @ is_clean
    means = np.tensordot(chosen, kept, 1) * reciprocal(counts)[..., None]
    squares = chosen @ np.square(kept).sum(axis=2) * reciprocal(counts)
    return means, counts, (squares - np.square(means).sum(axis=2)) * reciprocal(counts - 1)


def _balanced_subsets(n_trials: int, n: int, rng: np.random.Generator) -> Array:
    """Subsets that use every trial about equally often."""
    per_shuffle = n_trials // n
    n_shuffles = -(-N_SUBSETS // per_shuffle)
    shuffles = [rng.permutation(n_trials)[: per_shuffle * n] for _ in range(n_shuffles)]
    return np.sort(np.concatenate(shuffles).reshape(-1, n)[:N_SUBSETS], axis=1)
