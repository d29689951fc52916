"""Quantiles of a column's mean when the entries of a (trials, positions) matrix are shuffled."""

import numpy as np

from .. import _kernels
from .._core.types import Array

_BUFFER_VALUES = 1 << 20
_BINS = 4096


def sampled_quantiles(details: Array, tail: float, n_permutations: int, seed: int) -> Array:
    """Return (channels, 2) from details (channels, trials, positions), by drawing permutations."""
    n_channels, _, n_positions = details.shape
    step = min(n_channels, max(2, _BUFFER_VALUES // (n_permutations * n_positions)))
    means, out = np.empty((step, n_permutations, n_positions)), np.empty((n_channels, 2))
    for start in range(0, n_channels, step):
        chunk = details[start : start + step]
        _kernels.permute.shuffled_means(chunk, seed, means[: len(chunk)])

        def select(i: int, start: int = start) -> None:
            out[start + i] = _both_tails(means[i].reshape(-1), tail)

        _kernels.runtime.for_each(select, len(chunk), 4.0 * means[0].size)
    return out


def _both_tails(values: Array, tail: float) -> tuple[float, float]:
    """``np.quantile(values, [tail, 1 - tail])`` in place, through the vectorised partition."""
    if len(values) < 1000 or tail > 0.4:
        return tuple(np.quantile(values, [tail, 1 - tail]))
    whole, part = divmod(tail * (len(values) - 1), 1)
    n = int(whole) + 1
    values.partition(n)
    inner, outer = values[n], values[:n].max()
    low = outer + part * (inner - outer)
    values[n:].partition(len(values) - 2 * n - 1)
    inner, outer = values[-n - 1], values[-n:].min()
    return low, outer + part * (inner - outer)


def computed_quantiles(details: Array, tail: float) -> Array:
    """The same without sampling: convolve the entries' distribution once per trial."""
    n_channels, n_trials, n_positions = details.shape
    n_entries, out = n_trials * n_positions, np.empty((n_channels, 2))
    step = 16

    def solve(task: int) -> None:
        chunk = slice(task * step, (task + 1) * step)
        entries = details[chunk].reshape(-1, n_entries)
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
