"""Tests of one score over people, and how reliable that score is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.types import Array
from .intervals import critical_t, two_sided_p

_MAD_TO_SD = 1.4826
_FAR = 5  # robust SDs. The SD of a dozen people is itself so uncertain that 3 would cry wolf.
_FEWEST_TO_JUDGE = 5


class TTest(NamedTuple):
    mean: float  # or the difference between two groups' means
    ci_low: float = math.nan
    ci_high: float = math.nan
    t: float = math.nan
    df: float = math.nan
    p: float = math.nan
    effect_size: float = math.nan


def t_test(a: Array, b: Array | None = None) -> TTest:
    """Against zero, with Cohen's dz; or Welch's test between two groups, with Cohen's d."""
    groups = [a] if b is None else [a, b]
    if not all(map(len, groups)):
        return TTest(math.nan)
    mean = float(a.mean() - (0 if b is None else b.mean()))
    counts = np.array([len(group) for group in groups])
    if counts.min() < 2:
        return TTest(mean)
    variances = np.array([group.var(ddof=1) for group in groups])
    if not variances.any():
        return TTest(mean, mean, mean)
    parts = variances / counts
    error = math.sqrt(parts.sum())
    df = (
        float(1 / ((parts / parts.sum()) ** 2 / (counts - 1)).sum())
        if b is not None
        else len(a) - 1.0
    )
    half_width = float(critical_t(df)) * error
    t = mean / error
    effect_size = mean / math.sqrt(pooled_variance(groups))
    return TTest(
        mean, mean - half_width, mean + half_width, t, df, float(two_sided_p(t, df)), effect_size
    )


def pooled_variance(groups: Sequence[Array]) -> float:
    """Within the groups."""
    freedom = sum(len(group) - 1 for group in groups if len(group))
    squares = sum(np.square(group - group.mean()).sum() for group in groups if len(group))
    return float(squares / freedom) if freedom else math.nan


def holm(p: Array) -> Array:
    """Holm's correction. Tests that could not be made, and are NaN, do not count."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def reliability(groups: Sequence[Array], rms_sme: float) -> float:
    """The share of the variance between people that is not error (Luck et al., 2021)."""
    variance = pooled_variance(groups)
    return max(0, 1 - rms_sme**2 / variance) if variance > 0 and rms_sme >= 0 else math.nan


def people_worth_double_trials(n_people: int, reliability: float) -> float:
    """How many more people would shrink the group's error as much as twice the trials would.

    Doubling the trials halves only the part of the variance that is measurement error.
    """
    return n_people * (1 - reliability) / (1 + reliability)


def far_from_the_rest(values: Array, least_spread: float) -> Array:
    """Which values are outliers. ``least_spread`` is the SD that chance alone would give."""
    finite = values[np.isfinite(values)]
    if len(finite) < _FEWEST_TO_JUDGE:
        return np.zeros(len(values), bool)
    middle = np.median(finite)
    spread = np.fmax(_MAD_TO_SD * np.median(np.abs(finite - middle)), least_spread)
    return (np.abs(values - middle) > _FAR * spread) & (spread > 0)


def within_person_half_width(waves: Array) -> Array:
    """The 95% band of each condition's mean, from (people, conditions, times).

    With several conditions, each person's own level is taken out (Cousineau, 2005; Morey, 2008).
    """
    n_people, n_conditions, _ = waves.shape
    if n_conditions > 1:
        centred = waves - waves.mean(axis=1, keepdims=True)
        waves = centred * math.sqrt(n_conditions / (n_conditions - 1))
    return critical_t(n_people - 1) * waves.std(axis=0, ddof=1) / math.sqrt(n_people)
