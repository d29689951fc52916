"""Baseline correction by regression (Alday, 2019).

Subtracting a trial's baseline adds the baseline's noise to every later sample. Here each trial
loses only the noise that its baseline predicts, and the level that all conditions share.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .._averages.ranked import median
from .._core.arrays import as_real, check_trial_count, reciprocal
from .._core.conditions import Conditions
from .._core.constraints import baseline_samples, is_baselined
from .._core.flags import warn
from .._core.recording import Past, Recording
from .._core.trial_power import TrialPower, typical_power
from .._core.types import Array, Window

BIN_ENDS = (0.6, 0.9, 1.0)  # as shares of the baseline: its last samples predict the most
_RIDGE = 0.02  # of the noise's variance within a trial
_LOUD = 3  # over the median trial's power. Louder trials fade out of the estimate of the noise.
_USUAL_LEVEL = 4.5  # in median distances from the common baseline: three SDs of Gaussian noise
_FEWEST_TRIALS = 4
_FALSE_ALARMS = 0.01  # the chance of the warning where conditions share their baseline


class Regressed(NamedTuple):
    recording: Recording
    # For some channels, each trial's part in the baseline that the conditions share.
    shared: Callable[[Array], Array]


def regress_baseline(
    recording: Recording, conditions: Conditions, window: Window | Literal["past"]
) -> Regressed:
    check_trial_count(int(conditions.counts.sum()), _FEWEST_TRIALS, "baseline_regression")
    if recording.past is not None:
        return _subtract_prediction(recording, recording.past, conditions)
    if window == "past":
        raise ValueError('baseline_regression = "past" needs a continuous recording, not epochs.')
    samples = _check_window(recording, window)
    trials = as_real(recording.trials, "data")
    rows = np.concatenate(conditions.cells)
    # A NaN spoils its own sample only, so rows with NaN are left out of the fit.
    residuals = np.concatenate([trials[c] - median(trials[c]) for c in conditions.cells])
    weights = _trial_weights(residuals)
    bins = _bin_matrix(samples, trials.shape[2])
    levels = trials[..., samples] @ bins[:, samples].T  # (trials, channels, bins)
    common = np.einsum("ci,icb->cb", weights, np.nan_to_num(levels[rows], posinf=0, neginf=0))
    departures = np.nan_to_num(levels - common, posinf=0, neginf=0)
    slopes = _slopes(np.nan_to_num(residuals, posinf=0, neginf=0), weights, bins)
    _warn_if_conditions_differ(departures, weights, conditions, recording)

    bin_shares = np.count_nonzero(bins, axis=1) / len(samples)
    offsets = _unusual_offsets(departures @ bin_shares, rows)[..., None]
    departures -= offsets
    predicted = offsets + (departures.transpose(1, 0, 2) @ slopes).transpose(1, 0, 2)
    corrected = (trials - predicted - (common @ bin_shares)[:, None]).astype(trials.dtype)

    def shared(channels: Array) -> Array:
        influence = len(rows) * weights.T[:, channels, None] * departures[np.ix_(rows, channels)]
        return np.einsum("icb,cbt->ict", influence, slopes[channels] - bin_shares[:, None])

    constraints = recording.constraints.without_baseline()
    return Regressed(replace(recording, trials=corrected, constraints=constraints), shared)


def _subtract_prediction(recording: Recording, past: Past, conditions: Conditions) -> Regressed:
    """What is predicted of all trials alike stays in, since earlier responses are part of it."""
    rows = np.concatenate(conditions.cells)
    weights = _trial_weights(recording.trials[rows] - median(recording.trials[rows]))
    common = np.einsum("ci,ict->ct", weights, past.predicted[rows])
    departures = past.predicted - common.astype(past.predicted.dtype)
    steps = np.nan_to_num(np.diff(past.levels), posinf=0, neginf=0)
    _warn_if_conditions_differ(steps, weights, conditions, recording)
    _warn_if_order_tells(conditions)

    def shared(channels: Array) -> Array:
        return len(rows) * weights.T[:, channels, None] * departures[np.ix_(rows, channels)]

    return Regressed(replace(recording, trials=recording.trials - departures), shared)


def _check_window(recording: Recording, window: Window) -> Array:
    if recording.times is None or recording.sfreq is None:
        raise ValueError(
            "baseline_regression needs MNE Epochs, for their times. Wrap an array in "
            "mne.EpochsArray."
        )
    times, given = recording.times, f"baseline_regression=({window[0]:g}, {window[1]:g})"
    samples = baseline_samples(times, recording.sfreq, window)
    if len(samples) < len(BIN_ENDS):
        raise ValueError(
            f"{given} must hold {len(BIN_ENDS)} samples or more of the epoch, which runs from "
            f"{times[0]:.3g} to {times[-1]:.3g}. Times are in seconds."
        )
    good = recording.channels.good
    # The sample at either end may have been counted differently by the tool that subtracted it.
    stretches = (samples, samples[1:], samples[:-1])
    is_stated = np.array_equal(samples, recording.constraints.baseline)
    if is_stated or any(is_baselined(recording.trials, good, stretch) for stretch in stretches):
        raise ValueError(
            f"{given} needs trials from which that baseline has not been subtracted, and these "
            "have lost it. Cut the epochs with baseline=None, or leave the option out."
        )
    return samples


def _trial_weights(residuals: Array) -> Array:
    """(channels, trials), summing to 1 on each channel."""
    power = TrialPower.of(residuals).power
    relative = power * reciprocal(_LOUD * typical_power(power, 0.5))[:, None]
    weights = (power > 0) / np.maximum(relative, 1) ** 2
    weights[~weights.any(axis=1)] = 1
    return weights / weights.sum(axis=1, keepdims=True)


def _unusual_offsets(levels: Array, rows: Array) -> Array:
    """How far each (trials, channels) baseline lies beyond the usual range.

    That part is subtracted whole. The slopes suit ordinary noise, and would leave a share of an
    offset of millivolts in its trial.
    """
    limit = _USUAL_LEVEL * median(np.abs(levels[rows]))
    return levels - levels.clip(-limit, limit)


def _bin_matrix(samples: Array, n_times: int) -> Array:
    """(bins, times): each row takes the mean of one stretch of the baseline."""
    n_bins = len(BIN_ENDS)
    latest = len(samples) - np.arange(n_bins)[::-1]  # so that no bin is empty
    ends = np.minimum(np.round(len(samples) * np.array(BIN_ENDS)).astype(int), latest)
    bins = np.zeros((n_bins, n_times))
    for row, stretch in zip(bins, np.split(samples, ends[:-1]), strict=True):
        row[stretch] = 1 / len(stretch)
    return bins


def _slopes(residuals: Array, weights: Array, bins: Array) -> Array:
    """(channels, bins, times): the regression of each sample's noise on the bins."""
    from scipy.linalg import matmul_toeplitz

    slopes = np.zeros((residuals.shape[1], *bins.shape))
    for channel, shares in enumerate(weights):
        rows = residuals[:, channel].astype(float)
        ridge = _RIDGE * (shares @ rows.var(axis=1))
        if ridge > 0:
            with_bins = matmul_toeplitz(_autocovariance(rows, shares), bins.T).T
            slopes[channel] = np.linalg.solve(
                with_bins @ bins.T + ridge * np.eye(len(bins)), with_bins
            )
    return slopes


def _autocovariance(rows: Array, shares: Array) -> Array:
    """The power less half the mean squared change at each lag, which no offset can disturb."""
    n_times = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    spectrum = shares @ np.abs(np.fft.rfft(centred, 2 * n_times)) ** 2
    products = np.fft.irfft(spectrum)[:n_times]
    squares = shares @ centred**2
    both_ends = squares.cumsum()[::-1] + squares[::-1].cumsum()[::-1]
    change = (both_ends - 2 * products) / (2 * np.arange(n_times, 0, -1))
    return shares @ np.mean(rows**2, axis=1) - change


def _warn_if_conditions_differ(
    departures: Array, weights: Array, conditions: Conditions, recording: Recording
) -> None:
    """A one-way analysis of variance on each bin of each good channel."""
    from scipy.special import fdtrc

    cells, good = conditions.cells, recording.channels.good
    counts = np.array([len(rows) for rows in cells])
    df_between, df_within = len(cells) - 1, counts.sum() - len(cells)
    if conditions.is_bootstrap or not (df_between and df_within and len(good)):
        return
    values, shares = departures[np.ix_(np.concatenate(cells), good)], weights.T[:, good, None]
    starts = counts.cumsum() - counts
    totals = np.add.reduceat(shares, starts)
    means = np.add.reduceat(shares * values, starts) * reciprocal(totals)
    between = (totals * means**2).sum(axis=0) / df_between
    within = (shares * (values - means.repeat(counts, axis=0)) ** 2).sum(axis=0) / df_within
    p = fdtrc(df_between, df_within, between * reciprocal(within))
    if p.min() * p.size < _FALSE_ALARMS:
        name = recording.channels.names[good[p.min(axis=1).argmin()]]
        warn(
            "the conditions differ in the baseline",
            f"The conditions differ in the baseline, most clearly on {name}, as they do with "
            "anticipation, overlapping responses or high-passed epochs. baseline_regression is "
            "then biased: leave it out, and subtract the baseline.",
        )


def _warn_if_order_tells(conditions: Conditions) -> None:
    """A chi-squared test of whether each trial's condition depends on the one before."""
    from scipy.special import chdtrc

    cells, n_cells = conditions.cells, len(conditions.cells)
    if conditions.is_bootstrap or n_cells < 2 or n_cells**2 > len(conditions.trials):
        return
    order = np.repeat(np.arange(n_cells), list(map(len, cells)))[np.argsort(np.concatenate(cells))]
    pairs = np.bincount(order[:-1] * n_cells + order[1:], minlength=n_cells**2).reshape(n_cells, -1)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum()
    statistic = ((pairs - expected) ** 2 * reciprocal(expected)).sum()
    if chdtrc((n_cells - 1) ** 2, statistic) < _FALSE_ALARMS:
        warn(
            "the order of the conditions is not random",
            "The order of the conditions is not random, so baseline_regression may take part of "
            "the response to one trial for noise in the next. See the shift that it made.",
        )
