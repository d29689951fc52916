"""Regularised SOBI (Lemm et al.): separate sources after pulling each trial toward the mean."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.checks import check_channel_count, check_count, check_number, generator
from .._core.errors import TooFewTrials
from .._core.flags import warn
from .._core.types import Array, Seed
from .conditions import ConditionMoments, Summary, stratified_folds
from .spatial import SpatialDenoiser
from .whitening import Whitening, inverse_root

PATH = np.r_[np.arange(20) / 20, 0.99]
_FOLDS = 5
_MAX_LAGS = 200
_MAX_CHANNELS = 512
_MAX_SWEEPS = 2000
_SEARCH_SLACK = 5  # ranking the values of λ does not need the last small rotations


class Covariances(NamedTuple):
    """Whitened covariances by lag. At any λ, those of the trials are mean + (1 − λ)² residual."""

    mean: Array
    residual: Array

    def snr(self, filters: Array) -> Array:
        signal, noise = (np.sum(filters @ part[0] * filters, axis=-1) for part in self)
        return signal / np.maximum(noise, 1e-14 * signal + 1e-300)


class RegularizedSOBI(SpatialDenoiser):
    """Keep the sources of highest SNR, found by second-order blind identification.

    Each trial is first replaced by ``(1 − λ) trial + λ mean``, which draws the separation
    toward the response. The filters are then applied to the raw trials.

    Parameters
    ----------
    regularization
        λ, from 0 (plain SOBI) to 1. None tries 0, 0.05, ..., 0.95 and 0.99, and takes the
        one whose best source has the highest SNR on held-out trials, over 5 folds.
    lags
        Covariances at lags 1 to ``lags`` samples are diagonalised. At most 200.
    n_components
        How many sources to keep, at most the rank.
    tol
        Rotations stop when the sine of every angle is under this; 5 times this while choosing λ.
    random_state
        Seeds the folds.

    Attributes
    ----------
    filters_, patterns_, n_components_, rank_, flat_
        As for `ERPSUB`.
    snr_ : ndarray
        Each source's SNR on the fitted trials, in falling order.
    regularization_ : float
        The λ used.
    regularizations_, snr_path_ : ndarray
        Each λ tried, and its held-out SNR. Empty if ``regularization`` was given.

    Examples
    --------
    >>> from erpfast import simulate
    >>> model = RegularizedSOBI().fit(simulate.recording().trials)
    >>> model.snr_path_.shape
    (21,)
    """

    def __init__(
        self,
        *,
        regularization: float | None = None,
        lags: int = 12,
        n_components: int = 3,
        tol: float = 1e-4,
        random_state: Seed = 0,
    ) -> None:
        self.regularization = regularization
        self.lags = lags
        self.n_components = n_components
        self.tol = tol
        self.random_state = random_state

    def _fit(self, trials: Array, labels: Array) -> None:
        check_channel_count(trials.shape[1], "RegularizedSOBI", _MAX_CHANNELS)
        hint = f"The trials have {trials.shape[2]} samples."
        lags = check_count("lags", self.lags, 1, min(_MAX_LAGS, trials.shape[2] - 1), hint)
        n_components = check_count("n_components", self.n_components, 1)
        tol = check_number("tol", self.tol, 0, 1, strict=True)
        rng, folds = generator(self.random_state), None
        if self.regularization is None:
            folds = _folds(labels, rng)
        else:
            self.regularization_ = check_number("regularization", self.regularization, 0, 1)
        moments = Moments(trials, labels, folds, lags)

        self.regularizations_, self.snr_path_ = np.empty(0), np.empty(0)
        if folds is not None:
            self.regularizations_ = PATH.copy()
            self.snr_path_ = _held_out_snr(moments, _SEARCH_SLACK * tol)
            # Ties, as with one channel, go to the least regularization whatever the rounding.
            best = self.snr_path_ >= self.snr_path_.max() * (1 - 1e-9)
            self.regularization_ = float(PATH[best.argmax()])

        covariances = moments.covariances(slice(None))
        unmixing, sines = separate(covariances, np.array([self.regularization_]), tol)
        if sines[0] > tol:
            warn(
                "the denoiser did not converge",
                f"RegularizedSOBI did not converge: after {_MAX_SWEEPS} sweeps the largest "
                f"rotation had a sine of {sines[0]:.2g}, and tol={tol:g}. "
                "Raise tol, or use fewer channels.",
            )
        self.snr_ = covariances.snr(unmixing[0])
        self._keep(moments.whitening, unmixing[0], n_components)

    def _chosen_settings(self) -> dict[str, float]:
        return {"regularization": self.regularization_}


class Moments:
    """All that SOBI needs from the trials, for every λ and every set of folds."""

    def __init__(self, trials: Array, labels: Array, folds: Array | None, lags: int) -> None:
        self.summary = Summary(trials, labels, folds)
        self.scatter = self.summary.scatter(trials, lags)
        covariance = self.scatter[:, 0].sum(axis=0) / trials[:, 0].size
        self.whitening = Whitening(covariance, self.summary.magnitude)

    def covariances(self, folds: Array | slice) -> Covariances:
        conditions: ConditionMoments = self.summary.pool(folds)
        lags, n_times = self.scatter.shape[1] - 1, conditions.means.shape[2]

        def of_means(weights: Array) -> Array:
            means = conditions.means * np.sqrt(weights)[:, None, None]
            return _kernels.moments.scatter(means, np.arange(len(means)), lags)

        residual = self.scatter[folds].sum(axis=0) - of_means(conditions.counts)
        parts = (
            of_means(conditions.weights(self.whitening.scale)),
            residual / conditions.counts.sum(),
        )
        n_products = (n_times - np.arange(lags + 1))[:, None, None]
        return Covariances(*(self.whitening.whiten(part / n_products) for part in parts))


def separate(covariances: Covariances, path: Array, tol: float) -> tuple[Array, Array]:
    """Return each λ's filters on the whitened channels, best first, and its last sine."""
    mean, residual = covariances
    shares = (1 - path) ** 2
    roots = np.array([inverse_root(mean[0] + share * residual[0]) for share in shares])
    problems = (
        root @ (mean[1:] + share * residual[1:]) @ root
        for root, share in zip(roots, shares, strict=True)
    )
    shape = (len(path), len(mean) - 1, mean.shape[1])
    rotations, sines = _kernels.jointdiag.diagonalize(problems, shape, tol, _MAX_SWEEPS)
    filters = rotations @ roots
    order = np.argsort(-covariances.snr(filters), axis=1, kind="stable")
    return np.take_along_axis(filters, order[..., None], axis=1), sines


def _folds(labels: Array, rng: "np.random.Generator") -> Array:
    """Each fold needs two trials of one condition, to show its noise."""
    n_folds = min(_FOLDS, int(np.bincount(labels).max()) // 2)
    if n_folds < 2:
        raise TooFewTrials(
            "RegularizedSOBI needs at least 4 trials in one condition to choose regularization; "
            f"got {np.bincount(labels).max()}. Pass a value, such as regularization=0.8."
        )
    return stratified_folds(labels, n_folds, rng)


def _held_out_snr(moments: Moments, tol: float) -> Array:
    folds = np.arange(len(moments.scatter))
    total = np.zeros(len(PATH))
    for fold in folds if moments.whitening.rank else ():
        filters = separate(moments.covariances(folds != fold), PATH, tol)[0]
        total += moments.covariances(folds == fold).snr(filters[:, 0])
    return total / len(folds)
