"""Each measure over people: who counts, and the tests."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._core.labels import bare_name
from .._core.measures import Measure
from .._estimate.scoring import Score
from .._stats.group_tests import TTest, far_from_the_rest, holm, reliability, t_test
from .._stats.scores import SCORES
from .plan import StudyPlan, Subject
from .results import NOT_VOLTS, SubjectResult

AGAINST_ZERO = "zero"
MAX_GROUPS = 20  # more would be a column of ages or names, and not of groups


@dataclass(frozen=True)
class PersonScore:
    subject: Subject
    score: Score
    group: str | None
    left_out: str  # why it is not in the tests, or ""
    is_far: bool = False  # from the other people's


@dataclass(frozen=True)
class GroupTest:
    comparison: str  # AGAINST_ZERO, or "a - b"
    groups: tuple[str, ...]  # none, or those two
    counts: tuple[int, ...]
    test: TTest  # with Holm's correction in p, among more than two groups
    p_uncorrected: float
    reliability: float
    rms_sme: float


@dataclass(frozen=True, eq=False)
class GroupScores:
    """One measure of one condition or contrast, in one session."""

    measure: Measure
    channels: tuple[str, ...]  # the measure's, as the recordings spell them
    condition: str
    is_contrast: bool
    session: str | None
    unit: str
    people: tuple[PersonScore, ...]
    tests: tuple[GroupTest, ...]  # against zero, and then between each pair of groups

    @property
    def counted(self) -> list[PersonScore]:
        return [person for person in self.people if not person.left_out]


def score_group(
    plan: StudyPlan,
    results: Sequence[tuple[Subject, SubjectResult]],
    groups: Mapping[str, str],
    session: str | None,
) -> Iterator[GroupScores]:
    """``groups`` has each subject's group, by their stem."""
    for index, measure in enumerate(plan.analysis.measures):
        tables = [{s.condition: s for s in result.measured[index].scores} for _, result in results]
        contrasts = dict.fromkeys(c.name for _, result in results for c in result.contrasts)
        conditions = dict.fromkeys(n for table in tables for n in table if n not in contrasts)
        regions = (result.measured[index].region for _, result in results)
        spelled = {bare_name(name): name for own in regions if own for name in own.names}
        channels = tuple(spelled.get(bare_name(name), name) for name in measure.channels)
        units = [_unit(result, index) for _, result in results]
        counts = Counter(unit for unit in units if unit)
        usual = min(counts, key=lambda unit: (unit == NOT_VOLTS, -counts[unit], unit), default="")
        for name in conditions | contrasts:
            people = []
            for (subject, result), table, unit in zip(results, tables, units, strict=True):
                score = table.get(name) or Score.missing(
                    name, measure.score, "", f"no trials of {name}"
                )
                reason = _why_left_out(score, result, index, plan.min_trials)
                if not reason and unit != usual:
                    reason = f"its type of channel or unit ({unit}) is not the others' ({usual})"
                people.append(PersonScore(subject, score, groups.get(subject.stem), reason))
            counted_first = sorted(people, key=lambda person: bool(person.left_out))
            unit = next((p.score.unit for p in counted_first if p.score.unit), "")
            tests = _test(people, SCORES[measure.score].is_linear)
            yield GroupScores(
                measure, channels, name, name in contrasts, session, unit, _mark_far(people), tests
            )


def _unit(result: SubjectResult, index: int) -> str:
    """What the values of a measure's channels are in."""
    region, averages = result.measured[index].region, result.averages
    if region is None:
        return ""
    units = dict(zip(map(bare_name, averages.channels.names), averages.units, strict=True))
    return units.get(bare_name(region.names[0]), region.unit)


def _why_left_out(score: Score, result: SubjectResult, index: int, min_trials: int) -> str:
    region = result.measured[index].region
    if math.isnan(score.value):
        return score.flag
    if (fewest := result.fewest_trials(score.condition)) < min_trials:
        return too_few(fewest, min_trials)
    if region is not None and region.bad:
        return f"{', '.join(region.bad)}: marked as bad"
    return ""


def too_few(n_trials: int, min_trials: int) -> str:
    return f"too few trials ({n_trials}, and min_trials is {min_trials})"


def _mark_far(people: Sequence[PersonScore]) -> tuple[PersonScore, ...]:
    """People are judged within their own group."""
    marked = list(people)
    for group in {person.group for person in people}:
        places = [i for i, p in enumerate(people) if p.group == group and not p.left_out]
        values = np.array([people[i].score.value for i in places])
        errors = [sme for i in places if (sme := people[i].score.sme) >= 0]
        for i in np.array(places, int)[far_from_the_rest(values, float(np.median(errors or 0)))]:
            marked[i] = replace(people[i], is_far=True)
    return tuple(marked)


def _test(people: Sequence[PersonScore], is_unbiased: bool) -> tuple[GroupTest, ...]:
    counted = sorted((p for p in people if not p.left_out), key=lambda p: p.subject.stem)
    against_zero = _compare(AGAINST_ZERO, (), [counted])
    if not is_unbiased:  # peaks and latencies lie away from zero even in pure noise
        mean, ci_low, ci_high = against_zero.test[:3]
        against_zero = replace(
            against_zero, test=TTest(mean, ci_low, ci_high), p_uncorrected=math.nan
        )

    names = sorted({person.group for person in people if person.group is not None})
    between = [
        _compare(" - ".join(pair), pair, [[p for p in counted if p.group == name] for name in pair])
        for pair in combinations(names, 2)
    ]
    corrected = holm(np.array([test.p_uncorrected for test in between])).tolist()
    return against_zero, *(
        replace(test, test=test.test._replace(p=p))
        for test, p in zip(between, corrected, strict=True)
    )


def _compare(name: str, groups: tuple[str, ...], samples: list[list[PersonScore]]) -> GroupTest:
    values = [np.array([person.score.value for person in sample]) for sample in samples]
    errors = [sme for sample in samples for person in sample if (sme := person.score.sme) >= 0]
    rms_sme = math.sqrt(np.mean(np.square(errors))) if errors else math.nan
    test = t_test(*values)
    counts = tuple(map(len, samples))
    return GroupTest(name, groups, counts, test, test.p, reliability(values, rms_sme), rms_sme)
