"""A group's results as tables. Columns are only ever added, and at the end."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._stats.group_tests import people_worth_double_trials
from .group import Group
from .plan import Subject
from .results import Quality
from .statistics import GroupScores, PersonScore, too_few

_SCORE_COLUMNS = ["condition", "score", "value", "unit", "sme", "n_trials", "flag"]
_SETUP_COLUMNS = ["start", "stop", "channels", "polarity", "method", "denoiser"]
_INTERVAL_COLUMNS = ["ci_low", "ci_high", "p"]
_CLUSTER_COLUMNS = [
    "sign",
    "start",
    "stop",
    "channels",
    "n_points",
    "mass",
    "peak_channel",
    "peak_time",
    "p",
]


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


def measures_table(group: Group) -> Table:
    """A row for each person, measure, and condition or contrast."""
    analysis = group.plan.analysis
    flags = {
        (person.subject.stem, scores.measure, scores.condition): score_flag(person)
        for scores in (group.scores if analysis.is_study else ())
        for person in scores.people
    }
    columns = ["subject" if analysis.is_study else "file", "measure"]
    columns += [*_SCORE_COLUMNS, *_SETUP_COLUMNS, *_INTERVAL_COLUMNS]
    rows = []
    for subject, result in group.results:
        own = _own_cells(group, subject)
        for measure, measured in zip(analysis.measures, result.measured, strict=True):
            channels = " ".join(measured.region.names) if measured.region else ""
            for score in measured.scores:
                flag = flags.get((subject.stem, measure, score.condition), score.flag)
                cells = [
                    *score[:6],
                    flag,
                    *measure.window,
                    channels,
                    measure.polarity,
                    score.method,
                ]
                interval = [analysis.denoiser or "", score.ci_low, score.ci_high, score.p]
                rows.append([subject.name, measure.name, *cells, *interval, *own])
    return Table([*columns, *_own_columns(group, columns)], rows)


def wide_table(group: Group) -> Table:
    """A row for each person. A score that the tests leave out is empty here too."""
    names, values = [], []
    for scores in group.scores:
        parts = (scores.measure.name, scores.condition, scores.session)
        names.append("_".join(part for part in parts if part is not None))
        values.append({p.subject.name: p.score.value for p in scores.people if not p.left_out})
    people = {subject.name: subject for subject, _ in group.results}
    rows = [
        [name, *_own_cells(group, subject)[1:], *(own.get(name, math.nan) for own in values)]
        for name, subject in people.items()
    ]
    return Table(["subject", *_own_columns(group, ["subject", *names])[1:], *names], rows)


def statistics_table(group: Group) -> Table:
    columns = ["measure", "condition", "comparison", "n_subjects", "mean", "ci_low", "ci_high"]
    columns += ["t", "df", "p", "effect_size", "reliability", "rms_sme", "unit", "p_uncorrected"]
    columns += ["people_worth_double_trials", "left_out", "session"]
    rows = []
    for scores in group.scores:
        left_out = "; ".join(f"{name}: {why}" for name, why in left_out_of(scores, group))
        for test in scores.tests:
            n_people = sum(test.counts)
            head = [scores.measure.name, scores.condition, test.comparison, n_people]
            quality = [test.reliability, test.rms_sme, scores.unit, test.p_uncorrected]
            worth = people_worth_double_trials(n_people, test.reliability)
            rows.append([*head, *test.test, *quality, worth, left_out, scores.session or ""])
    return Table(columns, rows)


def left_out_of(scores: GroupScores, group: Group) -> Iterator[tuple[str, str]]:
    """Everyone whose score is not in the tests, and why."""
    yield from ((name, "excluded in the study file") for name in group.plan.excluded)
    yield from ((s.name, cause) for s, cause in group.failures if s.session == scores.session)
    yield from ((p.subject.name, p.left_out) for p in scores.people if p.left_out)


def quality_table(group: Group) -> Table:
    columns = ["subject", "condition", "n_found", "n_used", "effective_trials", "noise", "flag"]
    far: dict[tuple[str, str], list[str]] = {}
    for scores in group.scores:
        for person in scores.people:
            if person.is_far:
                far.setdefault((person.subject.stem, scores.condition), []).append(
                    scores.measure.name
                )
    conditions = dict.fromkeys(n for _, result in group.results for n in result.averages.quality)
    absent = Quality(0, 0, 0.0, math.nan, "", "no trials")
    rows = []
    for subject, result in group.results:
        for name in conditions:
            quality = result.averages.quality.get(name, absent)
            flags = [quality.flag]
            if 0 < quality.n_used < group.plan.min_trials:
                flags.append(
                    f"left out of the tests: {too_few(quality.n_used, group.plan.min_trials)}"
                )
            if (subject.stem, name) in group.unusual_noise:
                flags.append("noise far from the other people's")
            for wave in (name, *(c.name for c in result.contrasts if name in c.weights)):
                measures = far.get((subject.stem, wave), [])
                flags += [
                    f"{measure} of {wave} far from the other people's" for measure in measures
                ]
            counts = [quality.n_found, quality.n_used, quality.effective_trials]
            ending = [result.averages.noise_unit, quality.method, subject.session or ""]
            rows.append(
                [
                    subject.name,
                    name,
                    *counts,
                    quality.noise,
                    "; ".join(filter(None, flags)),
                    *ending,
                ]
            )
    return Table([*columns, "unit", "method", "session"], rows)


def waveforms_table(group: Group) -> Table:
    """Measures of the same channels share their rows."""
    columns = ["subject", "condition", "region", "time", "value", "se", "unit", "session"]
    rows: list[Sequence[object]] = []
    for subject, result in group.results:
        times = result.averages.survey.times.round(9).tolist()
        pairs = zip(group.plan.analysis.measures, result.measured, strict=True)
        for region, measured in {" ".join(m.channels): own for m, own in pairs}.items():
            for name, wave in measured.waves.items():
                assert measured.region is not None
                head, ending = (
                    (subject.name, name, region),
                    (measured.region.unit, subject.session or ""),
                )
                samples = zip(times, wave.tolist(), measured.errors[name].tolist(), strict=True)
                rows += [(*head, *sample, *ending) for sample in samples]
    return Table(columns, rows)


def clusters_table(group: Group) -> Table:
    rows = []
    for found in group.everywhere:
        if found.test is not None:
            clusters = found.test.clusters
            clusters = clusters.assign(channels=[" ".join(names) for names in clusters["channels"]])
            for row in clusters[_CLUSTER_COLUMNS].itertuples(index=False):
                rows.append([found.contrast, found.comparison, *row, found.session or ""])
    return Table(["contrast", "comparison", *_CLUSTER_COLUMNS, "session"], rows)


def score_flag(person: PersonScore) -> str:
    flags = [person.score.flag]
    if person.left_out and person.left_out != person.score.flag:
        flags.append(f"left out of the tests: {person.left_out}")
    if person.is_far:
        flags.append("far from the other people's")
    return "; ".join(filter(None, flags))


def _own_columns(group: Group, taken: Sequence[str]) -> list[str]:
    """The session, and the participants' own columns, renamed where they would clash."""
    if not group.plan.analysis.is_study:
        return []
    reserved = {*taken, "session"}
    return ["session", *(f"participant_{n}" if n in reserved else n for n in group.property_names)]


def _own_cells(group: Group, subject: Subject) -> list[object]:
    if not group.plan.analysis.is_study:
        return []
    properties = {group.plan.between or "": group.groups.get(subject.stem), **subject.properties}
    return [subject.session or "", *(properties.get(name) for name in group.property_names)]
