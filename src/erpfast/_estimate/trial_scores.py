"""Each trial's mean amplitude, with a weight that stands in for a rejection limit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._averages.ranked import median
from .._core.arrays import as_real, reciprocal, take_channels
from .._core.conditions import Conditions
from .._core.errors import NotFinite
from .._core.flags import warn
from .._core.recording import Recording
from .._core.region import Region
from .._core.types import Array
from .trial_weights import FLAT_WEIGHT, find_live_trials, power_lags, relative_power, usual_power

_PROMISED = 0.5  # SMEs between a condition's weighted mean and its score, at most
_AIMED = 1 / 3  # so that the promise also holds for a difference, and for another bootstrap's SME
_TRIALS_FOR_A_MEDIAN = 5  # a smaller condition's trials are judged against the median of all
_OUTLYING_POWER = 25.0  # over the median's: a value or a trial this far out has half the weight


class TrialScores(NamedTuple):
    """Each array has an entry for every trial of the recording, which is NaN if it is not used."""

    values: Array  # in the region's unit
    weights: Array  # positive, and about 1 for an ordinary trial of the person


def region_trials(recording: Recording, region: Region) -> Array:
    """(trials, times): the region's waveform in every trial, in its unit."""
    trials = as_real(take_channels(recording.trials, region.channels), "data")
    with np.errstate(invalid="ignore"):
        return np.einsum("c,ict->it", region.scale * region.weights, trials)


def score_trials(
    recording: Recording, conditions: Conditions, region: Region, samples: Array
) -> TrialScores:
    """Each trial's mean over these samples, and one over its variance as the weight."""
    used = conditions.trials
    waves = region_trials(recording, region)[used]
    try:
        (is_live,) = find_live_trials(waves[:, None])
    except NotFinite as error:
        raise recording.locate_not_finite(used, region.channels) or error from None
    cells = [np.searchsorted(used, rows) for rows in conditions.cells]
    values, weights = np.full((2, len(recording.trials)), np.nan)
    values[used] = waves[:, samples].mean(axis=1)
    weights[used] = _weigh_by_noise(_about_medians(waves, cells), samples, is_live)
    return TrialScores(values, weights)


def hold_to_score(values: Array, weights: Array, score: float, sme: float, name: str) -> Array:
    """Lower the weights on one side, if need be, until a condition's mean is near its score.

    The adaptive mean also weighs bands, moments and channels, which one weight for a trial cannot.
    Where the SME is NaN, the weighted mean's own error takes its place.
    """
    mean = weights @ values / weights.sum()
    if np.isnan(sme):
        sme = float(np.linalg.norm(weights * (values - mean)) / weights.sum())
    gap = mean - score
    if not abs(gap) > _AIMED * sme or not np.ptp(values):
        return weights
    ahead = np.sign(gap) * (values - score)  # positive on the side that has too much weight
    nearest, limit = ahead.min(), _PROMISED * sme
    if nearest >= limit:
        warn(
            "no trial near the score",
            f"Every trial of condition {name!r} lies on one side of its score, so no weights bring "
            "their mean to it. All of them probably hold an artifact.",
        )
        return weights
    target = _AIMED * sme if nearest < _AIMED * sme else (nearest + limit) / 2
    pulls = weights * (ahead - target)
    excess, shortfall = pulls[pulls > 0].sum(), -pulls[pulls < 0].sum()
    return np.where(pulls > 0, min(1, shortfall / excess) * weights, weights) if excess else weights


def _about_medians(waves: Array, cells: Sequence[Array]) -> Array:
    residuals = np.empty_like(waves)
    has_small = min(map(len, cells)) < _TRIALS_FOR_A_MEDIAN
    overall = median(waves) if has_small else None
    for rows in cells:
        some = waves[rows]
        residuals[rows] = some - (overall if len(rows) < _TRIALS_FOR_A_MEDIAN else median(some))
    return residuals


def _weigh_by_noise(residuals: Array, samples: Array, is_live: Array) -> Array:
    """One over each trial's variance, as a mixed model takes its weights to be.

    Weights that fell as a value left its condition's would shrink every slope. So the noise is
    judged on the part of a residual that its value does not predict, and the value itself counts
    only when it is far out.
    """
    departures = residuals[:, samples].mean(axis=1)
    sizes = np.array([np.square(departures), np.einsum("it,it->i", residuals, residuals)])
    outlying = relative_power(sizes, _OUTLYING_POWER * usual_power(sizes, is_live)).max(axis=0)
    ordinary = departures * is_live / (1 + outlying) ** 2
    predicted = (ordinary @ residuals) * reciprocal(ordinary @ departures)
    rest = _kernels.regression.Rows(
        residuals[:, None], 1.0, -departures[:, None], predicted[None, None]
    )
    powers = rest.powers(power_lags(residuals.shape[1]))[:, 0]
    noise = relative_power(powers, usual_power(powers, is_live)).mean(axis=0)
    # The second part is next to nothing for an ordinary trial, and a gross one's relative power.
    variances = (1 + noise) / 2 + outlying**4 / (1 + outlying**3 / _OUTLYING_POWER)
    return np.where(is_live, usual_power(variances, is_live) / variances, FLAT_WEIGHT)
