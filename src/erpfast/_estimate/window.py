"""A region's waves within one window, from no more of the epoch than they depend on."""

from dataclasses import replace

import numpy as np

from .._core.arrays import take_channels
from .._core.conditions import Conditions
from .._core.constraints import Constraints
from .._core.estimate import Estimate
from .._core.flags import collecting_flags
from .._core.measures import Region
from .._core.method import Method
from .._core.recording import Recording
from .._core.types import Array
from .._stats.resampling import SamplingDistribution
from .estimator import Estimator
from .regions import RegionWaves, find_region_waves
from .waveforms import estimate


def estimate_window(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    region: Region,
    samples: Array,
    n_boot: int,
    rng: np.random.Generator,
) -> tuple[Estimate, RegionWaves]:
    """Return an estimate for its counts, methods and flags, and the waves at these samples.

    A reference or a projector ties a few channels to all the others. An average that takes each
    sample on its own then needs those others in the window and the baseline only.
    """
    with_deviations = n_boot > 0 and estimator.has_pseudo_trials
    channels, average = region.channels, estimator.average
    is_tied = len(recording.constraints.channels_needed(channels)) > len(channels)
    if is_tied and with_deviations and estimator.is_pointwise and not estimator.is_plain:
        untied = replace(recording, constraints=Constraints())
        result = estimate(untied, conditions, estimator, channels, with_deviations=True)
        assert result.deviations is not None
        # Too few trials, and a NaN that the baseline has to pass over, take the long way.
        if set(result.methods) == {average.name} and np.isfinite(result.waveforms).all():
            groups = [
                _pseudo_trials(recording, r, average, region, samples) for r in conditions.rows
            ]
            waves = np.array([trials.mean(axis=0) for trials in groups])
            centred = tuple(trials - wave for trials, wave in zip(groups, waves, strict=True))
            spread = SamplingDistribution(result.deviations.degrees_of_freedom, centred)
            return result, RegionWaves(region, waves, spread)

    result = estimate(recording, conditions, estimator, channels, with_deviations=with_deviations)
    (whole,) = find_region_waves(recording, conditions, estimator, result, [region], n_boot, rng)
    inside = whole.spread and whole.spread.of_samples(samples)
    return result, RegionWaves(region, whole.waves[:, samples], inside)


def _pseudo_trials(
    recording: Recording, rows: Array, average: Method, region: Region, samples: Array
) -> Array:
    """(rows, samples) of the region's mean, with the constraints restored.

    The mean of a pointwise average's pseudo-trials is its estimate, so one sort gives both.
    """
    constraints = recording.constraints
    needed = constraints.channels_needed(region.channels)

    def within(stretch: Array) -> Array:
        assert average.pseudo_trials is not None
        trials = take_channels(recording.trials[..., stretch[0] : stretch[-1] + 1], needed)
        with collecting_flags():  # the region's own channels have had theirs
            pseudo = average.pseudo_trials(average.function, trials, rows)
        return constraints.without_baseline().apply(pseudo, needed, region.channels).mean(axis=1)

    waves = within(samples)
    if region.channels[0] in constraints.baselined:  # channels of one type go together
        waves -= within(constraints.baseline).mean(axis=1, keepdims=True)
    return waves
