"""Amplitudes and latencies of an estimate, with their errors, intervals and tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.checks import check_option, check_window
from .._core.conditions import Conditions
from .._core.estimate import Estimate
from .._core.measures import Contrast, Measure
from .._core.types import Array
from .._stats.intervals import critical_t, percentile_interval, two_sided_p
from .._stats.resampling import SamplingDistribution, with_bootstraps
from .._stats.scores import FLAGS, SCORES
from .regions import RegionWaves

FEW_TRIALS = 10  # in a condition. With fewer, its error is itself too uncertain to trust.
_UNSTABLE_SHARE = 0.25  # of the bootstraps, in which a latency may go unfound without a flag
_MS_PER_SECOND = 1e3


class Score(NamedTuple):
    """A row of the table that `measure` returns."""

    condition: str
    score: str
    value: float
    unit: str
    sme: float
    n_trials: int
    flag: str
    ci_low: float
    ci_high: float
    p: float
    method: str

    @classmethod
    def missing(cls, condition: str, score: str, unit: str, flag: str) -> Score:
        nan = math.nan
        return cls(condition, score, nan, unit, nan, 0, flag, nan, nan, nan, "")


class _Uncertainty(NamedTuple):
    sme: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    flag: str = ""


def measured_samples(measure: Measure, times: Array, sfreq: float) -> Array:
    """Check a measure against an epoch, and return the samples of its window."""
    check_option("score", measure.score, SCORES)
    check_option("polarity", measure.polarity, ("positive", "negative"))
    start, stop = check_window("window", measure.window)
    slack = 1.001 / sfreq  # one sample, and rounding
    if start < times[0] - slack or stop > times[-1] + slack:
        raise ValueError(
            f"window=({start:g}, {stop:g}) reaches beyond the epoch, which runs from "
            f"{times[0]:.3g} to {times[-1]:.3g}. Times are in seconds."
        )
    # Each end goes to its nearest sample, as in MNE.
    low, high = (round(start * sfreq) - 0.5) / sfreq, (round(stop * sfreq) + 0.5) / sfreq
    samples = np.flatnonzero((times >= low) & (times <= high))
    needed = 1 if SCORES[measure.score].is_linear else 2
    if len(samples) < needed:
        raise ValueError(
            f"window=({start:g}, {stop:g}) holds {len(samples)} sample(s) at {sfreq:g} Hz, and "
            f"{measure.score} needs {needed}. Widen it."
        )
    return samples


def weights_by_name(
    conditions: Conditions, contrasts: Sequence[Contrast]
) -> Iterator[tuple[str, dict[int, float]]]:
    """Each condition and then each contrast, as weights on the conditions' indices."""
    place = {name: index for index, name in enumerate(conditions.names)}
    yield from ((name, {index: 1.0}) for index, name in enumerate(conditions.names))
    for contrast in contrasts:
        yield contrast.name, {place[name]: weight for name, weight in contrast.weights.items()}


def score_measures(
    measures: Sequence[tuple[Measure, RegionWaves, Array]],
    times: Array,
    estimate: Estimate,
    outputs: Sequence[tuple[str, Mapping[int, float]]],
    n_boot: int,
    rng: np.random.Generator,
) -> list[list[Score]]:
    """For each measure, with its region's waves and its samples, a row for each output."""
    spreads = []
    for measure, waves, samples in measures:
        if waves.spread is not None:
            window = waves.spread.of_samples(samples)
            spreads.append(window.of_mean() if SCORES[measure.score].is_linear else window)
    resampled = iter(with_bootstraps(spreads, n_boot, rng))

    tables = []
    for measure, waves, samples in measures:
        inside = replace(waves, waves=waves.waves[:, samples], spread=next(resampled, None))
        tables.append([_score(measure, inside, times[samples], estimate, *out) for out in outputs])
    return tables


def _score(
    measure: Measure,
    window: RegionWaves,
    times: Array,
    estimate: Estimate,
    name: str,
    weights: Mapping[int, float],
) -> Score:
    kind, region = SCORES[measure.score], window.region
    unit, scale = ("ms", _MS_PER_SECOND) if kind.is_latency else (region.unit, region.scale)
    wave, group_weights = window.combine(weights)
    counts = estimate.counts[list(weights)]
    values, codes = kind(wave[None], times, _sign(measure))
    value = math.nan if kind.is_latency and codes[0] else float(values[0])

    flags = [FLAGS[codes[0]]]
    errors = _Uncertainty()
    if not math.isnan(value):
        if counts.min() == 1:
            flags.append("one trial, so no error")
        elif window.spread is not None:
            errors = _uncertainty(measure, value, wave, times, window.spread, group_weights)
            flags.append(errors.flag)
            if counts.min() < FEW_TRIALS:
                flags.append(f"the error rests on few trials ({counts.min()})")
    if region.bad:
        flags.append("includes a channel marked as bad")
    if region.left_out:
        flags.append(f"without {', '.join(region.left_out)} (bad or missing)")
    for flag in estimate.flags:
        in_condition = flag.conditions is None or not set(flag.conditions).isdisjoint(weights)
        if in_condition and (
            flag.channels is None or np.isin(region.channels, flag.channels).any()
        ):
            flags.append(flag.code)
    return Score(
        condition=name,
        score=measure.score,
        value=value * scale,
        unit=unit,
        sme=errors.sme * scale,
        n_trials=int(counts.sum()),
        flag="; ".join(dict.fromkeys(filter(None, flags))),
        ci_low=errors.ci_low * scale,
        ci_high=errors.ci_high * scale,
        p=errors.p,
        method=", ".join(dict.fromkeys(estimate.methods[index] for index in weights)),
    )


def _uncertainty(
    measure: Measure,
    value: float,
    wave: Array,
    times: Array,
    spread: SamplingDistribution,
    weights: Array,
) -> _Uncertainty:
    kind = SCORES[measure.score]
    errors, freedoms = spread.standard_error(weights)
    freedom = float(np.median(freedoms))
    if kind.is_linear:
        error = float(errors[0])
        half_width = float(critical_t(freedom)) * error
        p = float(two_sided_p(value / error, freedom)) if error > 0 else math.nan
        return _Uncertainty(
            _deviation(spread.drawn(weights)), value - half_width, value + half_width, p
        )

    # A bootstrap whose latency ran into the window's edge counts as being there.
    values, codes = kind(wave + spread.drawn(weights), times, _sign(measure))
    values = values[~np.isnan(values)]
    lost = np.mean(codes > 0) if kind.is_latency else 0
    flag = f"not found in {lost:.0%} of bootstraps" if lost > _UNSTABLE_SHARE else ""
    if len(values) < 2:
        return _Uncertainty(flag=flag)
    sme = _deviation(values)
    if kind.is_latency:
        return _Uncertainty(sme, *percentile_interval(values, freedom), flag=flag)
    # Bootstraps of a peak lie too high, as the peak itself does, so only their spread is used.
    half_width = float(critical_t(freedom)) * sme * math.sqrt(1 + 1 / freedom)
    return _Uncertainty(sme, value - half_width, value + half_width)


def _deviation(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _sign(measure: Measure) -> int:
    return 1 if measure.polarity == "positive" else -1
