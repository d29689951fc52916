"""The pattern score: each trial's amplitude and latency, by a cross-validated matched filter.

The response is taken to be one scalp map times one time course, and the noise's covariance to be
one over channels times one over time. Each trial is measured by a filter that never saw it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._averages.ranked import median
from .._core.arrays import as_real, check_finite, check_trial_count, reciprocal, take_trials
from .._core.conditions import Conditions
from .._core.errors import NotFinite
from .._core.recording import Recording
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .trial_weights import FLAT_WEIGHT, gate, relative_power, usual_power

LEAST_T = 10.0  # of the held-out amplitudes. Below it the filter is mostly fitted to noise.
_N_FOLDS = 10
_N_BINS = 8  # in the window
_MOST_BINS_BEFORE = 16
_SHRINKAGE = 0.05  # of each variance, added to it


class Pattern(NamedTuple):
    """Each array has an entry for each trial that is in a condition."""

    amplitudes: Array  # their weighted mean is 1
    shifts: Array  # in seconds; later is positive
    weights: Array
    t: float  # how surely the held-out trials show the pattern


class _Filter(NamedTuple):
    spatial: Array  # (channels,)
    amplitude: Array  # (bins,)
    shift: Array  # (bins,): it answers to the time course's slope, and not to the course itself
    remainder: Array  # (bins, bins): whitens what neither of the two explains


def match_pattern(recording: Recording, conditions: Conditions, samples: Array) -> Pattern:
    """One pattern serves all conditions, so that their values can be compared."""
    used, good = conditions.trials, recording.channels.good
    check_trial_count(len(used), 2 * _N_FOLDS, "score='pattern'")
    trials = as_real(take_trials(recording.trials, used, good), "data")
    assert recording.times is not None
    times = recording.times[: trials.shape[2]]  # MNE adds one if tmin lies between two samples
    bins, n_inside = _find_bins(times, samples)
    slopes_of_bins = _slopes_of(bins, times)
    unknown = np.full(len(used), np.nan)
    with single_threaded_blas():
        try:
            check_finite(trials, "data")
        except NotFinite as error:
            raise recording.locate_not_finite(used, good) or error from None
        levels, slopes = trials @ bins, trials @ slopes_of_bins
        passed, scales = _gate_trials(levels)
        if not scales.any():
            return Pattern(unknown, unknown, unknown, 0.0)
        levels, slopes = (x[:, scales > 0] * scales[scales > 0, None] for x in (levels, slopes))

        cell_of = np.empty(len(used), int)
        for cell, rows in enumerate(conditions.cells):
            cell_of[np.searchsorted(used, rows)] = cell
        # Each condition's trials are dealt to the folds in turn.
        fold_of = np.argsort(np.argsort(cell_of, kind="stable")) % _N_FOLDS
        amplitudes, moved, per_second, noise = np.empty((4, len(used)))
        for fold in range(_N_FOLDS):
            held, rest = fold_of == fold, fold_of != fold
            found = _fit_filter(levels[rest], slopes[rest], passed[rest], cell_of[rest], n_inside)
            courses = found.spatial @ levels[held]
            amplitudes[held], moved[held] = courses @ found.amplitude, courses @ found.shift
            per_second[held] = found.spatial @ slopes[held] @ found.shift
            noise[held] = np.square(courses @ found.remainder).sum(axis=1)

    is_live = passed > FLAT_WEIGHT
    weights = passed / (1 + relative_power(noise, usual_power(noise, is_live)))
    shares = weights / weights.sum()
    mean = shares @ amplitudes
    t = float(mean * reciprocal(np.square(shares * (amplitudes - mean)).sum()) ** 0.5)
    if not t >= LEAST_T:
        return Pattern(unknown, unknown, unknown, t)
    amplitudes /= mean  # the gain on held-out trials, and not the fitted one
    shifts = -(moved - amplitudes * (shares @ moved)) * reciprocal(shares @ per_second)
    if n_inside == 1:
        shifts[:] = np.nan
    return Pattern(amplitudes, shifts, weights / usual_power(weights, is_live), t)


def _find_bins(times: Array, samples: Array) -> tuple[Array, int]:
    """(times, bins), which averages each bin, and how many of the first lie in the window.

    The rest lie before time 0. They hold no response, but tell of the slow noise in the window.
    """
    inside = np.array_split(samples, min(_N_BINS, len(samples)))
    before = np.flatnonzero(times[: samples[0]] < 0)
    n_before = min(_MOST_BINS_BEFORE, -(-len(before) // len(inside[0])))
    parts = inside + (np.array_split(before, n_before) if n_before else [])
    bins = np.zeros((len(times), len(parts)))
    for index, part in enumerate(parts):
        bins[part, index] = 1 / len(part)
    return bins, len(inside)


def _slopes_of(bins: Array, times: Array) -> Array:
    """(times, bins), which gives each bin's mean change for each second."""
    if len(times) == 1:
        return np.zeros_like(bins)
    steps = (bins[:-1] + bins[1:]) / 2
    steps[0] += bins[0] / 2
    steps[-1] += bins[-1] / 2
    return -np.diff(steps, axis=0, prepend=0, append=0) / (times[1] - times[0])


def _gate_trials(levels: Array) -> tuple[Array, Array]:
    """Each trial's gate, and one over each channel's usual size, which is 0 for a flat one."""
    powers = np.square(levels - median(levels)).mean(axis=2).T
    is_live = np.asarray(levels.any(axis=(1, 2)))
    usual = usual_power(powers, is_live)
    return gate(relative_power(powers, usual).mean(axis=0), is_live), reciprocal(usual[:, 0]) ** 0.5


def _fit_filter(
    levels: Array, slopes: Array, weights: Array, cell_of: Array, n_inside: int
) -> _Filter:
    """From (trials, channels, bins)."""
    members = (cell_of == np.unique(cell_of)[:, None]) * weights
    # One trial's worth of the pooled mean keeps a tiny condition's residuals from vanishing.
    members += weights / weights.sum()
    means = np.tensordot(members / members.sum(axis=1, keepdims=True), levels, 1)
    residuals = levels - means[np.unique(cell_of, return_inverse=True)[1]]
    residuals *= np.sqrt(weights)[:, None, None]
    over_channels = _precision(np.tensordot(residuals, residuals, ((0, 2), (0, 2))))
    over_time = _precision(np.tensordot(residuals, over_channels @ residuals, ((0, 1), (0, 1))))

    template = np.array([np.tensordot(weights / weights.sum(), x, 1) for x in (levels, slopes)])
    template[..., n_inside:] = 0
    # The best template of one map and one time course, once the noise is white.
    root = np.linalg.cholesky(over_time)
    whitened = template[0] @ root
    course = np.linalg.eigh(whitened.T @ over_channels @ whitened).eigenvectors[:, -1]
    spatial = over_channels @ whitened @ course
    spatial *= reciprocal(np.square(spatial @ whitened).sum()) ** 0.5

    shapes = spatial @ template @ root  # the time course, of length 1, and its slope
    unmixing = np.linalg.pinv(shapes)
    return _Filter(
        spatial, root @ shapes[0], root @ unmixing[:, 1], root - root @ unmixing @ shapes
    )


def _precision(covariance: Array) -> Array:
    """What never varies gets no weight of its own."""
    variances = np.diag(covariance)
    added = np.where(variances > 0, _SHRINKAGE * variances, variances.max() or 1)
    return np.linalg.inv(covariance + np.diag(added))
