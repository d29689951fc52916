"""Each measure over people: who counts, and who is left out."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.flags import Flag
from .._estimate.scoring import Score
from .._stats.group_tests import (
    far_from_the_rest,
)
from .design import group_of
from .measuring import Measured, score_name
from .results import Person
from .settings import Difference, Settings

AGAINST_ZERO = "zero"
_FEWEST_FOR_A_MEDIAN = 3  # people, for max_error


@dataclass(frozen=True)
class PersonScore:
    person: Person
    wave: str
    measured: Measured
    group: str | None
    left_out: str  # why it is not in the tests, or ""
    is_far: bool = False  # from the other people's

    @property
    def score(self) -> Score:
        return self.measured.score

    @property
    def flag(self) -> str:
        flags = [str(self.score.as_row()["flag"])]
        if self.left_out and self.left_out != flags[0]:
            flags.append(f"left out of the tests: {self.left_out}")
        if self.is_far:
            flags.append("far from the other people's")
        return "; ".join(filter(None, flags))


@dataclass(frozen=True, eq=False)
class GroupScores:
    """One measure of one wave, in one session."""

    measure: str
    wave: str
    session: str
    unit: str
    people: tuple[PersonScore, ...]

    @property
    def counted(self) -> list[PersonScore]:
        """In order of name, so that the order of the files cannot matter."""
        counted = (person for person in self.people if not person.left_out)
        return sorted(counted, key=lambda score: score.person.subject.stem)


def gather_scores(
    settings: Settings, people: Sequence[Person], session: str
) -> Iterator[GroupScores]:
    conditions = dict.fromkeys(name for person in people for name in person.result.quality)
    for measure in settings.measures:
        for wave in (*conditions, *settings.contrasts, *settings.slopes):
            if settings.is_taken_on(measure, wave):
                yield _gather(settings, people, measure, wave, session)


def flag_large_errors(scores: Sequence[GroupScores]) -> Iterator[Flag]:
    for found in scores:
        for score in found.people:
            if "max_error" in score.left_out:
                text = (
                    f"left out of the tests of {found.measure} of {found.wave}: {score.left_out}."
                )
                yield Flag("large error", text, score.person.subject.title)


def too_few(n_trials: int, min_trials: int) -> str:
    return f"too few trials ({n_trials}, and min_trials is {min_trials})"


def scores_in(settings: Settings, measure: str) -> set[str]:
    """The measure's kind of score, or those of the two that it subtracts."""
    definition = settings.measures[measure]
    parts = definition.difference if isinstance(definition, Difference) else [measure]
    return {score_name(settings, part) for part in parts}


def is_linear(settings: Settings, measure: str) -> bool:
    return scores_in(settings, measure) == {"mean_amplitude"}


def _gather(
    settings: Settings, people: Sequence[Person], measure: str, wave: str, session: str
) -> GroupScores:
    missing = Measured(
        Score(score=score_name(settings, measure), unit="", flags=(f"no trials of {wave}",))
    )
    everyone = [person.result.measured[measure].get(wave, missing) for person in people]
    units = Counter(sorted(measured.unit for measured in everyone if measured.unit))
    usual = max(units, key=units.__getitem__, default="")
    scores = []
    for person, measured in zip(people, everyone, strict=True):
        reason = ""
        if math.isnan(measured.score.value):
            reason = str(measured.score.as_row()["flag"])
        elif (fewest := person.result.waves[wave].fewest_trials) < settings.epochs.min_trials:
            reason = too_few(fewest, settings.epochs.min_trials)
        elif measured.unit != usual:
            reason = f"its channels are in {measured.unit}, and the others' in {usual}"
        scores.append(
            PersonScore(person, wave, measured, group_of(person.subject, settings), reason)
        )
    for group in {score.group for score in scores}:  # people are judged within their group
        places = [
            i for i, score in enumerate(scores) if score.group == group and not score.left_out
        ]
        for place, judged in zip(
            places, _judge([scores[i] for i in places], settings), strict=True
        ):
            scores[place] = judged
    counted_first = sorted(scores, key=lambda score: bool(score.left_out))
    unit = next((found.score.unit for found in counted_first if found.score.unit), "")
    return GroupScores(measure, wave, session, unit, tuple(scores))


def _judge(scores: Sequence[PersonScore], settings: Settings) -> Iterator[PersonScore]:
    """Leave out those whose error is far too large, and mark those whose score is far off."""
    errors = np.array([found.score.mean_error for found in scores])
    limit, known = settings.epochs.max_error, errors[errors > 0]
    ratios = errors / np.median(known) if len(known) >= _FEWEST_FOR_A_MEDIAN else 0 * errors
    is_noisy = ratios > (limit or math.inf)
    values = np.where(is_noisy, np.nan, [found.score.value for found in scores])
    smes = [found.score.sme for found in scores if found.score.sme >= 0]
    is_far = far_from_the_rest(values, float(np.median(smes or 0)))
    for score, ratio, noisy, far in zip(scores, ratios, is_noisy, is_far, strict=True):
        reason = f"its error is {ratio:.1f} times the median, and max_error is {limit:g}"
        yield replace(score, left_out=reason if noisy else "", is_far=bool(far))
