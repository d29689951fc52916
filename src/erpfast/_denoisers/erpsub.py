"""ERPSUB (Ivannikov et al.): keep the spatial subspace in which the average stands out."""

import numpy as np

from .._core.checks import check_channel_count, check_count, generator
from .._core.flags import warn
from .._core.trial_power import TrialPower
from .._core.types import Array, Seed
from .conditions import ConditionMoments, Summary, stratified_folds
from .spatial import SpatialDenoiser
from .whitening import Whitening, inverse_root

_FOLDS = 5
_MIN_COMPONENTS = 3  # with fewer, a small effect of condition is lost


class ERPSUB(SpatialDenoiser):
    """Project onto the principal components of the whitened average.

    The projector is that of DSS and xDAWN, but the data may be rank-deficient.

    Parameters
    ----------
    n_components
        How many components to keep, at most the rank. None chooses by 5-fold
        cross-validation, and keeps at least 3.
    random_state
        Seeds the folds.

    Attributes
    ----------
    filters_, patterns_ : ndarray
        Shape (rank, channels), best component first.
    n_components_ : int
        How many of them `transform` and `sources` keep.
    rank_ : int
        The rank of the data, judged at float32 precision.
    flat_ : ndarray
        Which channels were flat. They pass through.

    Examples
    --------
    >>> from erpfast import simulate
    >>> trials = simulate.recording().trials
    >>> model = ERPSUB(n_components=2).fit(trials)
    >>> model.rank_, model.sources(trials).shape[:2]
    (16, (60, 2))
    """

    def __init__(self, *, n_components: int | None = None, random_state: Seed = 0) -> None:
        self.n_components = n_components
        self.random_state = random_state

    def _first_pass(self, trials: Array, labels: Array) -> tuple[TrialPower, dict[str, object]]:
        summary = self._summarise(trials, labels)
        return summary.trial_power, {"summary": summary}

    def _summarise(self, trials: Array, labels: Array) -> Summary:
        check_channel_count(trials.shape[1], "ERPSUB")
        rng, folds = generator(self.random_state), None
        if self.n_components is None:
            folds = stratified_folds(labels, min(_FOLDS, len(trials)), rng)
        else:
            check_count("n_components", self.n_components, 1, hint="None chooses from the data.")
        return Summary(trials, labels, folds)

    def _fit(self, trials: Array, labels: Array, summary: Summary | None = None) -> None:
        summary = summary or self._summarise(trials, labels)
        scatter = summary.scatter(trials, 0)[:, 0] / trials[:, 0].size
        whitening = Whitening(scatter.sum(axis=0), summary.magnitude)
        conditions = summary.pool()
        weights = conditions.weights(whitening.scale)

        n_components = self.n_components
        if n_components is None:
            n_components = int(_losses(summary, scatter, whitening, weights).argmin())
            if n_components == 0:
                warn(
                    "the denoiser found no response",
                    "ERPSUB found no response: zeros predicted held-out trials better than any "
                    "component. What it keeps may be noise. Check the events, or use more trials.",
                )
            n_components = max(n_components, _MIN_COMPONENTS)
        self._keep(whitening, _axes(whitening.forward @ conditions.means, weights), n_components)

    def _chosen_settings(self) -> dict[str, float]:
        return {"n_components": max(self.n_components_, 1)}


def _axes(whitened_means: Array, weights: Array) -> Array:
    """The principal axes, in rows, strongest first."""
    moments = sum(w * mean @ mean.T for w, mean in zip(weights, whitened_means, strict=True))
    return np.linalg.eigh(moments)[1].T[::-1]


def _losses(summary: Summary, scatter: Array, whitening: Whitening, weights: Array) -> Array:
    """The error of the filtered training mean against the test mean, for k = 0 to the rank."""
    losses = np.zeros(whitening.rank + 1)
    for fold in range(len(scatter)):
        others = np.arange(len(scatter)) != fold
        train: ConditionMoments = summary.pool(others)
        test: ConditionMoments = summary.pool(~others)
        covariance = whitening.whiten(scatter[others].sum(axis=0))
        root = inverse_root(covariance)
        means = root @ whitening.forward @ train.means
        axes = _axes(means, train.weights(whitening.scale))
        patterns = axes @ root @ covariance @ whitening.backward * whitening.scale
        for c in np.flatnonzero(train.counts * test.counts):
            sources = axes @ means[c]
            overlap = (patterns @ patterns.T) * (sources @ sources.T)
            match = np.einsum("kt,kt->k", patterns * whitening.scale @ test.means[c], sources)
            added = 2 * np.tril(overlap, -1).sum(axis=1) + np.diag(overlap) - 2 * match
            losses[1:] += weights[c] * added.cumsum()
    return losses
