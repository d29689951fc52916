"""The mean waveform of a region in each condition, with its spread."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.conditions import Conditions
from .._core.estimate import Deviations, Estimate
from .._core.measures import Region
from .._core.recording import Recording
from .._core.types import Array
from .._stats.resampling import SamplingDistribution, refit
from .estimator import Estimator
from .waveforms import estimate as estimate_again


@dataclass(frozen=True)
class RegionWaves:
    region: Region
    waves: Array  # (conditions, times), in SI units
    spread: SamplingDistribution | None  # None if no errors were asked for

    def combine(self, weights: Mapping[int, float]) -> tuple[Array, Array]:
        """Return the weighted sum of some conditions, and the weights of the spread's groups."""
        wave = sum(weight * self.waves[index] for index, weight in weights.items())
        n_groups = len(self.waves if self.spread is None else self.spread.degrees_of_freedom)
        # A group beyond the conditions is the baseline that they share, which a difference cancels.
        by_group = np.full(n_groups, float(sum(weights.values())))
        by_group[: len(self.waves)] = 0
        by_group[list(weights)] = list(weights.values())
        return np.asarray(wave), by_group


def find_region_waves(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    estimate: Estimate,
    regions: Sequence[Region],
    n_boot: int,
    rng: np.random.Generator,
) -> list[RegionWaves]:
    """Errors come from the estimate's pseudo-trials. Without any, it is refitted n_boot times."""
    waves = _region_means(estimate.waveforms, estimate.channels, regions)
    spreads: Sequence[SamplingDistribution | None]
    if not n_boot or not regions:
        spreads = [None] * len(regions)
    elif estimate.deviations is not None:
        spreads = [_spread_of_pseudo_trials(estimate.deviations, region) for region in regions]
    else:
        # What cross-validation chose stays fixed: a trial drawn twice would be on both sides.
        fixed = estimator.with_fixed_settings(estimate.chosen)
        wanted = np.unique(np.concatenate([region.channels for region in regions]))

        def repeat(places: list[Array]) -> Array:
            drawn = conditions.take(places, is_bootstrap=True)
            again = estimate_again(recording, drawn, fixed, wanted, with_checks=False)
            return _region_means(again.waveforms, wanted, regions) - waves

        # From (bootstraps, regions, conditions, times).
        refits = refit(repeat, conditions.counts.tolist(), n_boot, rng).transpose(1, 2, 0, 3)
        spreads = [SamplingDistribution(conditions.counts - 1.0, bootstraps=own) for own in refits]
    return [RegionWaves(*parts) for parts in zip(regions, waves, spreads, strict=True)]


def spread_of_samples(
    spread: SamplingDistribution, estimator: Estimator, estimate: Estimate
) -> SamplingDistribution:
    """For a band. A single sample's error rests on fewer trials than that of a window's mean."""
    average, freedom = estimator.average, spread.degrees_of_freedom.copy()
    if average.degrees_of_freedom is not None and estimator.has_pseudo_trials:
        for index, count in enumerate(estimate.counts.tolist()):
            if estimate.methods[index] == average.name:
                own = average.degrees_of_freedom(average.function, count, single_sample=True)
                freedom[index] = max(own, 1)
    return replace(spread, degrees_of_freedom=freedom)


def _region_means(waveforms: Array, channels: Array, regions: Sequence[Region]) -> Array:
    """(regions, conditions, times). ``channels`` are those of the waveforms, in any order."""
    place = {channel: index for index, channel in enumerate(channels.tolist())}
    places = ([place[channel] for channel in region.channels.tolist()] for region in regions)
    return np.array([waveforms[:, own].mean(axis=1) for own in places])


def _spread_of_pseudo_trials(deviations: Deviations, region: Region) -> SamplingDistribution:
    groups, freedom = list(deviations.by_condition), deviations.degrees_of_freedom
    if deviations.shared is not None:
        groups.append(deviations.shared)
        freedom = np.append(freedom, len(deviations.shared) - 1)

    def of_region(trials: Array) -> Array:
        restored = deviations.constraints.apply(trials, deviations.channels, region.channels)
        waves = restored.mean(axis=1, dtype=float)
        with np.errstate(invalid="ignore"):
            return waves - waves.mean(axis=0)

    return SamplingDistribution(freedom, tuple(map(of_region, groups)))
