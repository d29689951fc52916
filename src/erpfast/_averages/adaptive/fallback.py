"""Stage 5: how much of the weighting to use. On Gaussian trials, nothing beats the plain mean.

A Gaussian's power varies from trial to trial too, and the more so the fewer independent values it
has, as under drift or one strong rhythm. So the tests need the noise's covariance over time. Any
linear summary of a Gaussian is Gaussian, so a few evenly spaced samples, the sketch, will do.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..._core.arrays import reciprocal
from ..._core.types import Array
from . import settings
from .gate import Gated, gate
from .members import Members, relative, typical
from .weights import Weights
from .whitening import Spectra


class Fallback(NamedTuple):
    adaptive_share: Array  # (channels,): of the weighted mean. The plain mean has the rest.
    plain_shares: Array  # (members, channels): equal, but for dead rows and the grossest artifacts

    def blend(self, adaptive: Array, plain: Array) -> Array:
        """For arrays whose second axis is the channels."""
        share = self.adaptive_share.reshape(-1, *[1] * (adaptive.ndim - 2))
        blended = share * adaptive
        blended += (1 - share) * plain
        return blended


def find_fallback(members: Members, gated: Gated, spectra: Spectra, weights: Weights) -> Fallback:
    teachers, size = members.teachers, members.n_teaching
    is_live, teaches = gated.is_live[:size], gated.teaches[:size]
    equal_shares = teachers.shares(is_live)
    robust_shares = teachers.shares((weights.overall * weights.by_band[..., -1])[:size])
    kept = is_live * (1 - equal_shares)  # of a trial's variance, in its residual
    describe = partial(_kernels.sketches.describe, spectra.sketches, teachers.starts)
    plain, plain_power, concentration = describe(equal_shares, kept > 0, as_units=False)
    robust, robust_power, of_units = describe(robust_shares, teaches, as_units=True)

    # The mean squared cosine between two residuals. The higher, the more weights cost by chance.
    n_units = np.count_nonzero(teaches * robust_power, axis=0)
    likeness = ((n_units * of_units - 1) * reciprocal(n_units - 1.0)).clip(*settings.LIKENESS_RANGE)
    odds = likeness / (1 - likeness)
    excess = _excess_dispersion(plain_power, spectra.power[:size], concentration, kept)
    by_dispersion = excess / (excess + settings.CHANCE_COST * odds**3)

    # An artifact in many trials does not raise the dispersion, but it parts the two averages.
    usual = typical(robust_power * gated.inflation[:size], teaches)
    gap = relative(teachers.counts**2 @ np.square(robust - plain).sum(axis=2) / size, usual)
    n_free = np.maximum(kept.sum(axis=0), 1)
    by_chance = settings.CHANCE_GAP * odds**3 * (1 + (settings.FEW_TRIALS / n_free) ** 2)
    by_gap = 1 - 1 / (1 + (gap / (settings.LEAST_GAP + by_chance)) ** 4)

    # Where the noise has few shapes, a Gaussian trial may have many times the median power.
    power = spectra.power * gated.inflation
    ordinary = typical(power, gated.teaches) * (1 + odds) ** 2
    plain_weights = gate(relative(power, ordinary), settings.WIDE_GATE_POWER, gated.is_live)
    # Without residuals to compare, nothing shows that the trials are Gaussian.
    share = np.where(usual > 0, np.maximum(by_dispersion, by_gap), 1)
    return Fallback(share, members.shares(plain_weights))


def _excess_dispersion(
    power: Array, whole_power: Array, concentration: Array, kept: Array
) -> Array:
    """For each channel, how much more the trials' powers surely vary than a Gaussian's would.

    This is Mardia's kurtosis without the inverse covariance, so that the loudest noise counts most.
    """
    is_tested, n_free = concentration > 0, np.maximum(kept.sum(axis=0), 1)
    if not is_tested.any():
        return np.full(len(is_tested), settings.LEAST_EXCESS)
    # A spike may fall between the sketch's samples, but the whole residual's power shows it.
    powers = np.stack([power, whole_power]) * (kept > 0)
    powers *= reciprocal(powers.sum(axis=1, keepdims=True))
    dispersion = np.square(powers).sum(axis=1).max(axis=0)
    expected = np.square(kept).sum(axis=0) * (1 + 2 * concentration) / (n_free * (n_free + 2))
    excess = dispersion * reciprocal(expected) - 1

    n_values = 1 / (concentration - 1 / n_free).clip(*settings.LIKENESS_RANGE)
    n_trials = n_free + 1
    error = np.sqrt(2 / n_trials * (4 / n_values / (n_values + 2) + 2 / n_values / n_trials))
    pooled_error = error[is_tested].mean() / np.sqrt(_count_independent(powers[0][:, is_tested]))
    pooled = excess[is_tested].mean() - settings.ERRORS_FOR_ALL_CHANNELS * pooled_error
    alone = excess - settings.ERRORS_FOR_ONE_CHANNEL * error
    return np.maximum(max(0, pooled), alone) + settings.LEAST_EXCESS


def _count_independent(power: Array) -> float:
    """Channels whose powers rise and fall together give one piece of evidence between them."""
    centred = power - power.mean(axis=0)
    units = centred * reciprocal(np.linalg.norm(centred, axis=0))
    correlation = np.square(units.mean(axis=1)).sum()
    return float(1 / max(correlation**2, 1 / min(power.shape[1], settings.INDEPENDENT_CHANNELS)))
