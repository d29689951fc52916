"""EASA (Kamel et al.): filter each channel within its prewhitened signal subspace."""

from typing import Self

import numpy as np

from .. import _kernels
from .._core.arrays import as_trials, check_finite
from .._core.checks import check_count, check_number
from .._core.types import Array, ArrayLike
from .base import Denoiser
from .conditions import Summary, condition_weights

_MAX_WINDOW = 2048
_LOADING = 1e-6  # keeps the noise of low-passed data positive definite
_NOISELESS = 1e-24  # noise under this share of the signal's power is rounding


class EASA(Denoiser):
    """Filter each channel in time, by the ensemble-averaging subspace approach.

    The filter suits the average of the fitted trials, and shrinks a weak response.

    Parameters
    ----------
    window
        The length of the embedding in samples, from 2 to 2,048. None means a tenth of the epoch.
        The time to fit grows with its cube, so set it for epochs of thousands of samples.
    mu
        Trades distortion for noise. A component whose power exceeds the noise's by
        a factor of d + 1 gets the gain ``d / (d + mu)``.
    rank
        The most components to keep in a channel. None keeps all that exceed the noise.

    Attributes
    ----------
    filters_ : ndarray
        Shape (channels, window, window): the matrix applied to each stretch of samples.
    ranks_ : ndarray
        The number of components kept in each channel.
    window_ : int
        The window used.

    Examples
    --------
    >>> from erpfast import simulate
    >>> trials = simulate.recording().trials
    >>> EASA().fit(trials).transform(trials.mean(axis=0)).shape == trials.shape[1:]
    True
    """

    _mixes_channels = False

    def __init__(
        self, *, window: int | None = None, mu: float = 1.0, rank: int | None = None
    ) -> None:
        self.window = window
        self.mu = mu
        self.rank = rank

    def fit(
        self, X: ArrayLike, y: ArrayLike | None = None, *, noise: ArrayLike | None = None
    ) -> Self:
        """Fit to X (trials, channels, times), with an optional condition label per trial in y.

        The noise is taken from the residuals, unless ``noise`` holds stimulus-free segments
        as (segments, channels, times), at least one window long.
        """
        import scipy.linalg  # noqa: F401  (loaded now, so that its BLAS is limited too)

        return self._checked_fit(X, y, noise=noise)

    def _fit(self, trials: Array, labels: Array, noise: ArrayLike | None = None) -> None:
        n_times = trials.shape[2]
        window = max(2, round(n_times / 10)) if self.window is None else self.window
        hint = f"The trials have {n_times} samples, and window=None means a tenth of them."
        window = check_count("window", window, 2, min(n_times, _MAX_WINDOW), hint)
        rank = window if self.rank is None else min(check_count("rank", self.rank, 1), window)
        mu = check_number("mu", self.mu, 0)

        kernel = _kernels.subspace
        counts, means, variances = Summary(trials, labels).pool()
        weights = condition_weights(counts, variances)[..., None]
        zeros = np.zeros(trials.shape[1:])
        own = [kernel.autocorrelate(means, np.array([c]), zeros, window) for c in range(len(means))]
        if noise is None:
            per_trial = _residual_noise(trials, labels, means, window)
        else:
            per_trial = _segment_noise(noise, trials.shape[1], window)
        signal = np.sum(weights * own, axis=0)
        error = np.sum(weights * per_trial / counts[:, None, None], axis=0)

        # Flat and noiseless channels pass through.
        clean = error[:, 0] <= _NOISELESS * signal[:, 0]
        unit = np.where(clean, 1, error[:, 0])[:, None]
        signal, error = signal / unit, error / unit
        signal[clean], error[clean] = 0, 0
        error[:, 0] = 1 + _LOADING
        self.filters_, self.ranks_ = kernel.design(signal, error, mu, rank)
        if self.ranks_.min() < 0:
            raise np.linalg.LinAlgError(
                f"LAPACK failed on channel {self.ranks_.argmin()}. Try a window under {window}."
            )
        self.filters_[clean], self.ranks_[clean] = np.eye(window), window
        self.window_ = window

    def _transform(self, trials: Array) -> Array:
        if trials.shape[2] < self.window_:
            raise ValueError(
                f"X has {trials.shape[2]} samples, under the window of {self.window_}. Pass longer "
                "waveforms, or fit with a shorter window."
            )
        return _kernels.subspace.apply(trials, self.filters_)


def _residual_noise(trials: Array, labels: Array, means: Array, window: int) -> Array:
    """One trial's autocorrelation, by condition. A lone trial borrows from the others."""
    sums = np.array(
        [
            _kernels.subspace.autocorrelate(trials, np.flatnonzero(labels == c), mean, window)
            for c, mean in enumerate(means)
        ]
    )
    freedom = np.bincount(labels)[:, None, None] - 1
    return np.where(freedom, sums / np.maximum(freedom, 1), sums.sum(axis=0) / freedom.sum())


def _segment_noise(noise: ArrayLike, n_channels: int, window: int) -> Array:
    segments = as_trials(noise, "noise", "EASA's noise", 1)
    if segments.shape[1] != n_channels or segments.shape[2] < window:
        raise ValueError(
            f"noise needs X's {n_channels} channels and at least window={window} samples; "
            f"got shape {segments.shape}."
        )
    members, zeros = np.arange(len(segments)), np.zeros(segments.shape[1:])
    sums = _kernels.subspace.autocorrelate(segments, members, zeros, window)
    check_finite(segments, "noise", sums)
    return sums / len(segments)
