"""How large each trial is on each channel: the one pass that every check for artifacts shares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .arrays import reciprocal
from .types import Array


@dataclass(frozen=True)
class TrialPower:
    """Each array is (channels, trials). A row with a NaN in it counts as flat."""

    variances: Array
    offsets: Array
    is_finite: Array

    @classmethod
    def of(cls, trials: Array, about: Array | None = None) -> TrialPower:
        """For real trials, or for their residuals about a (channels, times) waveform."""
        centre = None if about is None else np.ascontiguousarray(about, float)
        _, offsets, variances, _ = _kernels.moments.describe(trials, about=centre)
        finite = np.isfinite(variances)
        return cls(np.where(finite, variances, 0), np.where(finite, offsets, 0), finite)

    def take(self, channels: Array, rows: Array) -> TrialPower:
        chosen = np.ix_(channels, rows)
        return TrialPower(self.variances[chosen], self.offsets[chosen], self.is_finite[chosen])

    @property
    def power(self) -> Array:
        """The mean square about the channel's usual level."""
        middle = self.offsets.shape[1] // 2
        level = np.partition(self.offsets, middle, axis=1)[:, [middle]]
        with np.errstate(over="ignore"):
            return self.variances + (self.offsets - level) ** 2

    def relative_power(self, quantile: float) -> Array:
        """Each row's power over that quantile of its channel's."""
        power = self.power
        return power * reciprocal(typical_power(power, quantile))[:, None]


def typical_power(power: Array, quantile: float) -> Array:
    """A quantile of each channel's row of powers, without the flat trials."""
    n_trials = power.shape[1]
    n_flat = np.minimum((power == 0).sum(axis=1), n_trials - 1)
    place = n_flat + (quantile * (n_trials - 1 - n_flat)).astype(int)
    return np.sort(power, axis=1)[np.arange(len(power)), place]
