"""Take the plan's measures on one person's waves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.estimate import Estimate
from .._core.flags import warn
from .._core.recording import Recording
from .._core.types import Array
from .._estimate.regions import RegionWaves
from .._estimate.scoring import DIFFERENCE, Question, Score, answer_questions, subtract_scores
from .._mne.picks import name_region
from .settings import Difference, Settings


@dataclass(frozen=True)
class Measured:
    """One measure of one wave of one person."""

    score: Score
    channels: tuple[str, ...] = ()  # those that it was taken on
    # Over the whole epoch, in `unit`: the region's wave and its standard error. They are empty if
    # there is no such wave, as for the difference of two measures.
    wave: Array = field(default_factory=lambda: np.empty(0))
    error: Array = field(default_factory=lambda: np.empty(0))
    unit: str = ""


def place_measures(settings: Settings, recording: Recording) -> dict[str, Question]:
    """Find each measure's channels and samples in this recording."""
    assert recording.times is not None and recording.sfreq is not None
    questions = {}
    for name, measure in settings.direct_measures.items():
        try:
            region = name_region(measure.channels, recording.channels)
            options = measure.model_dump(include={"score", "window", "polarity", "fraction"})
            questions[name] = Question.of(region, recording.times, recording.sfreq, **options)
        except ValueError as error:
            raise ValueError(f"[measures.{name}]: {error}") from None
        if left_out := ", ".join(region.left_out):
            verb = "was not measured" if region.is_empty else "was measured without them"
            warn("bad or missing channels", f"{left_out}: bad or missing, so {name} {verb}.")
    return questions


def take_measures(
    settings: Settings,
    questions: Mapping[str, Question],
    region_waves: Sequence[RegionWaves | None],
    estimate: Estimate,
    weights: Mapping[str, Mapping[int, float]],
    lacking: Mapping[str, str],
    rng: np.random.Generator,
) -> dict[str, dict[str, Measured]]:
    """By measure and then by wave. Those in ``lacking`` get no value, and its reason as a flag.

    ``weights`` gives each wave as a sum of the estimate's conditions.
    """
    n_boot = settings.estimate.bootstraps
    answers = answer_questions(
        list(questions.values()), region_waves, estimate, weights, n_boot, rng
    )
    measured: dict[str, dict[str, Measured]] = {}
    for (name, question), (found, scores) in zip(questions.items(), answers, strict=True):
        measured[name] = {
            wave: Measured(score)
            if found is None
            else _with_wave(score, question, found, weights[wave])
            for wave, score in scores.items()
        }
        for wave, reason in lacking.items():
            measured[name][wave] = Measured(
                Score(score=question.score, unit=question.unit, flags=(reason,))
            )
    for name, measure in settings.measures.items():
        if isinstance(measure, Difference):
            first, second = (measured[part] for part in measure.difference)
            measured[name] = {wave: _subtract(first[wave], second[wave]) for wave in first}
    return {
        name: {
            wave: replace(found, score=replace(found.score, bootstraps=np.empty(0)))
            for wave, found in measured[name].items()
            if settings.is_taken_on(name, wave)
        }
        for name in settings.measures
    }


def score_name(settings: Settings, measure: str) -> str:
    definition = settings.measures[measure]
    return DIFFERENCE if isinstance(definition, Difference) else definition.score


def _with_wave(
    score: Score, question: Question, found: RegionWaves, weights: Mapping[int, float]
) -> Measured:
    wave, by_group = found.combine(weights)
    error = np.full(len(wave), np.nan)
    if found.distribution is not None:
        error = found.distribution.standard_error(by_group)[0]
    region = question.region
    return Measured(score, region.names, wave * region.scale, error * region.scale, region.unit)


def _subtract(first: Measured, second: Measured) -> Measured:
    channels = tuple(dict.fromkeys(first.channels + second.channels))
    return Measured(subtract_scores(first.score, second.score), channels, unit=first.unit)
