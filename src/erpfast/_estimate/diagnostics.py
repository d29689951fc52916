"""Find where a published average is misled by the data. Nothing here changes a number."""

from collections.abc import Iterator

import numpy as np

from .. import _kernels
from .._averages.ranked import median
from .._core.arrays import as_real, reciprocal, take_channels, take_trials
from .._core.conditions import Conditions
from .._core.flags import Flag
from .._core.method import Method
from .._core.recording import Recording
from .._core.trial_power import TrialPower, typical_power
from .._core.types import Array

_ORDINARY = 0.25  # the quantile of trials that counts as clean, so that most may be dirty
_GROSS_POWER = 100  # over an ordinary trial's: ten times its amplitude
_SAMPLES_FOR_POWER = 8  # from fewer, an ordinary trial's power can be near zero by chance
_NOTICEABLE_SHIFT = 2  # in standard errors of the mean of the clean trials

_UNEQUAL_COUNTS = 2  # the ratio from which the bias of a difference matters
_SAMPLES_FOR_SKEW = 16  # spread over the epoch
_TRIALS_FOR_SKEW = 20  # fewer cannot show it
_CLIP = 5  # in robust SDs, so that one outlier does not pass for skew
_MAD_TO_SD = 1.4826
_LEAST_SKEW = 0.4  # the mean's distance from the median, in robust SDs
_SKEW_BY_CHANCE = 5.5  # over the root of the trials: seven times its SD under Gaussian noise
_NAMES_LISTED = 3
_WAY_OUT = 'Use method="adaptive", or reject those trials first.'


def diagnose(
    recording: Recording,
    conditions: Conditions,
    method: Method,
    averages: Array,
    channels: Array,
    wanted: Array,
) -> list[Flag]:
    """Check the good ones of the wanted channels. ``averages`` holds ``channels``."""
    is_checked = np.isin(channels, np.intersect1d(wanted, recording.channels.good))
    if method.joint is not None or not is_checked.any() or not recording.is_real:
        return []
    checked = channels[is_checked]
    flags = list(_gross_artifacts(recording, conditions, averages[:, is_checked], checked))
    if method.depends_on_count:
        flags += _unequal_counts(recording, conditions, checked)
    return flags


def _gross_artifacts(
    recording: Recording, conditions: Conditions, averages: Array, channels: Array
) -> Iterator[Flag]:
    """Flag each condition whose average is far from the mean of its clean trials."""
    if recording.trials.shape[2] < _SAMPLES_FOR_POWER:
        return
    power = recording.trial_power_of(channels, conditions.trials).power
    ordinary = typical_power(power, _ORDINARY)
    is_loud = power > _GROSS_POWER * ordinary[:, None]
    if not is_loud.any():
        return
    for index, rows in enumerate(conditions.rows):
        places = np.searchsorted(conditions.trials, rows)
        loud = is_loud[:, places]
        hit = np.flatnonzero(loud.any(axis=1))
        if not len(hit):
            continue
        trials = as_real(take_trials(recording.trials, rows, channels[hit]), "data")
        gross = loud[hit]
        limit = _GROSS_POWER / 4 * ordinary[hit, None]  # two trials share their difference
        may_be_response = (power[np.ix_(hit, places)] > limit).mean(axis=1).max() >= 0.5
        if len(rows) > 1 and may_be_response:  # a large one is loud too, but its trials agree
            residual = TrialPower.of(trials, about=median(trials))
            gross &= residual.variances + residual.offsets**2 > limit
        shifted = _shift(trials, ~gross, averages[index, hit]) > _NOTICEABLE_SHIFT
        spoiled = gross.any(axis=1) & (shifted | gross.all(axis=1))
        if spoiled.any():
            label = conditions.labels[index]
            where = "the average" if label is None else f"the average of {label!r}"
            named = tuple(channels[hit[spoiled]].tolist())
            message = (
                f"Gross artifacts in {gross[spoiled].any(axis=0).sum()} of {len(rows)} trials get "
                f"through to {where}, on {_list_channels(recording, named)}. {_WAY_OUT}"
            )
            yield Flag("gross artifacts get through", message, conditions=(index,), channels=named)


def _shift(trials: Array, is_clean: Array, average: Array) -> Array:
    """Each channel's distance from the mean of its clean trials, in that mean's errors."""
    counts = is_clean.sum(axis=1)
    shares = np.ascontiguousarray(is_clean * reciprocal(counts)[:, None])
    clean_mean = _kernels.moments.weighted_sum(trials, shares)
    residual = TrialPower.of(trials, about=clean_mean)
    variance = (shares * (residual.variances + residual.offsets**2)).sum(axis=1)
    squared_error = variance / np.maximum(counts - 1, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.mean((average - clean_mean) ** 2, axis=1) / squared_error)


def _unequal_counts(recording: Recording, conditions: Conditions, channels: Array) -> list[Flag]:
    """These averages cut off more of a long tail from many trials than from few."""
    counts = conditions.counts
    rare = np.flatnonzero(_UNEQUAL_COUNTS * counts <= counts.max())
    if not len(rare) or counts.sum() < _TRIALS_FOR_SKEW:
        return []
    step = -(-recording.trials.shape[2] // _SAMPLES_FOR_SKEW)
    samples = as_real(take_channels(recording.trials[..., ::step], channels), "data")
    parts = [samples[rows] for rows in conditions.cells]
    with np.errstate(invalid="ignore"):
        residuals = np.concatenate([part - median(part) for part in parts])
        spread = _MAD_TO_SD * median(np.abs(residuals))
        skew = np.abs((residuals * reciprocal(spread)).clip(-_CLIP, _CLIP).mean(axis=0))
    limit = max(_LEAST_SKEW, _SKEW_BY_CHANCE / np.sqrt(len(residuals)))
    places = tuple(channels[(skew > limit).any(axis=1)].tolist())
    if not places:
        return []
    fewest, most = conditions.labels[counts.argmin()], conditions.labels[counts.argmax()]
    message = (
        f"The trial counts are unequal ({counts.min()} in {fewest!r}, {counts.max()} in {most!r}) "
        f"and the noise is skewed, as by blinks, on {_list_channels(recording, places)}. That can "
        f"bias a difference between these averages. {_WAY_OUT}"
    )
    code = "unequal counts may bias a difference"
    return [Flag(code, message, conditions=tuple(rare.tolist()), channels=places)]


def _list_channels(recording: Recording, places: tuple[int, ...]) -> str:
    names = ", ".join(recording.channels.names[place] for place in places[:_NAMES_LISTED])
    more = f" and {len(places) - _NAMES_LISTED} more" if len(places) > _NAMES_LISTED else ""
    return f"channel{'s' if len(places) > 1 else ''} {names}{more}"
