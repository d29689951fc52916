"""The report: one self-contained page that an author can paste from."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core.measures import Measure
from .._group.everywhere import Everywhere
from .._group.group import Group
from .._group.statistics import GroupScores, PersonScore
from .._group.study_result import in_session
from .._group.tables import quality_table, score_flag
from .._stats.group_tests import pooled_variance
from .._stats.permutation_result import ALPHA
from .._stats.scores import SCORES
from . import html
from .html import Html, element
from .methods_text import methods_text
from .pictures import Picture, butterfly_pictures, measure_pictures, significance_picture
from .results_text import describe_everywhere, describe_power, describe_test
from .wording import degrees, number, p_value

_CLUSTERS_LISTED = 10


class Report(NamedTuple):
    page: str
    pictures: list[Picture]


def make_report(group: Group) -> Report:
    analysis = group.plan.analysis
    pictures: list[Picture] = []
    sections: list[tuple[str, Sequence[Html]]] = []
    sections.append(
        ("People left out" if analysis.is_study else "Files that failed", _left_out(group))
    )
    for measure in analysis.measures:
        own = list(measure_pictures(group, measure))
        pictures += own
        sections.append(
            (f"{measure.name}: {SCORES[measure.score].title}", _measure(group, measure, own))
        )

    parts: list[Html] = []
    for found in group.everywhere:
        picture = significance_picture(found)
        pictures += filter(None, [picture])
        parts += _everywhere(found, picture)
    sections.append(("All channels and times", parts))

    butterflies = list(butterfly_pictures(group))
    pictures += butterflies
    sections.append(
        ("Grand average" if len(group.outcomes) > 1 else "Average", _shown(butterflies))
    )
    paragraph, references = methods_text(group)
    sections.append(("Methods", [element("p", paragraph), html.bullets(references)]))
    sections.append(("Quality", list(_quality(group))))
    return Report(html.page("ERP report", sections), pictures)


def _shown(pictures: Sequence[Picture]) -> list[Html]:
    return [html.picture(picture.svg, picture.caption) for picture in pictures]


def _who(group: Group) -> str:
    return "Subject" if group.plan.analysis.is_study else "File"


def _left_out(group: Group) -> list[Html]:
    rows = [(name, "excluded in the study file.") for name in group.plan.excluded]
    rows += [(subject.title, cause) for subject, cause in group.failures]
    if group.plan.analysis.is_study:
        rows += [(subject.title, reason) for subject, reason in group.reasons_apart()]
        rows += [
            (
                person.subject.title,
                f"left out of {s.measure.name} of {s.condition}: {person.left_out}.",
            )
            for s in group.scores
            for person in s.people
            if person.left_out
        ]
    by_reason: dict[str, list[str]] = {}
    for name, reason in rows:
        by_reason.setdefault(reason, []).append(name)
    joined = [("; ".join(names), reason) for reason, names in by_reason.items()]
    return [html.table([_who(group), "Reason"], joined)] if rows else []


def _measure(group: Group, measure: Measure, pictures: Sequence[Picture]) -> list[Html]:
    every = [scores for scores in group.scores if scores.measure == measure]
    contrasts_first = sorted(every, key=lambda scores: not scores.is_contrast)
    is_study = group.plan.analysis.is_study
    unit = next((scores.unit for scores in every if scores.unit), "")
    parts = []
    if is_study:
        parts += [
            element("p", " ".join(describe_test(s, t) for t in s.tests)) for s in contrasts_first
        ]
    parts += _shown(pictures[:-1])
    header = ["Condition", "Group", "n", f"Mean ({unit})", "SD", "RMS of the SME"]
    summary = [row for scores in every for row in _summary(scores)]
    parts.append(html.table(header, summary))
    if is_study:
        header = ["Condition", "Against", "n", f"Mean ({unit})", "95% CI"]
        header += ["t", "df", "p", "Effect size", "Reliability"]
        parts.append(html.table(header, (row for scores in every for row in _tests(scores))))
        main = [scores for scores in every if scores.is_contrast] or every
        parts += [element("p", advice) for scores in main if (advice := describe_power(scores))]
    parts += _shown(pictures[-1:])
    header = [_who(group), "Condition", f"Value ({unit})", "SME", "95% CI", "p", "Trials", "Flag"]
    rows = (_person(person) for scores in every for person in scores.people)
    return [*parts, html.folded(f"Each {_who(group).lower()}'s score", html.table(header, rows))]


def _person(person: PersonScore) -> list[object]:
    score = person.score
    errors = [score.sme, _interval(score.ci_low, score.ci_high), _p(score.p)]
    head = [person.subject.title, score.condition, score.value]
    return [*head, *errors, score.n_trials, score_flag(person)]


def _summary(scores: GroupScores) -> Iterator[list[object]]:
    """Over everyone who counts, and then over each group."""
    for name in [None, *sorted({person.group for person in scores.counted if person.group})]:
        own = [person.score for person in scores.counted if name in (None, person.group)]
        values = np.array([score.value for score in own])
        errors = [score.sme for score in own if score.sme >= 0]
        yield [
            in_session(scores.session, scores.condition),
            name or "all",
            len(values),
            float(values.mean()) if own else math.nan,
            math.sqrt(pooled_variance([values])),
            math.sqrt(np.mean(np.square(errors))) if errors else math.nan,
        ]


def _tests(scores: GroupScores) -> Iterator[list[object]]:
    for found in scores.tests:
        mean, low, high, t, df, p, effect_size = found.test
        against = found.comparison if found.groups or not math.isnan(t) else "–"
        head = [in_session(scores.session, scores.condition), against, sum(found.counts)]
        test = [t, "–" if math.isnan(df) else degrees(df), _p(p), effect_size]
        yield [*head, mean, _interval(low, high), *test, float(found.reliability)]


def _everywhere(found: Everywhere, picture: Picture | None) -> list[Html]:
    parts = [element("p", " ".join([describe_everywhere(found), *found.notes]))]
    if found.test is None or picture is None:
        return parts
    parts += _shown([picture])
    clusters = found.test.clusters
    rows = [
        [
            *("+" if c.sign > 0 else "−", round(1e3 * c.start), round(1e3 * c.stop)),
            *(len(c.channels), c.peak_channel, c.mass, _p(c.p)),
        ]
        for c in clusters[clusters["p"] < ALPHA][:_CLUSTERS_LISTED].itertuples()
    ]
    header = ["Sign", "From (ms)", "To (ms)", "Channels", "Peak at", "Mass", "p"]
    return [*parts, html.table(header, rows)] if rows else parts


def _quality(group: Group) -> Iterator[Html]:
    _, rows = quality_table(group)
    header = [_who(group), "Condition", "Found", "Used", "Effective", "Noise", "Unit", "Flag"]
    shown = [
        [name, in_session(str(session) or None, str(condition)), *figures, unit, flag]
        for name, condition, *figures, flag, unit, _, session in rows
    ]
    flagged = [row for row in shown if row[-1]]
    yield element(
        "p", "Effective trials are what the weights amount to, and noise is the median trial's SD."
    )
    yield html.table(header, flagged) if flagged else element("p", "Nothing was flagged.")
    yield html.folded(f"Every {_who(group).lower()} and condition", html.table(header, shown))
    notes = [*group.plan.notes, *group.notes()]
    notes += [
        f"{subject.title}: {note}" for subject, result in group.results for note in result.notes
    ]
    if not group.plan.analysis.is_study:
        notes += [f"{subject.title}: {reason}" for subject, reason in group.reasons_apart()]
    if notes:
        yield Html(element("h3", "Warnings") + html.bullets(notes))


def _interval(low: float, high: float) -> str:
    return "–" if math.isnan(low) else f"[{number(low)}, {number(high)}]"


def _p(p: float) -> str:
    return p_value(p).removeprefix("= ")
