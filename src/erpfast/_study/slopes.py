"""One person's slopes. Each is a wave under its own name, and is measured like a contrast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.conditions import Conditions
from .._core.flags import warn
from .._core.labels import find_name
from .._core.recording import Recording
from .._core.types import Array
from .._estimate.design import Design, HoldsText, build_slope_design
from .._estimate.regions import channels_of, find_region_waves
from .._estimate.regression import estimate_slope
from .._estimate.scoring import Question, Score
from .._mne.picks import name_region
from .measuring import Measured, score_name, take_measures
from .results import Person, SlopeResult, Wave
from .settings import PlanError, Settings, Slope
from .slope_image import SlopeImage, sort_into_image

_USUAL_CHANNEL = "Cz"  # for the image of a slope that has no measure


class Slopes(NamedTuple):
    results: dict[str, SlopeResult]
    waves: dict[str, Wave]  # of those that could be fitted
    measured: dict[str, dict[str, Measured]]  # by measure, and then by slope


def fit_slopes(
    recording: Recording,
    conditions: Conditions,
    settings: Settings,
    questions: Mapping[str, Question],
    written: Array,
    rng: np.random.Generator,
) -> Slopes:
    """``written`` are the waves' channels. A person who lacks a slope keeps all else."""
    slopes = Slopes({}, {}, {measure: {} for measure in settings.measures})
    for name, slope in settings.slopes.items():
        if name in conditions.names:
            raise PlanError(f"[slopes] {name}: a condition has that name too. Rename one.")
        try:
            design = _find_design(recording, conditions, slope)
        except HoldsText as error:
            raise PlanError(f"[slopes] {name}: {error}") from None
        except ValueError as error:
            warn("no slope", f"it has no slope {name}. {error}")
            slopes.results[name] = SlopeResult(why_lacking=str(error))
            for measure in settings.measures:
                if settings.is_taken_on(measure, name):
                    kind, flags = score_name(settings, measure), (f"no slope on {slope.column}",)
                    slopes.measured[measure][name] = Measured(
                        Score(score=kind, unit="", flags=flags)
                    )
            continue
        if design.n_missing:
            text = f"trials with no value of {slope.column!r} are left out of the slope {name}."
            warn("trials with a missing value", text)

        per_unit = {m: _per_unit_of(slope.column, question) for m, question in questions.items()}
        regions = [question.region for question in per_unit.values()]
        scored, n_boot = channels_of(regions), settings.estimate.bootstraps
        wanted = np.union1d(written, scored)
        fit = estimate_slope(recording, design, wanted, scored if n_boot else scored[:0])
        found = find_region_waves(
            recording, conditions, settings.estimator, fit, regions, n_boot, rng
        )
        measured = take_measures(settings, per_unit, found, fit, {name: {0: 1.0}}, {}, rng)
        for measure, by_wave in measured.items():
            slopes.measured[measure] |= by_wave

        n_trials = len(design.rows)
        data = fit.waveforms[0, np.searchsorted(wanted, written)]
        slopes.waves[name] = Wave(data, n_trials, n_trials)
        image = _find_image(recording, design, settings, name, questions)
        slopes.results[name] = SlopeResult(n_missing=design.n_missing, image=image)
    return slopes


def check_someone_has_each_slope(settings: Settings, people: Sequence[Person]) -> None:
    for name in settings.slopes if people else ():
        reasons = [person.result.slopes[name].why_lacking for person in people]
        if all(reasons):
            title = people[0].subject.title
            raise PlanError(
                f"[slopes] {name}: it can be fitted in nobody. In {title}: {reasons[0]}"
            )


def _find_design(recording: Recording, conditions: Conditions, slope: Slope) -> Design:
    column = find_name(slope.column, recording.table)
    if column is None:
        raise ValueError(f"No trial has a value of {slope.column!r}.")
    rows = dict(zip(conditions.names, conditions.rows, strict=True))
    shared = Conditions.of({name: rows[name] for name in slope.conditions or rows if name in rows})
    return build_slope_design(slope.column, recording.table[column], shared.cells if shared else ())


def _per_unit_of(column: str, question: Question) -> Question:
    unit = question.region.unit and f"{question.region.unit} per {column}"
    return replace(question, region=replace(question.region, unit=unit))


def _find_image(
    recording: Recording,
    design: Design,
    settings: Settings,
    name: str,
    questions: Mapping[str, Question],
) -> SlopeImage | None:
    """On the channels of the slope's first measure."""
    channels = recording.channels
    if measure := next((m for m in questions if settings.is_taken_on(m, name)), None):
        region, samples = questions[measure].region, questions[measure].samples
        title = settings.direct_measures[measure].region_name
    else:
        title = find_name(_USUAL_CHANNEL, channels.names) or channels.names[channels.good[0]]
        region, samples = name_region([title], channels), np.arange(recording.trials.shape[2])
    return None if region.is_empty else sort_into_image(recording, design, region, samples, title)
