"""Stage 5: how much of the weighting to use. On Gaussian trials, nothing beats the plain mean.

A Gaussian's power varies from trial to trial too, and the more so the fewer independent values it
has, as under drift or one strong rhythm. So the tests need the noise's covariance over time. Any
linear summary of a Gaussian is Gaussian, so a few evenly spaced samples, the sketch, will do.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import reciprocal
from ..._core.threads import each_chunk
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


class _Shapes(NamedTuple):
    """What the sketches show. Each has the channels first."""

    gaps: Array  # between a robust and the plain mean: squared, and times the trials behind it
    robust_power: Array  # (channels, members): about the robust mean
    likeness: Array  # the mean squared cosine between two trials' residuals about it
    plain_power: Array  # (channels, members): about the plain mean, as shares of their sum
    concentration: Array  # of those residuals' scatter matrix: 1 if they have a single shape


def find_fallback(members: Members, gated: Gated, spectra: Spectra, weights: Weights) -> Fallback:
    teachers, size = members.teachers, members.n_teaching
    is_live, teaches = gated.is_live[:size], gated.teaches[:size]
    equal_shares = teachers.shares(is_live)
    robust_shares = teachers.shares((weights.overall * weights.by_band[..., -1])[:size])
    by_channel = spectra.sketches[:, :size], equal_shares.T, robust_shares.T, teaches.T
    parts = each_chunk(
        lambda some: _describe_sketches(teachers, *(array[some] for array in by_channel)),
        len(spectra.sketches),
        spectra.sketches[0].size,
    )
    shapes = _Shapes(*map(np.concatenate, zip(*parts, strict=True)))

    # The more alike the residuals are in shape, the more the weights cost by chance.
    likeness = shapes.likeness.clip(*settings.LIKENESS_RANGE)
    odds = likeness / (1 - likeness)
    kept = is_live * (1 - equal_shares)  # of a trial's variance, in its residual
    n_free = np.maximum(kept.sum(axis=0), 1)
    excess = _excess_dispersion(shapes, spectra.power[:size], kept)
    by_dispersion = excess / (excess + settings.CHANCE_COST * odds**3)

    # An artifact in many trials does not raise the dispersion, but it parts the two averages.
    usual = typical(shapes.robust_power.T * gated.inflation[:size], teaches)
    by_chance = settings.CHANCE_GAP * odds**3 * (1 + (settings.FEW_TRIALS / n_free) ** 2)
    by_gap = 1 - 1 / (1 + (relative(shapes.gaps, usual) / (settings.LEAST_GAP + by_chance)) ** 4)

    # Where the noise has few shapes, a Gaussian trial may have many times the median power.
    power = spectra.power * gated.inflation
    ordinary = typical(power, gated.teaches) * (1 + odds) ** 2
    plain_weights = gate(relative(power, ordinary), settings.WIDE_GATE_POWER, gated.is_live)
    # Without residuals to compare, nothing shows that the trials are Gaussian.
    share = np.where(usual > 0, np.maximum(by_dispersion, by_gap), 1)
    return Fallback(share, members.shares(plain_weights))


def _describe_sketches(
    members: Members, sketches: Array, equal_shares: Array, robust_shares: Array, teaches: Array
) -> _Shapes:
    """For some channels, which are the first axis of each array."""
    shares = np.stack([equal_shares, robust_shares], axis=1)
    about_plain, about_robust = np.empty((2, *sketches.shape))
    gaps = np.zeros(len(sketches))
    for some, count in zip(members.slices, members.counts.tolist(), strict=True):
        plain, robust = np.split(shares[..., some] @ sketches[:, some], 2, axis=1)
        np.subtract(sketches[:, some], plain, out=about_plain[:, some])
        np.subtract(sketches[:, some], robust, out=about_robust[:, some])
        gaps += count**2 / len(members.rows) * np.square(robust - plain).sum(axis=(1, 2))

    robust_power = np.einsum("cmk,cmk->cm", about_robust, about_robust)
    to_unit = teaches * reciprocal(np.sqrt(robust_power))
    n_units = np.count_nonzero(to_unit, axis=1)
    about_robust *= to_unit[..., None]
    likeness = (_squared_scatter(about_robust) - n_units) * reciprocal(n_units * (n_units - 1.0))

    is_used = (equal_shares > 0) & (equal_shares < 1)
    plain_power = is_used * np.einsum("cmk,cmk->cm", about_plain, about_plain)
    per_total = reciprocal(plain_power.sum(axis=1, keepdims=True))
    about_plain *= (is_used * np.sqrt(per_total))[..., None]
    concentration = _squared_scatter(about_plain)
    return _Shapes(gaps, robust_power, likeness, plain_power * per_total, concentration)


def _excess_dispersion(shapes: _Shapes, whole_power: Array, kept: Array) -> Array:
    """For each channel, how much more the trials' powers surely vary than a Gaussian's would.

    This is Mardia's kurtosis without the inverse covariance, so that the loudest noise counts most.
    """
    power, concentration = shapes.plain_power.T, shapes.concentration
    is_tested, n_free = concentration > 0, np.maximum(kept.sum(axis=0), 1)
    if not is_tested.any():
        return np.full(len(is_tested), settings.LEAST_EXCESS)
    # A spike may fall between the sketch's samples, but the whole residual's power shows it.
    whole_power = (kept > 0) * whole_power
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
    scatter = rows.transpose(0, 2, 1) @ rows
    return np.einsum("cjk,cjk->c", scatter, scatter)


def _count_independent(power: Array) -> float:
    """Channels whose powers rise and fall together give one piece of evidence between them."""
    centred = power - power.mean(axis=0)
    units = centred * reciprocal(np.linalg.norm(centred, axis=0))
    correlation = np.square(units.mean(axis=1)).sum()
    return float(1 / max(correlation**2, 1 / min(power.shape[1], settings.INDEPENDENT_CHANNELS)))
