"""Take the plan's measures on one subject's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._core.measures import Contrast
from .._core.types import Array
from .._estimate.regions import RegionWaves, find_region_waves
from .._estimate.scoring import Score, measured_samples, score_measures, weights_by_name
from .._mne.picks import name_region
from .._stats.scores import SCORES
from .plan import Analysis
from .results import Fit, Measured, SubjectAverages, SubjectResult
from .selecting import as_spelled, check_contrasts


def measure_subject(
    averages: SubjectAverages, fit: Fit, analysis: Analysis, rng: np.random.Generator
) -> SubjectResult:
    """What the subject lacks gets a row with no value, and a flag that says why."""
    check_contrasts(fit.conditions, analysis)
    contrasts = [as_spelled(contrast, averages.quality) for contrast in analysis.contrasts]
    if taken := [contrast.name for contrast in contrasts if contrast.name in averages.quality]:
        raise ValueError(f"a condition has the name of the contrast {taken[0]!r}. Rename one.")
    complete = [c for c in contrasts if set(c.weights) <= set(averages.names)]
    outputs = list(weights_by_name(fit.conditions, complete))
    times, sfreq = averages.survey.times, averages.survey.sfreq
    channels, n_boot = fit.recording.channels, analysis.bootstraps

    regions = [
        name_region(m.channels, channels, only_good=analysis.is_study) for m in analysis.measures
    ]
    distinct = {region.names: region for region in regions if region is not None}
    found = find_region_waves(
        fit.recording,
        fit.conditions,
        analysis.estimator,
        fit.estimate,
        list(distinct.values()),
        n_boot,
        rng,
    )
    waves_of = dict(zip(distinct, found, strict=True))
    questions = [
        (
            measure,
            replace(waves_of[region.names], region=region),
            measured_samples(measure, times, sfreq),
        )
        for measure, region in zip(analysis.measures, regions, strict=True)
        if region is not None
    ]
    tables = iter(score_measures(questions, times, fit.estimate, outputs, n_boot, rng))

    lacking = _lacking(averages, contrasts)
    names = [*averages.quality, *(contrast.name for contrast in contrasts)]
    measured, notes = [], []
    for measure, region in zip(analysis.measures, regions, strict=True):
        if region is None:
            reason = f"{', '.join(measure.channels)}: bad or missing"
            rows = [
                Score.missing(name, measure.score, "", lacking.get(name, reason)) for name in names
            ]
            measured.append(Measured(None, tuple(rows), {}, {}))
            notes.append(f"it has no {measure.name}, for want of a good channel ({reason}).")
            continue
        scored = {score.condition: score for score in next(tables)}
        unit = "ms" if SCORES[measure.score].is_latency else region.unit
        rows = [scored.get(n) or Score.missing(n, measure.score, unit, lacking[n]) for n in names]
        measured.append(Measured(region, tuple(rows), *_waves(waves_of[region.names], outputs)))
        if region.bad:
            notes.append(
                f"{measure.name} includes channels marked as bad: {', '.join(region.bad)}."
            )
    if absent := [name for name in averages.quality if name in lacking]:
        notes.append(f"it has no trials of {', '.join(map(repr, absent))}.")
    return SubjectResult(averages, tuple(contrasts), tuple(measured), (*averages.notes, *notes))


def _lacking(averages: SubjectAverages, contrasts: Sequence[Contrast]) -> dict[str, str]:
    """The conditions and contrasts that have no waveform, and why."""
    empty = [name for name, quality in averages.quality.items() if not quality.n_used]
    lacking = {name: f"no trials of {name}" for name in empty}
    for contrast in contrasts:
        if missing := [name for name in contrast.weights if name in empty]:
            lacking[contrast.name] = f"no trials of {', '.join(missing)}"
    return lacking


def _waves(
    found: RegionWaves, outputs: Sequence[tuple[str, Mapping[int, float]]]
) -> tuple[dict[str, Array], dict[str, Array]]:
    waves, errors = {}, {}
    for name, weights in outputs:
        wave, by_group = found.combine(weights)
        error = (
            np.full(len(wave), np.nan)
            if found.spread is None
            else found.spread.standard_error(by_group)[0]
        )
        waves[name], errors[name] = wave * found.region.scale, error * found.region.scale
    return waves, errors
