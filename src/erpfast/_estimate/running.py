"""A robust average of sweeps that arrive in chunks, kept as weighted sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.types import Array

_LEAST_KNOT_WIDTH = 4  # samples; the power of fewer is mostly chance
_MAX_FEEDBACK = 0.5  # more can only come from the chance of a few sweeps


class Waves(NamedTuple):
    mean: Array  # (channels, times)
    error: Array
    replicates: Array  # (2, channels, times)
    sweep_rms: Array  # (channels,): of a typical sweep about its own mean; 0 if all were flat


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
        largest = np.arange(len(self._groups)), self._groups[..., 0].argmax(axis=1)
        counts, powers = self._groups[largest].T[:2]
        sums = self._sums[largest].swapaxes(0, 1)
        weights, weighted, (squared_weight, cross, squares) = sums[:2], sums[2:4], sums[4:]
        total = weights.sum(axis=0)
        sustained, nudged = self._feedback[largest].T
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, replicates = weighted.sum(axis=0) / total, weighted / weights
            scatter = np.maximum(squares - 2 * mean * cross + mean**2 * squared_weight, 0)
            error = np.sqrt(scatter / (total**2 - squared_weight))
            # Weights that depend on the average sustain a share of its error.
            feedback = np.where(nudged > 0, sustained / nudged, 0).clip(0, _MAX_FEEDBACK)
            is_flat = counts == 0
            levels = self._first_samples[is_flat, None] / self._n_sweeps
        mean[is_flat] = replicates[:, is_flat] = levels
        error[counts < 2] = np.nan
        return Waves(mean, error / (1 - feedback[:, None]), replicates, np.sqrt(powers))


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
