"""A sentence for each test, which claims no more than the test shows. Planned tests come first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._stats.group_tests import t_test
from .._stats.permutation_result import ALPHA
from .._stats.scores import SCORES
from .._study.group import Group
from .._study.group_scores import AGAINST_ZERO, GroupScores
from .._study.maps import MapTest
from .._study.settings import Difference, Settings
from .rendering import paragraphs
from .wording import place, span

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
        return MeasureWords(" minus ".join(measure.difference), "", is_mean)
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


@dataclass(frozen=True)
class MeasureFindings:
    """All that was found with one measure."""

    group: Group
    name: str

    @cached_property
    def words(self) -> MeasureWords:
        return measure_words(self.group.settings, self.name)

    @cached_property
    def scores(self) -> list[GroupScores]:
        return [scores for scores in self.group.scores if scores.measure == self.name]

    @cached_property
    def tests(self) -> list[dict[str, Any]]:
        return _rows_of(self.group.statistics, self.name)

    @cached_property
    def planned_scores(self) -> list[GroupScores]:
        """The contrasts and slopes or, failing those, the conditions."""
        derived = {*self.group.settings.contrasts, *self.group.settings.slopes}
        return [scores for scores in self.scores if scores.wave in derived] or self.scores

    @cached_property
    def planned(self) -> list[Finding]:
        if not self.group.settings.statistics.tests or len(self.group.people) == 1:
            return self._describe([_summarise(scores) for scores in self.planned_scores])
        return self._describe([row for row in self.tests if self._is_planned(row)])

    @cached_property
    def others(self) -> list[Finding]:
        return self._describe([row for row in self.tests if not self._is_planned(row)])

    def _is_planned(self, row: dict[str, Any]) -> bool:
        return any(scores.wave == row["condition"] for scores in self.planned_scores)

    def _describe(self, rows: list[dict[str, Any]]) -> list[Finding]:
        if not rows:
            return []
        for row in rows:
            row["wave"] = wave_words(self.group.settings, self.name, row["condition"])
            row["is_significant"] = is_significant(row)
            row["groups"] = self._groups_of(row)
        sentences = paragraphs("scores.txt.jinja", rows=rows, measure=self.words)
        return [
            Finding(sentence, row["is_significant"])
            for sentence, row in zip(sentences, rows, strict=True)
        ]

    def _groups_of(self, row: dict[str, Any]) -> list[tuple[str, int]]:
        """The names and sizes of the two groups that a row compares, if it does."""
        key = row["condition"], row["session"]
        scores = next(scores for scores in self.scores if (scores.wave, scores.session) == key)
        names = {person.group for person in scores.people if person.group is not None}
        pairs = ((a, b) for a in names for b in names if f"{a} - {b}" == row["comparison"])
        return [(n, sum(p.group == n for p in scores.counted)) for n in next(pairs, ())]


def measure_findings(group: Group) -> list[MeasureFindings]:
    return [MeasureFindings(group, name) for name in group.settings.measures]


def map_finding(found: MapTest) -> Finding:
    clusters = significant_clusters(found)
    (sentence,) = paragraphs(
        "map.txt.jinja",
        found=found,
        against_zero=found.comparison == AGAINST_ZERO,
        clusters=clusters,
        corrections=CORRECTIONS,
    )
    return Finding(sentence, bool(clusters))


def significant_clusters(found: MapTest) -> list[dict[str, Any]]:
    """From the largest down."""
    clusters = [] if found.test is None else found.test.clusters.to_dict("records")
    return sorted((c for c in clusters if c["p"] < ALPHA), key=lambda c: -abs(c["mass"]))


def is_significant(row: dict[str, Any]) -> bool:
    """After every correction that the row has."""
    return bool(np.fmax(row["p"], row.get("p_holm", np.nan)) < ALPHA)


def results_text(group: Group) -> str:
    """A sentence to a line: the planned tests, and after an empty line the others."""
    if not group.settings.statistics.tests:
        return ""
    measures = measure_findings(group)
    planned = [*(f for m in measures for f in m.planned), *map(map_finding, group.maps)]
    others = [finding for measure in measures for finding in measure.others]
    blocks = ("".join(f"{finding.sentence}\n" for finding in part) for part in (planned, others))
    return "\n".join(filter(None, blocks))


def _rows_of(table: pd.DataFrame, measure: str) -> list[dict[str, Any]]:
    return table[table["measure"] == measure].to_dict("records") if len(table) else []


def _summarise(scores: GroupScores) -> dict[str, Any]:
    """A row like those of the tests, with no test. One person has their own interval."""
    values = np.array([person.score.value for person in scores.counted])
    mean, low, high = t_test(values)[:3]
    is_alone = len(scores.people) == len(values) == 1
    if is_alone:
        low, high = scores.counted[0].score.ci_low, scores.counted[0].score.ci_high
    return {
        "condition": scores.wave,
        "session": scores.session,
        "comparison": AGAINST_ZERO,
        "unit": scores.unit,
        "n_subjects": len(values),
        "n_trials": scores.counted[0].score.n_trials if is_alone else 0,
        **{"mean": mean, "ci_low": low, "ci_high": high, "t": np.nan, "p": np.nan},
    }
