"""Find the trials in which a channel recorded nothing, since 1 / variance favours them most.

Being quiet is not enough, because among noisy trials the clean ones are quiet too. Each
channel is judged alone, and no rule depends on the unit.
"""

import math

import numpy as np

from .._core.types import Array

# The amplitudes of live trials, put in order, rise in much smaller steps than this.
_GAP = 3.0
_MIN_LOUD_SHARE = 0.25  # fewer loud trials than this are artifacts, and say nothing of the rest
_FEW = 0.1  # it is likelier that this share of trials is dead than that all others are noisy
_STRETCHES = 8  # a blink spares at least one eighth of an epoch
_MIN_STRETCH = 4  # samples; an amplitude from fewer is mostly chance
_CALM = 2.0  # a stretch under twice the quiet trials' amplitude counts as being as quiet
_STANDARD_ERRORS = 5.0  # noise alone hardly ever takes a mean this far, at any sample
_ROUGHER = 1.25  # hiss changes this much more from sample to sample than EEG of its size
_BAND_POWER = 0.95  # the recording's band is taken to end where this much power lies below
_MAX_SLOW_POWER = 0.35  # hiss has a quarter of its power in the band's lowest quarter; EEG has more


def find_flat_trials(
    trials: Array, amplitudes: Array, repeats: Array, rows: Array | None = None
) -> Array:
    """Mark, as (channels, trials), the rows that are constant, saturated or mere hiss.

    ``amplitudes`` holds each row's SD, and ``repeats`` how often a sample equals the one
    before it. They may be of some ``rows`` only. Every channel keeps at least one trial.
    """
    n_times = trials.shape[2]
    rows = np.arange(len(trials)) if rows is None else rows
    flat = repeats == n_times - 1
    flat[flat.all(axis=1)] = False

    # Where every trial repeats itself, the channel is coarse or padded, and not stuck.
    repetitive = (repeats >= n_times / 2) & (repeats.min(axis=1, keepdims=True) < n_times / 4)
    for channel, trial in np.argwhere(repetitive & ~flat):
        flat[channel, trial] = _is_stuck(trials[rows[trial], channel])

    if n_times >= 2 * _MIN_STRETCH:
        for channel, highest in _levels_below_gaps(np.where(flat, np.nan, amplitudes)):
            live = ~flat[channel]
            quiet = live & (amplitudes[channel] <= highest)
            loud = trials[rows[live & ~quiet], channel]
            if _is_loud_throughout(loud, highest) and _is_hiss(trials[rows[quiet], channel], loud):
                flat[channel] |= quiet
    return flat


def _is_stuck(row: Array) -> bool:
    """Whether half the row stays at one value, or at the amplifier's two limits."""
    ordered = np.sort(row)
    return bool(np.isin(row, ordered[[0, len(row) // 2, -1]]).mean() >= 0.5)


def _levels_below_gaps(amplitudes: Array) -> list[tuple[int, float]]:
    """List (channel, amplitude) wherever the next amplitude up is far larger. NaN is skipped."""
    ordered = np.sort(amplitudes, axis=1)
    channels, ranks = np.nonzero(ordered[:, 1:] / _GAP > ordered[:, :-1])
    counts = np.isfinite(ordered[channels]).sum(axis=1)
    enough_above = counts - 1 - ranks >= np.maximum(2, _MIN_LOUD_SHARE * counts)
    channels, ranks = channels[enough_above], ranks[enough_above]
    return list(zip(channels, ordered[channels, ranks], strict=True))


def _is_loud_throughout(loud: Array, quiet_amplitude: float) -> bool:
    """Whether the typical loud trial is more than a quiet one with an artifact added.

    A brief artifact leaves a calm stretch, and a stereotyped one can be regressed out.
    """
    rows, unit = _centred_and_scaled(loud)
    calm = _CALM * (quiet_amplitude / unit)
    n_trials, n_times = rows.shape
    length = max(_MIN_STRETCH, n_times // _STRETCHES)
    stretches = rows[:, : n_times - n_times % length].reshape(n_trials, -1, length)
    is_calm = stretches.std(axis=2).min(axis=1) < calm
    if is_calm.mean() < 0.5:
        shape = rows.mean(axis=0)
        sizes = rows @ shape / (shape @ shape or 1)
        is_calm |= (rows - sizes[:, None] * shape).std(axis=1) < calm
    return bool(is_calm.mean() < 0.5)


def _is_hiss(quiet: Array, loud: Array) -> bool:
    """Whether the quiet trials of a channel are dead, and not clean ones among artifacts."""
    quiet, quiet_unit = _centred_and_scaled(quiet)
    loud, loud_unit = _centred_and_scaled(loud)
    to_loud_unit = quiet_unit / loud_unit
    are_few = len(quiet) == 1 or len(quiet) < _FEW * (len(quiet) + len(loud))
    lack_the_response = _least_response(loud) > np.abs(quiet.mean(axis=0)).max() * to_loud_unit
    if _least_response(quiet) > 0:
        return are_few and lack_the_response  # a faint copy of it, as through a broken lead
    if are_few or lack_the_response:
        return True
    is_rougher = _roughness(quiet) > _ROUGHER * _roughness(loud)
    return len(quiet) < len(loud) and is_rougher and _has_flat_spectrum(quiet)


def _centred_and_scaled(rows: Array) -> tuple[Array, float]:
    """Return the rows in a unit in which their squares cannot overflow, and that unit."""
    unit = float(np.abs(rows).max())
    scaled = np.divide(rows, unit, dtype=float)
    scaled -= scaled.mean(axis=1, keepdims=True)
    return scaled, unit


def _least_response(rows: Array) -> float:
    """A height that the trials' common waveform surely reaches. It is not above 0 for noise."""
    if len(rows) < 2:
        return 0.0
    height = 0.0
    while rows.shape[1] >= _STRETCHES:
        # With few trials, the variance at one sample may be tiny by chance.
        variances = rows.var(axis=0, ddof=1)
        errors = np.sqrt(np.maximum(variances, variances.mean()) / len(rows))
        height = max(height, (np.abs(rows.mean(axis=0)) - _STANDARD_ERRORS * errors).max())
        rows = (rows[:, :-1:2] + rows[:, 1::2]) / 2  # a slow response shows best in longer bins
    return height


def _roughness(rows: Array) -> float:
    """The size of the steps between samples over the amplitude, in the typical trial."""
    amplitudes = np.maximum(rows.std(axis=1), math.ulp(0))
    return float(np.median(np.diff(rows).std(axis=1) / amplitudes))


def _has_flat_spectrum(rows: Array) -> bool:
    """Whether power is spread evenly up to the low-pass filter's edge, and does not fall as 1/f."""
    power = np.abs(np.fft.rfft(rows * np.hanning(rows.shape[1]))) ** 2
    below = np.cumsum(power.sum(axis=0))
    frequencies = np.arange(len(below)) + 0.5  # the upper edge of each bin
    edge = np.interp(_BAND_POWER * below[-1], below, frequencies)
    return bool(np.interp(edge / 4, frequencies, below) < _MAX_SLOW_POWER * below[-1])
