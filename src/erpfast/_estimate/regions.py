"""A region's waveform in each condition, with its sampling distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.conditions import Conditions
from .._core.estimate import Deviations, Estimate
from .._core.recording import Recording
from .._core.region import Region
from .._core.types import Array
from .._stats.resampling import SamplingDistribution, refit
from .estimator import Estimator
from .waveforms import estimate as estimate_again


@dataclass(frozen=True)
class RegionWaves:
    waves: Array  # (conditions, times), in SI units
    distribution: SamplingDistribution | None  # None if no errors were asked for

    def combine(self, weights: Mapping[int, float]) -> tuple[Array, Array]:
        """Return the weighted sum of some conditions, and the weights of the groups of trials."""
        wave = sum(weight * self.waves[index] for index, weight in weights.items())
        groups = self.waves if self.distribution is None else self.distribution.degrees_of_freedom
        # A group beyond the conditions is the baseline that they share, which a difference cancels.
        by_group = np.full(len(groups), float(sum(weights.values())))
        by_group[: len(self.waves)] = 0
        by_group[list(weights)] = list(weights.values())
        return np.asarray(wave), by_group


def channels_of(regions: Sequence[Region]) -> Array:
    """Every channel of these regions, once and in order."""
    return np.unique(np.concatenate([np.empty(0, int), *(region.channels for region in regions)]))


def find_region_waves(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    estimate: Estimate,
    regions: Sequence[Region],
    n_boot: int,
    rng: np.random.Generator,
) -> list[RegionWaves | None]:
    """Errors come from the estimate's pseudo-trials. Without any, it is refitted n_boot times.

    An empty region gets None.
    """
    distinct = {_identity(region): region for region in regions if not region.is_empty}
    used = list(distinct.values())
    waves = _region_sums(estimate.waveforms, estimate.channels, used)
    distributions: Sequence[SamplingDistribution | None]
    if not n_boot or not used:
        distributions = [None] * len(used)
    elif estimate.deviations is not None:
        distributions = [_of_pseudo_trials(estimate.deviations, region) for region in used]
    else:
        # What cross-validation chose stays fixed: a trial drawn twice would be on both sides.
        fixed, wanted = estimator.with_fixed_settings(estimate.chosen), channels_of(used)

        def repeat(places: list[Array]) -> Array:
            drawn = conditions.take(places, is_bootstrap=True)
            again = estimate_again(recording, drawn, fixed, wanted, with_checks=False)
            return _region_sums(again.waveforms, wanted, used) - waves

        # From (bootstraps, regions, conditions, times).
        refits = refit(repeat, conditions.counts.tolist(), n_boot, rng).transpose(1, 2, 0, 3)
        freedom = conditions.counts - 1.0
        distributions = [SamplingDistribution(freedom, bootstraps=drawn) for drawn in refits]
    found = dict(zip(distinct, map(RegionWaves, waves, distributions), strict=True))
    return [found.get(_identity(region)) for region in regions]


def for_single_samples(
    distribution: SamplingDistribution, estimator: Estimator, estimate: Estimate
) -> SamplingDistribution:
    """For a band. A single sample's error rests on fewer trials than that of a window's mean."""
    average, freedom = estimator.average, distribution.degrees_of_freedom.copy()
    if average.degrees_of_freedom is not None and estimator.has_pseudo_trials:
        for index, count in enumerate(estimate.counts.tolist()):
            if estimate.methods[index] == average.name:
                fewer = average.degrees_of_freedom(average.function, count, single_sample=True)
                freedom[index] = max(fewer, 1)
    return replace(distribution, degrees_of_freedom=freedom)


def _identity(region: Region) -> tuple[bytes, bytes]:
    return region.channels.tobytes(), region.weights.tobytes()


def _region_sums(waveforms: Array, channels: Array, regions: Sequence[Region]) -> Array:
    """(regions, conditions, times). ``channels`` are those of the waveforms, in any order."""
    place = {channel: index for index, channel in enumerate(channels.tolist())}
    return np.array(
        [
            region.weights @ waveforms[:, [place[channel] for channel in region.channels.tolist()]]
            for region in regions
        ]
    )


def _of_pseudo_trials(deviations: Deviations, region: Region) -> SamplingDistribution:
    groups, freedom = list(deviations.by_condition), deviations.degrees_of_freedom
    if deviations.shared is not None:
        groups.append(deviations.shared)
        freedom = np.append(freedom, len(deviations.shared) - 1)

    def of_region(trials: Array) -> Array:
        restored = deviations.constraints.apply(trials, deviations.channels, region.channels)
        with np.errstate(invalid="ignore"):
            waves = region.weights @ restored
            return waves - waves.mean(axis=0)

    return SamplingDistribution(freedom, tuple(map(of_region, groups)))
