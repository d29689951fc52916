"""A robust average of sweeps that arrive in chunks, kept as weighted sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.types import Array

_LEAST_KNOT_WIDTH = 4  # samples; the power of fewer is mostly chance
_MAX_FEEDBACK = 0.5  # more can only come from the chance of a few sweeps
# As its variance rises over these multiples of the plain mean's, the weighted mean gives way.
_PLAIN_RATIOS = 0.8, 1.1


class Waves(NamedTuple):
    mean: Array  # (channels, times)
    error: Array
    replicates: Array  # (2, channels, times)
    sweep_rms: Array  # (channels,): of a typical sweep about its own mean; 0 if all were flat
    louder_share: Array  # (channels,): of the sweeps, those left out for being far larger


class WeightedSums:
    """Each channel is weighted by itself. The kernel's docstrings give the arrays' layout."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        kernel = _kernels.running
        self._n_sweeps = 0
        self._knots = knot_matrices(n_times)
        self._groups = np.zeros((n_channels, kernel.N_GROUPS, kernel.N_GROUP_FIELDS))
        self._sums = np.zeros((n_channels, kernel.N_GROUPS, kernel.N_SUMS, n_times))
        self._feedback = np.zeros((n_channels, kernel.N_GROUPS, 2))
        self._first_samples = np.zeros(n_channels)  # their sum, for a channel that is always flat

    def add(self, chunk: Array, n_sweeps: int) -> None:
        """Add the first sweeps of (channels, sweeps, times)."""
        _kernels.running.add_to_average(
            chunk, n_sweeps, self._n_sweeps, self._knots, self._groups, self._sums, self._feedback
        )
        self._first_samples += chunk[:, :n_sweeps, 0].sum(axis=1)
        self._n_sweeps += n_sweeps

    def waves(self) -> Waves:
        """The average of each channel's largest group of sweeps."""
        all_counts, all_powers = self._groups[..., 0], self._groups[..., 1]
        largest = np.arange(len(self._groups)), all_counts.argmax(axis=1)
        counts, powers = all_counts[largest], all_powers[largest]
        sums = self._sums[largest].swapaxes(0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            weighted = _weighted_average(sums[:7], *self._feedback[largest].T)
            plain = _plain_average(sums[7:])
            # Under steady noise weights only cost, and then the plain mean has the smaller error.
            ratio = np.square(weighted[1]).sum(axis=1) / np.square(plain[1]).sum(axis=1)
            share = np.interp(ratio, _PLAIN_RATIOS, (0, 1))[:, None]
            mean, error, replicates = (
                np.where(share > 0, w + share * (p - w), w)
                for w, p in zip(weighted, plain, strict=True)
            )
            is_flat = counts == 0
            levels = self._first_samples[is_flat, None] / self._n_sweeps
        mean[is_flat] = replicates[:, is_flat] = levels
        error[counts < 2] = np.nan
        n_louder = np.sum(all_counts, axis=1, where=all_powers > powers[:, None])
        return Waves(mean, error, replicates, np.sqrt(powers), n_louder / max(1, self._n_sweeps))


def _weighted_average(sums: Array, sustained: Array, nudged: Array) -> tuple[Array, Array, Array]:
    """The mean, its error and the replicates."""
    weights, weighted, (squared_weight, cross, squares) = sums[:2], sums[2:4], sums[4:]
    total = weights.sum(axis=0)
    mean = weighted.sum(axis=0) / total
    scatter = np.maximum(squares - 2 * mean * cross + mean**2 * squared_weight, 0)
    error = np.sqrt(scatter / (total**2 - squared_weight))
    # Weights that depend on the average sustain a share of its error.
    feedback = np.where(nudged > 0, sustained / nudged, 0).clip(0, _MAX_FEEDBACK)
    return mean, error / (1 - feedback[:, None]), weighted / weights


def _plain_average(sums: Array) -> tuple[Array, Array, Array]:
    """The same without weights."""
    halves, squares, counts = sums[:2], sums[2], sums[3].T[:2, :, None]
    n_sweeps = counts.sum(axis=0)
    mean = halves.sum(axis=0) / n_sweeps
    error = np.sqrt(np.maximum(squares / n_sweeps - mean**2, 0) / (n_sweeps - 1))
    return mean, error, halves / counts


def knot_matrices(n_times: int) -> Array:
    """Overlapping triangles, scaled to average the samples at each knot and to interpolate back."""
    kernel = _kernels.running
    knots, spacing = np.linspace(0, n_times - 1, kernel.N_KNOTS, retstep=True)
    distances = np.abs(np.arange(n_times) - knots[:, None])
    triangles = np.maximum(1 - distances / max(float(spacing), _LEAST_KNOT_WIDTH), 0)
    matrices = np.zeros((2, kernel.N_KNOTS, kernel.padded_length(n_times)))
    matrices[0, :, :n_times] = triangles / triangles.sum(axis=1, keepdims=True)
    matrices[1, :, :n_times] = triangles / triangles.sum(axis=0)
    return matrices
