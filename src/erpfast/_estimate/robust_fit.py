"""A robust regression of each channel's trials on a design, and each trial's influence on it.

A first fit shuts out gross artifacts. A second weighs each trial by the noise that is left when the
first is made without it. A trial has one weight on each channel, so a baseline stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._averages.ranked import median
from .._core.arrays import reciprocal
from .._core.types import Array
from .trial_weights import find_live_trials, gate, power_lags, relative_power, usual_power

# The feedback on a waveform grows with its share of the noise, so only the largest few matter.
_N_NOISE_WAVES = 8
_MEDIAN_ERROR = (np.pi / 2) ** 0.5  # over the mean's, for Gaussian trials
_LEAST_FREEDOM = 1e-12  # of 1 - leverage. Less is rounding.


class _LeastSquares(NamedTuple):
    shares: Array  # (channels, terms, trials): the coefficients are shares @ trials
    inflation: Array  # (channels, trials): from a residual to that about the fit without its trial


class _Weights(NamedTuple):
    """Each is (channels, trials). The slopes are those of -log(weight) on a power."""

    values: Array
    slopes: Array  # with a first axis for the power at each lag, about the first fit
    median_slopes: Array  # for the power about the median


class _Feedback(NamedTuple):
    """An error in the first fit or the median moves the weights, and so the second fit.

    Each trial's residual comes back as loadings (channels, trials, waves) on a few waveforms.
    """

    waves: Array  # (channels, waves, times)
    through_fit: Array
    through_median: Array


@dataclass(frozen=True)
class RobustFit:
    trials: Array
    design: Array  # (trials, terms)
    n_intercepts: int
    coefficients: Array  # (channels, terms, times)
    weights: _Weights
    first: _LeastSquares
    second: _LeastSquares

    @property
    def effective_trials(self) -> Array:
        """Kish's count on each channel."""
        return _kish(self.weights.values)

    def degrees_of_freedom(self, term: int) -> Array:
        """Of a term's error on each channel. A few trials far out on a column may carry it."""
        shares = self.second.shares[:, term]
        variances = np.square(shares / np.abs(shares).max()) / self.weights.values
        return np.clip(_kish(variances), 1, len(self.design) - self.design.shape[1])

    def influences(self, term: int) -> _kernels.regression.Rows:
        """How far leaving out each trial moves a term. Their squares add up to its HC3 variance."""
        shares, weights, feedback = self.second.shares[:, term], self.weights.values, self._feedback
        scales = shares * self.second.inflation
        returned = self.first.shares[:, term, :, None] * feedback.through_fit
        if term < self.n_intercepts:  # the median moves all trials alike, which slopes cancel
            in_median = weights / weights.sum(axis=1, keepdims=True)
            returned += in_median[..., None] * feedback.through_median
        loadings = np.concatenate([-scales[..., None] * self.design, returned], axis=2)
        waves = np.concatenate([self.coefficients, feedback.waves], axis=1)
        return _kernels.regression.Rows(self.trials, scales, loadings, waves)

    @cached_property
    def _feedback(self) -> _Feedback:
        loadings, waves = self._largest_noise()
        shares = self.weights.values / self.weights.values.sum(axis=1, keepdims=True)

        def follow(slopes: Array, lag: int) -> Array:
            changes = waves[..., lag:] - waves[..., :-lag] if lag else waves
            moved = _transpose(loadings * (2 * shares * slopes)[..., None]) @ loadings
            return changes @ _transpose(changes) @ moved

        lags = power_lags(self.trials.shape[2])
        through_fit = sum(map(follow, self.weights.slopes, lags))
        by_median = follow(self.weights.median_slopes, 0)
        # Weighted residuals understate the median's error by the feedback, and the first fit
        # follows the median too. Hence the higher powers.
        both = through_fit + _MEDIAN_ERROR * by_median
        through_median = both + both @ both + both @ both @ both - through_fit
        left_out = loadings * self.second.inflation[..., None]
        return _Feedback(waves, left_out @ through_fit, left_out @ through_median)

    def _largest_noise(self) -> tuple[Array, Array]:
        """Loadings and waveforms whose product holds the bulk of the weighted residuals.

        They come from one step of the power method. It starts from a few trials, which are
        chosen by their weights so that the order of the trials does not matter.
        """
        weights, n_waves = self.weights.values, min(_N_NOISE_WAVES, len(self.design))
        ranks = np.linspace(len(self.design) // 4, len(self.design) - 1, n_waves).astype(int)
        chosen = np.argsort(weights, axis=1)[:, ranks]
        start = self.trials[chosen, np.arange(len(chosen))[:, None]]
        start = start - self.design[chosen] @ self.coefficients
        residuals = _residuals(self.trials, self.design, self.coefficients)
        roots = np.sqrt(weights)[..., None]
        basis = np.linalg.qr(roots * residuals.products(start)).Q
        return basis / roots, residuals.sums(_transpose(basis * roots))


def fit_robustly(trials: Array, design: Array, n_intercepts: int) -> RobustFit:
    """Fit real (trials, channels, times) to a design of full rank.

    Its first columns are the intercepts, which add up to 1 in every trial.
    """
    is_live = find_live_trials(trials)
    lags = power_lags(trials.shape[2])
    middle = median(trials)[:, None]
    about_median = _residuals(trials, np.ones((len(trials), 1)), middle)
    (distance,) = about_median.powers(lags[:1])
    first = _solve(design, gate(distance, is_live))

    def coefficients(fit: _LeastSquares) -> Array:
        sums = about_median.sums(fit.shares)
        sums[:, :n_intercepts] += middle
        return sums

    powers = _residuals(trials, design, coefficients(first)).powers(lags)
    weights = _find_weights(powers * first.inflation**2, distance, is_live)
    second = _solve(design, weights.values)
    return RobustFit(trials, design, n_intercepts, coefficients(second), weights, first, second)


def _find_weights(powers: Array, distance: Array, is_live: Array) -> _Weights:
    """A trial is gross if it is far from the median of all trials, and from the first fit.

    The first lets a category of two trials tell which is the artifact. The second spares a
    response that is far above the noise.
    """
    power, changes = np.minimum(powers[0], distance), powers[1:]
    passed = gate(power, is_live)
    usual = len(changes) * usual_power(changes, is_live)
    noise = 1 + relative_power(changes, usual).sum(axis=0)
    gate_slopes = 2 * (1 - passed) * is_live * reciprocal(power)
    by_fit = powers[0] < distance
    slopes = np.concatenate([[gate_slopes * by_fit], reciprocal(usual * noise)])
    return _Weights(passed / noise, slopes, gate_slopes * ~by_fit)


def _solve(design: Array, weights: Array) -> _LeastSquares:
    """By QR, since the weights span too many powers of ten for the normal equations."""
    roots = np.sqrt(weights)[..., None]
    basis, triangle = np.linalg.qr(roots * design)
    freedom = 1 - np.einsum("cij,cij->ci", basis, basis)
    shares = np.linalg.inv(triangle) @ _transpose(basis * roots)
    return _LeastSquares(shares, 1 / np.maximum(freedom, _LEAST_FREEDOM))


def _residuals(trials: Array, design: Array, coefficients: Array) -> _kernels.regression.Rows:
    return _kernels.regression.Rows(trials, 1.0, -design, coefficients)


def _kish(weights: Array) -> Array:
    return weights.sum(axis=1) ** 2 / np.square(weights).sum(axis=1)


def _transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
