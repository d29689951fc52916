"""Stage 1: shut out gross artifacts and dead rows, and find a first centre for each condition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import reciprocal
from ..._core.types import Array
from ..flat_trials import find_flat_trials
from ..ranked import median
from ..reduction import Draws
from . import settings
from .members import Members, relative, typical

_DEAD = 1e-100  # a weight that counts for nothing, but lets no sum be zero
_SAFE_VARIANCE = 1e100  # between this and its reciprocal, nothing that follows overflows


class OutOfRange(ArithmeticError):
    """The trials hold a NaN, or values whose squares are too large or too small."""


@dataclass(frozen=True)
class Gated:
    """Arrays are (members, channels), unless they say otherwise."""

    centres: Array  # (groups, channels, times): the gated means
    shares: Array  # of each member in its centre
    gate: Array
    wide_gate: Array  # which shuts out only the grossest
    power: Array  # that the gate saw, over the median trial's
    # A residual about a centre that it is part of is too small. This makes its power a trial's.
    inflation: Array
    is_live: Array  # and not flat
    teaches: Array  # which show what ordinary noise is
    scale: Array  # (channels,): the typical residual's size, or 1 where there is none
    drift: Array  # the part of each residual's offset that the weights are not to see


def find_centres(members: Members, *, is_live: Array | None = None) -> Gated:
    """A trial is gross if it is far from the median of all trials, and from its own condition.

    The first lets a condition of two trials tell which is the artifact. The second spares a
    response that is far above the noise, since its trials agree with each other.
    """
    teachers = members.rows[None, : members.n_teaching]
    middle = median(Draws(members.trials, teachers)).astype(float)
    about_middle = np.ascontiguousarray(middle.repeat(len(members.counts), axis=0))
    described = members.residuals(about_middle).describe(is_live is None)
    if is_live is None:
        is_live = ~_find_dead(members, described)
    teaches = is_live & (np.arange(len(is_live)) < members.n_teaching)[:, None]
    seen_share = _share_of_offsets(described, teaches)
    power = _power(described, seen_share)
    # Never the very least power: one of a few trials may be their median throughout.
    quantile = max(settings.ORDINARY, 1 / (members.n_teaching - 1))
    ordinary = typical(power, teaches, quantile)
    distance = relative(power, ordinary)
    widening = max(1, settings.GATE_TRIALS / members.n_teaching)
    limit = widening * settings.GATE_POWER
    centres, shares = _gated_means(members, about_middle, gate(distance, limit, is_live))

    # Only where a condition lies well away from the rest can its own centre be much the nearer.
    departures = np.mean(np.square(centres - about_middle), axis=2)
    if (departures > settings.DISTINCT_CONDITION * ordinary).any():
        described = members.residuals(centres).describe(False)
        freedom = _freedom(members, shares)
        own = settings.OWN_CONDITION_COST * _power(described, seen_share) * reciprocal(freedom)
        power = np.where(freedom > settings.LEAST_FREEDOM, np.minimum(power, own), power)
        distance = relative(power, typical(power, teaches, quantile))
        centres, shares = _gated_means(members, centres, gate(distance, limit, is_live))

    freedom = _freedom(members, shares)
    teaches &= (freedom > settings.LEAST_FREEDOM) & (distance < settings.WIDE_GATE_POWER)
    usual = typical(power, teaches)
    offsets = described[..., 0] - members.sums(shares * described[..., 0])[members.groups]
    return Gated(
        centres=centres,
        shares=shares,
        gate=gate(distance, limit, is_live),
        wide_gate=gate(distance, widening * settings.WIDE_GATE_POWER, is_live),
        power=relative(power, usual),
        inflation=1 / np.maximum(freedom, settings.LEAST_FREEDOM),
        is_live=is_live,
        teaches=teaches,
        scale=np.sqrt(np.where(usual > 0, usual, 1)),
        drift=(1 - seen_share) * offsets,
    )


def _find_dead(members: Members, described: Array) -> Array:
    """A flat row would pass for the cleanest. No condition loses all of its rows."""
    variances, repeats = described[..., 2], described[..., 3]
    is_constant = repeats == members.trials.shape[2] - 1
    is_safe = is_constant | (variances > 1 / _SAFE_VARIANCE)
    if not (is_safe.all() and (np.abs(described[..., :3]) < _SAFE_VARIANCE).all()):
        raise OutOfRange
    is_dead = find_flat_trials(members.trials, np.sqrt(variances.T), repeats.T, members.rows).T
    return is_dead & (members.sums(is_dead.astype(int)) < members.counts[:, None])[members.groups]


def _share_of_offsets(described: Array, teaches: Array) -> Array:
    """For each channel, 1. But in DC-coupled data the offsets would drown all else, and fade."""
    offsets, variances = described[..., 0], described[..., 1]
    ratio = (
        settings.USUAL_DRIFT
        * typical(variances, teaches)
        * reciprocal(typical(offsets**2, teaches))
    )
    return np.where((ratio > 0) & (ratio < 1), ratio, 1)


def _power(described: Array, share_of_offset: Array) -> Array:
    return described[..., 1] + np.square(share_of_offset * described[..., 0])


def gate(power: Array, limit: float, is_live: Array) -> Array:
    ratio = power / limit
    return np.where(is_live, 1 / (1 + ratio * ratio * ratio), _DEAD)


def _gated_means(members: Members, about: Array, weights: Array) -> tuple[Array, Array]:
    shares = members.shares(weights)
    return about + members.residuals(about).sum(shares[..., None]), shares


def _freedom(members: Members, shares: Array) -> Array:
    """The variance of a residual about a weighted mean, over that of a trial."""
    return 1 - 2 * shares + members.sums(shares**2)[members.groups]
