"""Stage 5: how much of the weighting to use. On Gaussian trials, nothing beats the plain mean.

A Gaussian's power varies from trial to trial too, and the more so the fewer independent values it
has, as under drift or one strong rhythm. So the tests need the noise's covariance over time. Any
linear summary of a Gaussian is Gaussian, so a few evenly spaced samples, the sketch, will do.
"""

from typing import NamedTuple

import numpy as np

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
        return share * adaptive + (1 - share) * plain


def find_fallback(members: Members, gated: Gated, spectra: Spectra, weights: Weights) -> Fallback:
    teachers, size = members.teachers, members.n_teaching
    is_live, sketches = gated.is_live[:size], spectra.sketches[:size]
    equal_shares = teachers.shares(is_live)
    robust_shares = teachers.shares((weights.overall * weights.by_band[..., -1])[:size])
    plain, robust = (teachers.weighted_sums(s, sketches) for s in (equal_shares, robust_shares))

    # How alike the residuals are in shape. The more alike, the more the weights cost by chance.
    residuals = sketches - robust[teachers.groups]
    power = np.einsum("mck,mck->mc", residuals, residuals)
    teaches = gated.teaches[:size] & (power > 0)
    residuals *= (teaches * reciprocal(np.sqrt(power)))[..., None]
    count = teaches.sum(axis=0)
    likeness = (_squared_scatter(residuals) - count) * reciprocal(count * (count - 1.0))
    likeness = likeness.clip(*settings.LIKENESS_RANGE)
    odds = likeness / (1 - likeness)

    # An artifact in many trials does not raise the dispersion, but it parts the two averages.
    gap = teachers.counts**2 @ np.square(robust - plain).sum(axis=2) / size
    gap = relative(gap, typical(power * gated.inflation[:size], teaches))
    n_free = np.maximum(is_live.sum(axis=0) - len(plain), 1)
    by_chance = settings.CHANCE_GAP * odds**3 * (1 + (settings.FEW_TRIALS / n_free) ** 2)
    by_gap = 1 - 1 / (1 + (gap / (settings.LEAST_GAP + by_chance)) ** 4)

    np.subtract(sketches, plain[teachers.groups], out=residuals)
    excess = _excess_dispersion(residuals, spectra.power[:size], is_live * (1 - equal_shares))
    by_dispersion = excess / (excess + settings.CHANCE_COST * odds**3)

    whole_power = spectra.power * gated.inflation
    ordinary = typical(whole_power, gated.teaches) * (1 + odds) ** 2
    plain_weights = gate(relative(whole_power, ordinary), settings.WIDE_GATE_POWER, gated.is_live)
    # Without residuals to compare, nothing shows that the trials are Gaussian.
    share = np.where(count > 1, np.maximum(by_dispersion, by_gap), 1)
    return Fallback(share, members.shares(plain_weights))


def _excess_dispersion(residuals: Array, whole_power: Array, kept: Array) -> Array:
    """For each channel, how much more the trials' powers surely vary than a Gaussian's would.

    This is Mardia's kurtosis without the inverse covariance, so that the loudest noise counts most.
    ``kept`` is the share of a trial's variance that its residual about the plain mean keeps. The
    residuals are used up.
    """
    is_used = kept > 0
    power = is_used * np.einsum("mck,mck->mc", residuals, residuals)
    per_total = reciprocal(power.sum(axis=0))
    is_tested, n_free = per_total > 0, np.maximum(kept.sum(axis=0), 1)
    if not is_tested.any():
        return np.full(len(is_tested), settings.LEAST_EXCESS)
    power *= per_total
    residuals *= (is_used * np.sqrt(per_total))[..., None]
    concentration = np.where(is_tested, _squared_scatter(residuals), 1)
    # A spike may fall between the sketch's samples, but the whole residual's power shows it.
    whole_power = is_used * whole_power
    whole_power *= reciprocal(whole_power.sum(axis=0))
    dispersion = np.maximum(np.square(power).sum(axis=0), np.square(whole_power).sum(axis=0))
    expected = np.square(kept).sum(axis=0) * (1 + 2 * concentration) / (n_free * (n_free + 2))
    excess = dispersion * reciprocal(expected) - 1

    n_values = 1 / (concentration - 1 / n_free).clip(*settings.LIKENESS_RANGE)
    n_trials = n_free + 1
    error = np.sqrt(2 / n_trials * (4 / n_values / (n_values + 2) + 2 / n_values / n_trials))
    pooled_error = error[is_tested].mean() / np.sqrt(_count_independent(power[:, is_tested]))
    pooled = excess[is_tested].mean() - settings.ERRORS_FOR_ALL_CHANNELS * pooled_error
    alone = excess - settings.ERRORS_FOR_ONE_CHANNEL * error
    return np.maximum(max(0, pooled), alone) + settings.LEAST_EXCESS


def _squared_scatter(rows: Array) -> Array:
    """For each channel, the sum of the squared products of all pairs of members' rows."""
    matrices = rows.transpose(1, 0, 2)
    scatter = matrices.transpose(0, 2, 1) @ matrices
    return np.einsum("cjk,cjk->c", scatter, scatter)


def _count_independent(power: Array) -> float:
    """Channels whose powers rise and fall together give one piece of evidence between them."""
    centred = power - power.mean(axis=0)
    units = centred * reciprocal(np.linalg.norm(centred, axis=0))
    correlation = np.square(units.mean(axis=1)).sum()
    return float(1 / max(correlation**2, 1 / min(power.shape[1], settings.INDEPENDENT_CHANNELS)))
