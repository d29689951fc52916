"""Quantiles of a column's mean when the entries of a (trials, positions) matrix are shuffled."""

import numpy as np

from .. import _kernels
from .._core.types import Array

_BUFFER_VALUES = 1 << 20
_BINS = 4096
_FEWEST_TO_SELECT = 1000  # means. With fewer, or with a wider tail, the two tails may meet.
_WIDEST_TAIL = 0.4
# Screening writes the permutations down, in at most 100 MB, and sums them in 16 bits.
_MOST_SCREENED_ADDITIONS = 1 << 31
_MOST_SCREENED_TRIALS = 8192


def sampled_quantiles(
    details: Array, trials: Array, tail: float, n_permutations: int, seed: int
) -> Array:
    """Return (channels, 2) from some trials of details (channels, trials, positions)."""
    n_channels, _, n_positions = details.shape
    n_means, out = n_permutations * n_positions, np.full((n_channels, 2), np.nan)
    if _suits_screening(len(trials), n_positions, n_permutations, tail):
        permutations = _kernels.permute.Permutations(n_permutations, len(trials), n_positions, seed)
        rank, part = divmod(tail * (n_means - 1), 1)
        tails = _kernels.permute.tail_means(details, trials, permutations, int(rank))
        lower, upper = tails.transpose(1, 2, 0)
        out[:, 0] = lower[0] + part * (lower[1] - lower[0])
        out[:, 1] = upper[1] + part * (upper[0] - upper[1])

    unsolved = np.flatnonzero(np.isnan(out[:, 0]))
    step = max(2, _BUFFER_VALUES // n_means)
    means = np.empty((min(step, len(unsolved)), n_permutations, n_positions))
    for start in range(0, len(unsolved), step):
        channels = unsolved[start : start + step]
        chunk = np.ascontiguousarray(details[np.ix_(channels, trials)])
        _kernels.permute.shuffled_means(chunk, seed, means[: len(chunk)])

        def select(i: int, channels: Array = channels) -> None:
            out[channels[i]] = _both_tails(means[i].reshape(-1), tail)

        _kernels.runtime.for_each(select, len(chunk), 4.0 * n_means)
    return out


def _suits_screening(n_trials: int, n_positions: int, n_permutations: int, tail: float) -> bool:
    return (
        n_permutations * n_positions >= _FEWEST_TO_SELECT
        and tail <= _WIDEST_TAIL
        and n_trials <= _MOST_SCREENED_TRIALS
        and n_trials * max(n_positions, 100) * max(n_permutations, 1000) <= _MOST_SCREENED_ADDITIONS
    )


def _both_tails(values: Array, tail: float) -> tuple[float, float]:
    """``np.quantile(values, [tail, 1 - tail])`` in place, through the vectorised partition."""
    if len(values) < _FEWEST_TO_SELECT or tail > _WIDEST_TAIL:
        return tuple(np.quantile(values, [tail, 1 - tail]))
    whole, part = divmod(tail * (len(values) - 1), 1)
    n = int(whole) + 1
    values.partition(n)
    inner, outer = values[n], values[:n].max()
    low = outer + part * (inner - outer)
    values[n:].partition(len(values) - 2 * n - 1)
    inner, outer = values[-n - 1], values[-n:].min()
    return low, outer + part * (inner - outer)


def computed_quantiles(details: Array, trials: Array, tail: float) -> Array:
    """The same without sampling: convolve the entries' distribution once per trial."""
    n_channels, n_trials, n_positions = len(details), len(trials), details.shape[2]
    n_entries, out = n_trials * n_positions, np.empty((n_channels, 2))
    step = 16

    def solve(task: int) -> None:
        chunk = slice(task * step, (task + 1) * step)
        entries = details[chunk].take(trials, axis=1).reshape(-1, n_entries)
        shares, mean, variance, width, binned = _kernels.permute.bin_entries(
            entries, n_trials, _BINS
        )
        spectrum = np.fft.rfft(shares)
        matters = np.abs(spectrum) > 1e-17 ** (1 / n_trials)
        powered = np.zeros_like(spectrum)
        powered[matters] = spectrum[matters] ** n_trials
        density = np.fft.fftshift(np.fft.irfft(powered), axes=1)
        edges = np.arange(_BINS) - _BINS // 2 + 0.5
        sums = np.array([np.interp([tail, 1 - tail], row, edges) for row in density.cumsum(axis=1)])
        # Undo the spread that binning adds, and allow for drawing without replacement.
        shrink = (
            variance / np.where(binned, binned, 1) * (n_entries - n_trials) / max(n_entries - 1, 1)
        )
        out[chunk] = mean[:, None] + sums * (width * np.sqrt(shrink) / n_trials)[:, None]

    task_ns = min(step, n_channels) * (1e5 + 5 * n_entries)
    _kernels.runtime.for_each(solve, -(-n_channels // step), task_ns)
    return out
