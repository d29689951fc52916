"""The one bootstrap: trials are drawn with replacement within each condition.

The mean of drawn pseudo-trials stands for the estimate from those trials, so that a batch of
bootstraps is one matrix product. An estimator without pseudo-trials is repeated in full.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.progress import progress
from .._core.threads import single_threaded_blas
from .._core.types import Array

MAX_BOOTSTRAPS = 100_000
_BATCH = 250  # fixed, so that the draws depend on the seed alone


@dataclass(frozen=True)
class SamplingDistribution:
    """How the waveforms of some independent groups of trials would vary in a new session."""

    degrees_of_freedom: Array  # for each group
    pseudo_trials: tuple[Array, ...] | None = None  # for each group, (trials, samples), centred
    bootstraps: Array | None = None  # (groups, bootstraps, samples), less the estimate

    def of_samples(self, samples: Array) -> SamplingDistribution:
        return self._map(lambda waves: waves[..., samples])

    def of_mean(self) -> SamplingDistribution:
        """The distribution of the mean over the samples."""
        return self._map(lambda waves: waves.mean(axis=-1, keepdims=True))

    def drawn(self, weights: Array) -> Array:
        """(bootstraps, samples): how each bootstrap departs from the groups' weighted sum."""
        assert self.bootstraps is not None
        used = np.flatnonzero(weights)  # so that another group's NaN stays out
        return np.asarray(sum(weights[group] * self.bootstraps[group] for group in used))

    def standard_error(self, weights: Array) -> tuple[Array, Array]:
        """At each sample, the error of the groups' weighted sum, and Welch's degrees of freedom."""
        used = np.flatnonzero(weights)
        freedom = self.degrees_of_freedom[used, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.pseudo_trials is not None:
                groups = [self.pseudo_trials[group] for group in used]
                variances = [np.square(x).sum(axis=0) / (len(x) * (len(x) - 1)) for x in groups]
                parts = weights[used, None] ** 2 * variances
                total = parts.sum(axis=0)
            else:
                # A bootstrap of n trials has (n - 1) / n of the true variance.
                assert self.bootstraps is not None
                correction = np.sqrt(1 + 1 / freedom)[:, None]
                drawn = weights[used, None, None] * correction * self.bootstraps[used]
                parts, total = _variance(drawn), _variance(drawn.sum(axis=0))
            shares = parts / parts.sum(axis=0)
            welch = 1 / (shares**2 / freedom).sum(axis=0)
        return np.sqrt(total), np.where(np.isnan(welch), freedom.min(), welch)

    def _map(self, function: Callable[[Array], Array]) -> SamplingDistribution:
        return SamplingDistribution(
            self.degrees_of_freedom,
            self.pseudo_trials and tuple(map(function, self.pseudo_trials)),
            None if self.bootstraps is None else function(self.bootstraps),
        )


def with_bootstraps(
    distributions: Sequence[SamplingDistribution], n_boot: int, rng: np.random.Generator
) -> list[SamplingDistribution]:
    """Resample the pseudo-trials. The distributions are of the same trials, and share the draws."""
    groups = [
        distribution.pseudo_trials
        for distribution in distributions
        if distribution.pseudo_trials is not None
    ]
    if not groups:
        return list(distributions)
    counts = [len(trials) for trials in groups[0]]
    results = [np.empty((len(counts), n_boot, trials[0].shape[1])) for trials in groups]
    with single_threaded_blas():
        for batch, draws in _draw_trials(counts, n_boot, rng):
            for group, drawn in enumerate(draws):
                shares = _shares(drawn)
                for trials, result in zip(groups, results, strict=True):
                    np.matmul(shares, trials[group], out=result[group, batch])
    return [
        replace(each, bootstraps=result)
        for each, result in zip(distributions, results, strict=True)
    ]


def refit(
    estimate: Callable[[list[Array]], Array],
    counts: Sequence[int],
    n_boot: int,
    rng: np.random.Generator,
) -> Array:
    """Stack what ``estimate`` gives for each bootstrap's places within the groups."""
    results = []
    with progress(n_boot, "Bootstrapping") as advance:
        for _, draws in _draw_trials(counts, n_boot, rng):
            for places in zip(*draws, strict=True):
                results.append(estimate(list(places)))
                advance(1)
    return np.array(results)


def _draw_trials(
    counts: Sequence[int], n_boot: int, rng: np.random.Generator
) -> Iterator[tuple[slice, list[Array]]]:
    """Yield a batch of bootstraps and, for each group, its draws as (bootstraps, trials)."""
    for start in range(0, n_boot, _BATCH):
        size = min(_BATCH, n_boot - start)
        yield slice(start, start + size), [rng.integers(n, size=(size, n)) for n in counts]


def _shares(drawn: Array) -> Array:
    """How much each trial counts in each bootstrap."""
    n_boot, n_trials = drawn.shape
    cells = drawn + n_trials * np.arange(n_boot)[:, None]
    return np.bincount(cells.ravel(), minlength=drawn.size).reshape(drawn.shape) / n_trials


def _variance(drawn: Array) -> Array:
    """Over the last axis but one. One bootstrap gives NaN."""
    squares = np.square(drawn - drawn.mean(axis=-2, keepdims=True)).sum(axis=-2)
    return squares / np.float64(drawn.shape[-2] - 1)
