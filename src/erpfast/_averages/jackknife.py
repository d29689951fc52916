"""Pseudo-trials of the rank-weighted means: their mean is the estimate, their spread its error."""

import math

import numpy as np

from .. import _kernels
from .._core.arrays import as_trials, is_masked
from .._core.flags import warn
from .._core.types import Array, AverageFunction
from .rank_slopes import degrees_of_freedom, influence_slopes
from .rank_weights import Weighting
from .ranked import weighting_of

_CHUNK_VALUES = 1 << 20  # bounds the memory that samples with missing values take


def rank_pseudo_trials(average: AverageFunction, trials: Array, rows: Array | None = None) -> Array:
    """Replace each trial by the estimate plus that trial's influence on it.

    Parameters
    ----------
    average
        A rank-weighted mean, or a `functools.partial` of one with its settings.
    trials
        Shape (trials, channels, times).
    rows
        The trials to use, as indices or a mask. None means all.

    Returns
    -------
    ndarray
        Shape (rows, channels, times). A sample that the average leaves NaN is NaN throughout.
        A value that the average omits becomes the estimate, and the others are moved apart so
        that the usual standard error over all rows is still right.
    """
    weighting = weighting_of(average)
    data = as_trials(np.ma.getdata(trials) if is_masked(trials) else trials, "trials", "", 0)
    members = np.arange(len(data)) if rows is None else np.arange(len(data))[rows]
    n = len(members)
    if n == 0:
        return data[:0].copy()

    if weighting.if_defined(n) is None:  # the average will say why, or give NaN
        pseudo, awkward = data[members], np.ones(data.shape[1:], bool)
    else:
        slopes = np.append(0, influence_slopes(weighting, n))
        shares = weighting(n).shares
        pseudo, awkward = _kernels.influence.pseudo_trials(data, members, shares, slopes)
    if is_masked(trials):
        awkward |= np.ma.getmaskarray(trials)[members].any(axis=0)

    channels, times = np.nonzero(awkward)
    step = max(1, _CHUNK_VALUES // n)
    for start in range(0, len(channels), step):
        samples = channels[start : start + step], times[start : start + step]
        columns = np.asanyarray(trials)[members[:, None], *samples]
        pseudo[:, *samples] = _awkward_pseudo_values(columns, average(columns), weighting)
    return pseudo


def rank_degrees_of_freedom(
    average: AverageFunction, n: int, *, single_sample: bool = False
) -> float:
    """The degrees of freedom for a t interval from n pseudo-trials of this average.

    For the mean over a window, this is Yuen's rule: one less than the number of ranks that bear
    on the error. Different trials hold those ranks at different samples, so even the median gets
    half of the mean's. At a single sample, ranks count only as far as they have weight.
    It is 0 where n trials give no error.
    """
    weighting = weighting_of(average)
    if n < 2 or weighting.if_defined(n) is None:
        return 0.0
    return degrees_of_freedom(weighting, n, single_sample)


def _awkward_pseudo_values(columns: Array, estimates: Array, weighting: Weighting) -> Array:
    """Pseudo-values of (trials, samples) with missing, infinite or nearly overflowing values."""
    n = len(columns)
    values = np.ma.filled(columns.astype(float), np.nan).T
    counts = np.where(np.isfinite(estimates), n - np.isnan(values).sum(axis=1), 0)
    if n > 1 and (counts == 1).any():
        warn(
            "one trial, so no error",
            f"{(counts == 1).sum()} sample(s) have one value left after omitting NaNs, which shows "
            "no spread. Their error comes out as zero; do not report it.",
        )
    pseudo = np.tile(estimates.astype(float)[:, None], n)
    for count in np.unique(counts[counts > 1]).tolist():
        samples = np.flatnonzero(counts == count)
        order = np.argsort(values[samples], axis=1)[:, :count]  # NaNs sort last
        slopes = influence_slopes(weighting, count) * spread_factor(count, n)
        places = samples[:, None], order
        pseudo[places] = _from_sorted(values[places], pseudo[samples, :1], slopes)
    return pseudo.T


def spread_factor(n_used: int, n: int) -> float:
    """How far to move n_used pseudo-trials apart to keep their error among n, the rest central."""
    return math.sqrt(n * (n - 1) / (n_used * (n_used - 1)))


def _from_sorted(ordered: Array, estimates: Array, slopes: Array) -> Array:
    # An infinity that has no weight counts as the nearest finite value.
    finite = np.isfinite(ordered)
    lowest = ordered.min(axis=1, keepdims=True, where=finite, initial=np.inf)
    highest = ordered.max(axis=1, keepdims=True, where=finite, initial=-np.inf)
    exponents = np.frexp(np.maximum(-lowest, highest))[1].clip(0) // 2  # room for any sum
    scaled = np.ldexp(np.clip(ordered, lowest, highest), -exponents)
    influence = np.zeros_like(scaled)
    np.cumsum(np.diff(scaled) * slopes, axis=1, out=influence[:, 1:])
    influence -= influence.mean(axis=1, keepdims=True)
    return np.ldexp(np.ldexp(estimates, -exponents) + influence, exponents)
