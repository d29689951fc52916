"""``compare``: judge every method on held-out trials of the user's own data."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._averages import OFFERED_AVERAGES
from .._averages.ranked import median
from .._averages.rejection import rejection_rules
from .._core.arrays import as_real, take_channels
from .._core.checks import check_count, generator
from .._core.conditions import Conditions
from .._core.errors import TooFewTrials
from .._core.flags import warn
from .._core.optional import require
from .._core.progress import progress
from .._core.recording import Recording
from .._core.trial_power import TrialPower, typical_power
from .._core.types import Array, ArrayLike, By, Picks, Seed
from .._denoisers import DENOISERS
from .._estimate.estimator import Estimator
from .._estimate.waveforms import estimate
from .._stats.held_out import N_SUBSETS, HeldOut, is_too_weak
from .inputs import open_data

if TYPE_CHECKING:
    import mne
    import pandas as pd

COLUMNS = ["method", "denoiser", "gain", "gain_low", "gain_high", "amplitude", "seconds"]
_FEWEST_TRIALS = 8  # in a condition
_FEWEST_AVERAGED = 3
_FEWEST_HELD_OUT = 4
_MOST_BY_DEFAULT = 50
_SOBI_CHANNELS = 128  # beyond this one fit takes many minutes
_ORDINARY = 0.25  # the quantile of trials that counts as clean, so that most may be dirty
_ARTIFACT_POWER = 12  # over that of an ordinary trial


def compare(
    data: ArrayLike | mne.BaseEpochs,
    *,
    by: By = None,
    picks: Picks = None,
    n_trials: int | None = None,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Find how much each method gains on these data, beside rejecting trials by a limit.

    Each method averages the same 40 subsets of trials. Its error is taken against the mean of
    the other trials that hold no artifact, less that mean's own noise, after time 0 where times
    are known. Choose a method from this table before looking at any effect, and use it for
    everyone.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    by
        The conditions, as for `average`. Their errors are pooled.
    picks
        The channels to judge on. All good channels by default.
    n_trials
        How many trials of each condition to average. None means half of the smallest
        condition, and at most 50.
    random_state
        Seeds the subsets.

    Returns
    -------
    pandas.DataFrame
        ``method`` and ``denoiser`` are arguments for `average`. The last three rows are the plain
        mean after rejection, at 100, 150 and 200 µV peak to peak on any good channel; for
        anything but EEG in Epochs, at 2, 3 and 5 times a clean trial's. ``gain`` is the squared
        error of the plain mean of all trials over the method's, so 2 is worth twice the trials;
        ``gain_low`` and ``gain_high`` bound its 95% interval. ``amplitude`` is the share of the
        response kept, and is NaN, with a warning, if the response is too weak to tell.
        ``seconds`` is the time for one estimate.
    """
    rng = generator(random_state)
    recording, conditions, picked, _, _ = open_data(data, by, picks)
    return compare_methods(recording, conditions, picked, n_trials, rng)


def compare_methods(
    recording: Recording,
    conditions: Conditions,
    picked: Array,
    n_trials: int | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    pandas = require("pandas")
    conditions = _large_enough(conditions)
    n_trials = _check_subset_size(n_trials, int(conditions.counts.min()))
    view = _View.of(recording, conditions, picked)
    trials = [
        view(take_channels(recording.trials[rows], view.channels)) for rows in conditions.rows
    ]
    held_out = HeldOut.of(trials, _find_clean(recording, conditions, view.channels), n_trials, rng)
    if too_weak := is_too_weak(held_out.stand_ins):
        warn(
            "weak response",
            "The response is too weak to tell from noise, so the amplitude kept is unknown, and "
            "any method that shrinks toward zero shows a gain. Check the events and picks, or "
            "use more trials.",
        )

    channels = recording.channels
    candidates: list[tuple[str, str | None]] = [(name, None) for name in OFFERED_AVERAGES]
    candidates += [(row.partner, name) for name, row in DENOISERS.items()]
    candidates += [(r, None) for r in rejection_rules(all(channels.types[channels.good] == "eeg"))]
    estimates, seconds = _run(Estimator.of("mean"), recording, conditions, held_out, view)
    plain = held_out.judge(estimates)
    scores = [(1.0, 1.0, 1.0, 1.0, seconds)]  # the mean is the first, and is linear
    with progress(len(candidates) - 1, "Comparing") as advance:
        for method, denoiser in candidates[1:]:
            try:
                if denoiser == "sobi" and len(channels.good) > _SOBI_CHANNELS:
                    raise ValueError(f"it is too slow beyond {_SOBI_CHANNELS} channels.")
                estimator = Estimator.of(method, denoiser)
                estimates, seconds = _run(estimator, recording, conditions, held_out, view)
                errors = held_out.judge(estimates)
                scores.append((*held_out.gain(errors, plain), errors.amplitude, seconds))
            except ValueError as error:
                warn("method left out", f"compare left out {denoiser or method}: {error}")
                scores.append((math.nan,) * 5)
            advance(1)

    names = pandas.DataFrame(candidates, columns=COLUMNS[:2], dtype=object)
    table = names.join(pandas.DataFrame(scores, columns=COLUMNS[2:]))
    return table.assign(amplitude=math.nan) if too_weak else table


def _large_enough(conditions: Conditions) -> Conditions:
    every = dict(zip(conditions.labels, conditions.rows, strict=True))
    kept = {label: rows for label, rows in every.items() if len(rows) >= _FEWEST_TRIALS}
    if not kept:
        raise TooFewTrials(
            f"compare needs at least {_FEWEST_TRIALS} trials in a condition; "
            f"got {conditions.counts.max()}."
        )
    if left := [label for label in every if label not in kept]:
        warn(
            "conditions left out",
            f"compare left out the conditions with under {_FEWEST_TRIALS} trials: {left}.",
        )
    return Conditions.of(kept)


def _check_subset_size(n_trials: int | None, fewest: int) -> int:
    if n_trials is None:
        return min(fewest // 2, _MOST_BY_DEFAULT)
    hint = (
        f"The smallest condition has {fewest} trials, and {_FEWEST_HELD_OUT} must be left to "
        "judge by."
    )
    return check_count("n_trials", n_trials, _FEWEST_AVERAGED, fewest - _FEWEST_HELD_OUT, hint)


def _find_clean(recording: Recording, conditions: Conditions, channels: Array) -> list[Array]:
    """For each condition, which (trials, channels) hold no artifact."""
    powers = []
    for rows in conditions.rows:
        trials = as_real(take_channels(recording.trials[rows], channels), "data")
        residual = TrialPower.of(trials, about=median(trials))
        powers.append(residual.variances + residual.offsets**2)
    limit = _ARTIFACT_POWER * typical_power(np.hstack(powers), _ORDINARY)
    return [limit >= power.T for power in powers]


@dataclass(frozen=True)
class _View:
    """The part of a waveform that is judged: some channels after time 0, brought to one unit."""

    recording: Recording
    channels: Array
    after: Array  # which samples
    scales: Array
    # Each channel's constant offset, which every method keeps, and which is no response.
    origin: Array

    @classmethod
    def of(cls, recording: Recording, conditions: Conditions, picked: Array) -> _View:
        good, types, times = recording.channels.good, recording.channels.types, recording.times
        channels = (
            np.intersect1d(picked, good) if np.isin(picked, good).any() else np.unique(picked)
        )
        trials = as_real(recording.trials, "data")
        if error := recording.locate_not_finite(conditions.trials, np.union1d(channels, good)):
            raise error

        variances = np.median(TrialPower.of(trials).variances, axis=1)
        scales = np.ones(len(types))
        for kind in set(types[good]):
            scales[types == kind] = (variances[good[types[good] == kind]].mean() or 1) ** -0.5

        after = np.ones(trials.shape[2], bool) if times is None or times[-1] <= 0 else times > 0
        before = after if after.all() else ~after
        baselined = recording.constraints.only_baseline().apply(
            trials, np.arange(len(types)), channels
        )
        levels = baselined[..., before].mean(axis=2, keepdims=True, dtype=float)
        return cls(recording, channels, after, scales[channels, None], median(levels))

    def __call__(self, waveforms: Array) -> Array:
        """Every estimate gets the baseline that the robust ones have restored."""
        baseline = self.recording.constraints.only_baseline()
        corrected = baseline.apply(waveforms.astype(float), self.channels, self.channels)
        return (corrected[..., self.after] - self.origin) * self.scales


def _run(
    estimator: Estimator,
    recording: Recording,
    conditions: Conditions,
    held_out: HeldOut,
    view: _View,
) -> tuple[Array, float]:
    """Return the estimate from each subset, and the time that one takes."""
    estimates, seconds = [], []
    fixed = estimator
    for index in range(N_SUBSETS):
        subset = conditions.take([subsets[index] for subsets in held_out.subsets])
        start = time.perf_counter()
        result = estimate(recording, subset, fixed, view.channels, with_checks=False)
        seconds.append(time.perf_counter() - start)
        if index == 0:  # what is chosen by cross-validation is chosen once
            fixed = estimator.with_fixed_settings(result.chosen)
        estimates.append(view(result.waveforms))
    return np.array(estimates), float(np.median(seconds) if fixed is estimator else seconds[0])
