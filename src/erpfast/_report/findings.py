"""A sentence for each test, which claims no more than the test shows. Planned tests come first."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._stats.group_tests import pooled_variance, t_test
from .._stats.permutation_result import ALPHA
from .._stats.scores import SCORES
from .._study.effects import ScoreModel
from .._study.group import Group, in_session
from .._study.group_scores import AGAINST_ZERO, GroupScores, scores_in
from .._study.maps import MapTest
from .._study.settings import Difference, Settings
from .cell_means import level_means
from .rendering import paragraphs
from .wording import listed, place, span

Row: TypeAlias = dict[str, Any]  # of a table
CORRECTIONS = {
    "tfce": "threshold-free cluster enhancement",
    "cluster": "cluster mass",
    "max": "the maximum statistic",
}


class Finding(NamedTuple):
    sentence: str
    is_significant: bool = False


class MeasureWords(NamedTuple):
    title: str  # such as "mean amplitude"
    where: str  # its window and channels
    is_mean: bool  # or else that of a difference wave is not the difference of the conditions'


def measure_words(settings: Settings, name: str) -> MeasureWords:
    measure = settings.measures[name]
    if isinstance(measure, Difference):
        is_mean = all(measure_words(settings, part).is_mean for part in measure.difference)
        return MeasureWords(f"score {' minus '.join(measure.difference)}", "", is_mean)
    kind = SCORES[measure.score]
    polarity = "" if kind.is_linear else f"{measure.polarity} "
    where = f"{span(measure.window)} {place(measure.channels)}"
    return MeasureWords(polarity + kind.describe(measure.fraction), where, kind.is_linear)


def wave_words(settings: Settings, measure: str, wave: str) -> str:
    if wave in settings.slopes:
        return f"the slope {wave}"
    if wave in settings.contrasts and not measure_words(settings, measure).is_mean:
        return f"the difference wave {wave}"
    return wave


def mean_with_interval(settings: Settings, scores: GroupScores) -> tuple[float, float, float]:
    """A difference wave has a peak even in pure noise, so that gets no interval."""
    mean, low, high = t_test(np.array([person.score.value for person in scores.counted]))[:3]
    is_derived = scores.wave in settings.contrasts or scores.wave in settings.slopes
    if is_derived and "peak_amplitude" in scores_in(settings, scores.measure):
        return mean, math.nan, math.nan
    return mean, low, high


def effect_words(settings: Settings, effect: str) -> str:
    """Such as "effect of side", or "interaction of side and phase"."""
    statistics = settings.statistics
    is_one_name = effect in (*settings.within, *statistics.between, *statistics.covariates)
    terms = [effect] if is_one_name else effect.split(":")
    return f"interaction of {listed(terms)}" if terms[1:] else f"effect of {effect}"


@dataclass(frozen=True)
class MeasureFindings:
    """All that was found with one measure."""

    group: Group
    name: str
    name_in_text: str  # empty unless another measure has the same kind of score

    @cached_property
    def words(self) -> MeasureWords:
        return measure_words(self.group.settings, self.name)

    @cached_property
    def scores(self) -> list[GroupScores]:
        return [scores for scores in self.group.scores if scores.measure == self.name]

    @cached_property
    def tests(self) -> list[Row]:
        return _rows_of(self.group.statistics, self.name)

    @cached_property
    def effects(self) -> list[Row]:
        return _rows_of(self.group.effects, self.name)

    @cached_property
    def planned(self) -> list[Finding]:
        return [*self._describe(self._planned_rows), *self._describe_shifts()]

    @cached_property
    def others(self) -> list[Finding]:
        planned = set(map(id, self._planned_rows))
        return self._describe([row for row in self.tests if id(row) not in planned])

    @cached_property
    def _planned_rows(self) -> list[Row]:
        """The contrasts, the slopes and the effects or, failing those, the conditions."""
        settings = self.group.settings
        derived = {*settings.contrasts, *settings.slopes}
        if not settings.statistics.tests or len(self.group.people) == 1:
            chosen = [scores for scores in self.scores if scores.wave in derived]
            return [_summarise(settings, scores) for scores in chosen or self.scores]
        rows: list[Row] = []
        follow_ups: set[int] = set()
        for effect in (row for row in self.effects if not row["repeats_statistics"]):
            pairs = [row for row in self.tests if self._is_pair_of(effect, row)]
            rows += [effect, *(pairs if is_significant(effect) else ())]
            follow_ups.update(map(id, pairs))
        rows += [
            row
            for row in self.tests
            if id(row) not in follow_ups
            and (row["condition"] in derived or not math.isnan(row["p_holm"]))
        ]
        return rows or self.tests

    def _is_pair_of(self, effect: Row, row: Row) -> bool:
        place = effect["condition"] or effect["effect"], effect["session"]
        if (row["condition"], row["session"]) != place or row["comparison"] == AGAINST_ZERO:
            return False
        return row["effect"] == effect["effect"] or self._model_of(effect).only_compares_groups

    def _describe(self, rows: list[Row]) -> list[Finding]:
        if not rows:
            return []
        rows = [row | self._wording(row) for row in rows]
        sentences = paragraphs(
            "scores.txt.jinja", rows=rows, measure=self.words, name=self.name_in_text, alpha=ALPHA
        )
        return [
            Finding(sentence, row["is_significant"])
            for sentence, row in zip(sentences, rows, strict=True)
        ]

    def _describe_shifts(self) -> list[Finding]:
        """Of the contrasts, and of the conditions if those are what is tested."""
        contrasts = [s for s in self.scores if s.wave in self.group.settings.contrasts]
        has_factors = any(not effect["condition"] for effect in self.effects)
        chosen = contrasts if contrasts and not has_factors else self.scores
        if not (shifts := list(filter(None, map(_shift, chosen)))):
            return []
        values = {"shifts": shifts, "measure": self.words, "name": self.name_in_text}
        return list(map(Finding, paragraphs("shift.txt.jinja", **values)))

    def _wording(self, row: Row) -> Row:
        settings, is_effect = self.group.settings, "F" in row
        wave = "" if row["condition"] == row["effect"] and not is_effect else row["condition"]
        return {
            "wave": wave_words(settings, self.name, wave),
            "is_effect": is_effect,
            "is_significant": is_significant(row),
            "groups": [] if row["effect"] else self._groups_of(row),
            "effect_words": effect_words(settings, row["effect"]),
            "level_means": level_means(self._model_of(row), row["effect"]) if is_effect else {},
        }

    def _model_of(self, effect: Row) -> ScoreModel:
        key = self.name, effect["condition"], effect["session"]
        return next(m for m in self.group.models if (m.measure, m.wave, m.session) == key)

    def _groups_of(self, row: Row) -> list[tuple[str, int]]:
        """The names and sizes of the two groups that a row compares, if it does."""
        key = row["condition"], row["session"]
        scores = next(scores for scores in self.scores if (scores.wave, scores.session) == key)
        names = {person.group for person in scores.people if person.group is not None}
        pairs = ((a, b) for a in names for b in names if f"{a} - {b}" == row["comparison"])
        return [(n, sum(p.group == n for p in scores.counted)) for n in next(pairs, ())]


def measure_findings(group: Group) -> list[MeasureFindings]:
    titles = {name: measure_words(group.settings, name).title for name in group.settings.measures}
    counts = Counter(titles.values())
    return [MeasureFindings(group, name, name * (counts[titles[name]] > 1)) for name in titles]


def map_finding(settings: Settings, found: MapTest) -> Finding:
    clusters = significant_clusters(found)
    (sentence,) = paragraphs(
        "map.txt.jinja",
        found=found,
        against_zero=found.comparison == AGAINST_ZERO,
        effect_words=found.effect and effect_words(settings, found.effect),
        clusters=clusters,
        corrections=CORRECTIONS,
    )
    return Finding(sentence, bool(clusters))


def map_title(settings: Settings, found: MapTest) -> str:
    """What was tested, as in "effect against zero"."""
    if found.effect:
        tested = f"the {effect_words(settings, found.effect)}" + f" on {found.wave}" * bool(
            found.wave
        )
    elif found.comparison == AGAINST_ZERO:
        tested = f"{found.wave} against zero"
    else:
        tested = f"{found.wave}, {found.comparison.replace(' - ', ' minus ')}"
    return tested + f", in session {found.session}" * bool(found.session)


def significant_clusters(found: MapTest) -> list[Row]:
    """From the largest down."""
    clusters = [] if found.test is None else found.test.clusters.to_dict("records")
    return sorted((c for c in clusters if c["p"] < ALPHA), key=lambda c: -abs(c["mass"]))


def is_significant(row: Row) -> bool:
    """After every correction that the row has."""
    return bool(np.fmax(row["p"], row["p_holm"]) < ALPHA)


def results_text(group: Group) -> str:
    """A sentence to a line: the planned tests, and after an empty line the others."""
    if not group.settings.statistics.tests:
        return ""
    measures = measure_findings(group)
    planned = [finding for measure in measures for finding in measure.planned]
    planned += [map_finding(group.settings, found) for found in group.maps]
    others = [finding for measure in measures for finding in measure.others]
    blocks = ("".join(f"{finding.sentence}\n" for finding in part) for part in (planned, others))
    return "\n".join(filter(None, blocks))


def _rows_of(table: pd.DataFrame, measure: str) -> list[Row]:
    return table[table["measure"] == measure].to_dict("records") if len(table) else []


def _shift(scores: GroupScores) -> Row | None:
    """The mean over people of what the regression on the baseline added, with its error."""
    by_wave = (found.person.result.shifts.get(scores.measure, {}) for found in scores.counted)
    if not (shifts := [own[scores.wave] for own in by_wave if scores.wave in own]):
        return None
    return {
        "wave": in_session(scores.session, scores.wave),
        "mean": float(np.mean(shifts)),
        "error": math.sqrt(pooled_variance([np.array(shifts)]) / len(shifts)),
        "unit": scores.unit,
    }


def _summarise(settings: Settings, scores: GroupScores) -> Row:
    """A row like those of the tests, with no test. One person has their own interval."""
    mean, low, high = mean_with_interval(settings, scores)
    is_alone = len(scores.people) == len(scores.counted) == 1
    if is_alone:
        low, high = scores.counted[0].score.ci_low, scores.counted[0].score.ci_high
    return dict.fromkeys(("t", "p", "p_holm"), math.nan) | {
        "condition": scores.wave,
        "session": scores.session,
        "comparison": AGAINST_ZERO,
        "effect": "",
        "unit": scores.unit,
        "n_subjects": len(scores.counted),
        "n_trials": scores.counted[0].score.n_trials if is_alone else 0,
        "mean": mean,
        "ci_low": low,
        "ci_high": high,
    }
