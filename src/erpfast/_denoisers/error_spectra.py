"""The spectrum of a weighted mean's error, from its trials' residuals.

A trial with the share h moves the mean by about h / (1 - h) of its residual, and the products of
those moves add up to the error's covariance. The low bands have few cosines, so they need every
trial. The high ones have many, and for them a few sums of moves with random signs do as well.
"""

import numpy as np

from .._core.arrays import reciprocal
from .._core.threads import each_chunk
from .._core.types import Array
from .cosine_bands import Bands, dct

_LOW_COSINES = 48
# How many sums stand in for the trials: at least this many, and more for few or many channels.
_FEWEST_SUMS = 16
_FEWEST_ROWS = 512  # sums times channels, for a smooth spectrum
_CHANNELS_PER_SUM = 4  # for a covariance of full rank
_SAMPLES_TO_RANK = 8
_ABOVE_ONE = 1 + 1e-9  # keeps a lone trial's move finite


class ErrorSpectra:
    """Cosine transforms whose squares add up to the squared error of one condition's mean.

    ``shares`` is (trials, channels). The error is that about the mean of ``n_baseline`` samples.
    """

    def __init__(
        self, trials: Array, rows: Array, mean: Array, shares: Array, n_baseline: int
    ) -> None:
        n_trials, (n_channels, n_times) = len(rows), mean.shape
        moves = np.sqrt(1 - 1 / n_trials) * shares.T / (_ABOVE_ONE - shares.T)
        signs = _random_sums(trials, rows)
        cosines = _low_cosines(n_times, n_baseline)
        n_low = cosines.shape[1]
        self.low = np.empty((n_channels, n_trials, n_low))
        self.high = np.empty((n_channels, len(signs), n_times - n_low))
        chosen = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows

        def transform(channels: slice) -> None:
            some = trials[chosen, channels].swapaxes(0, 1)
            residuals = np.subtract(some, mean[channels, None], dtype=float, order="C")
            self.low[channels] = residuals @ cosines * moves[channels, :, None]
            self.high[channels] = dct(signs * moves[channels, None] @ residuals)[..., n_low:]

        each_chunk(transform, n_channels, n_trials * n_times)

    def power(self) -> Array:
        """(channels, cosines)."""
        return np.hstack([np.einsum("cik,cik->ck", part, part) for part in (self.low, self.high)])

    def covariance(self, bands: Bands, band: int, colour: Array) -> Array:
        """(channels, channels), summed over one band's cosines, each divided by its ``colour``."""
        span, factors = bands.spans[band], bands.windows[band] / colour
        total = np.zeros((len(self.low), len(self.low)))
        for part, first in (self.low, 0), (self.high, self.low.shape[2]):
            start, stop = max(span.start, first), min(span.stop, first + part.shape[2])
            if start < stop:
                rows = part[..., start - first : stop - first] * factors[start:stop]
                rows = rows.reshape(len(part), -1)
                total += rows @ rows.T
        return total


def _low_cosines(n_times: int, n_baseline: int) -> Array:
    """(times, cosines): the start of the orthonormal transform, less the baseline."""
    frequencies = np.pi / n_times * np.arange(min(_LOW_COSINES, n_times))
    cosines = np.sqrt(2 / n_times) * np.cos(np.outer(np.arange(n_times) + 0.5, frequencies))
    cosines[:, 0] = np.sqrt(1 / n_times)
    cosines[:n_baseline, 0] -= np.sqrt(n_times) / n_baseline
    return cosines


def _random_sums(trials: Array, rows: Array) -> Array:
    """(sums, trials): each trial has a sign in one sum, and zero in the others.

    They go by the rank of a trial's power, so that the order of the trials does not matter.
    """
    n_trials, (_, n_channels, n_times) = len(rows), trials.shape
    n_sums = max(_FEWEST_SUMS, _FEWEST_ROWS // n_channels, n_channels // _CHANNELS_PER_SUM)
    if n_trials <= n_sums:
        return np.eye(n_trials)
    samples = trials[..., :: max(1, n_times // _SAMPLES_TO_RANK)][rows].astype(float)
    # From the middle of the range, which leaves exactly nothing of a flat channel.
    samples -= (samples.max(axis=0) + samples.min(axis=0)) / 2
    power = np.einsum("ict,ict->ic", samples, samples)
    order = np.argsort(power @ reciprocal(power.sum(axis=0)))
    signs = np.zeros((n_sums, n_trials))
    signs[np.arange(n_trials) % n_sums, order] = np.random.default_rng(0).choice([-1, 1], n_trials)
    return signs
