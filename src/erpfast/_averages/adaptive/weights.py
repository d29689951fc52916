"""Stage 4: a weight for each member, channel, band and moment, as a product of three factors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _kernels
from ..._core.arrays import reciprocal
from ..._core.types import Array
from . import settings
from .gate import Gated
from .grid import Grid
from .members import falling, typical
from .whitening import BandPower, Space, Spectra

_SOFTNESS = 30  # of the floor at zero under the excess variance


@dataclass(frozen=True)
class Weights:
    by_band: Array  # (members, channels, bands)
    by_moment: Array  # (members, channels, knots)
    shared: Array  # (members, bands, knots), by all channels

    @property
    def fast(self) -> Array:
        """(members, channels, knots)."""
        knots = self.by_band[..., -1:] * self.by_moment
        knots *= self.shared[:, None, -1]
        return knots

    @cached_property
    def overall(self) -> Array:
        """(members, channels): the lowest band's, which holds most of an ERP, over the epoch."""
        return self.by_band[..., 0] * (self.by_moment @ self.shared[:, 0, :, None])[..., 0]


def find_weights(
    signals: Array, spectra: Spectra, power: BandPower, space: Space, gated: Gated, grid: Grid
) -> Weights:
    kernel, teaches = _kernels.reweight, gated.teaches[..., None]
    lowest, middle, fast = settings.BAND_SHARES
    shares = np.array([lowest, *[middle] * (len(grid.sizes) - 2), fast])
    shares /= shares.sum()

    own = power.relative
    by_band = falling(
        own, settings.OWN_BAND, strength(own, teaches, grid.sizes, settings.OWN_BAND_EVIDENCE)
    )
    by_band *= falling(own, settings.OUTLIER)
    by_band[..., 0] *= gated.gate
    by_band[..., 1:] *= gated.wide_gate[..., None]

    local, whole = kernel.local_power(signals, grid.band_edges, grid.pooling, spectra.steps)
    usual = typical(whole * gated.inflation[..., None], teaches)
    factors = gated.inflation[..., None] * reciprocal(usual)
    over_bands, over_channels = kernel.pool(local, factors, settings.CAP, shares)

    in_trial = (own * settings.CAP / (own + settings.CAP) @ shares)[..., None]
    locality = settings.OWN_MOMENT_LOCALITY
    evidence = strength(in_trial, teaches, grid.sizes.sum(), settings.OWN_MOMENT_EVIDENCE)
    over_bands *= locality
    over_bands += (1 - locality) * in_trial
    by_moment = falling(over_bands, settings.OWN_MOMENT, evidence)

    # One channel has no others to learn from, and channels that move together count as one.
    over_channels *= (1 - space.freedom**-0.5) / max(1, np.count_nonzero(usual.any(axis=1)))
    here, in_band, at_moment = settings.ALL_CHANNELS_SHARES
    pooled = here * over_channels + in_band * over_channels.mean(axis=2, keepdims=True)
    pooled += at_moment * (shares @ over_channels)[:, None]
    return Weights(by_band, by_moment, falling(pooled, settings.ALL_CHANNELS))


def strength(
    power: Array, teaches: Array, n_values: Array | float, constants: tuple[float, float, float]
) -> Array:
    """How far the trials truly differ in a power: near 0 if only by chance, and at most 1.

    Weights that follow chance differences only add noise. The constants are the variance of the
    logarithm that chance gives, times the number of values; the excess over it at which the
    strength is halfway; and the least strength.
    """
    chance, halfway, least = constants
    floor, ceiling = settings.LOG_POWER_RANGE
    logarithms = np.log(np.minimum(power + floor, ceiling).astype(np.float32)) * teaches
    count = np.maximum(teaches.sum(axis=0), 2)
    mean = logarithms.sum(axis=0, dtype=float) / count
    variance = (np.square(logarithms, dtype=float).sum(axis=0) - count * mean**2) / (count - 1)
    excess = np.logaddexp(0, _SOFTNESS * (variance - chance / n_values)) / _SOFTNESS
    return (least * halfway + excess) / (halfway + excess)
