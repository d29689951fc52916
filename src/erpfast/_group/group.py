"""Everyone's results together. Each part is worked out once, when it is first needed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.config import VERSION
from .._core.labels import label_name
from .._stats.group_tests import far_from_the_rest
from .everywhere import Everywhere, test_everywhere
from .grand import GrandAverage
from .plan import PlanError, StudyPlan, Subject
from .results import Failure, SubjectResult
from .selecting import find_column
from .statistics import MAX_GROUPS, GroupScores, score_group
from .study import Outcome

# The least SD of people's log noise: only what is over twice or under half the usual stands out.
_USUAL_NOISE_SPREAD = math.log(2) / 5


@dataclass(frozen=True)
class Group:
    plan: StudyPlan
    outcomes: tuple[Outcome, ...]  # in the plan's order

    @classmethod
    def of(cls, plan: StudyPlan, outcomes: Iterable[Outcome]) -> Group:
        by_stem = {outcome.subject.stem: outcome for outcome in outcomes}
        return cls(plan, tuple(by_stem[subject.stem] for subject in plan.subjects))

    @cached_property
    def results(self) -> list[tuple[Subject, SubjectResult]]:
        return [(o.subject, o.result) for o in self.outcomes if isinstance(o.result, SubjectResult)]

    @cached_property
    def failures(self) -> list[tuple[Subject, str]]:
        return [(o.subject, o.result.cause) for o in self.outcomes if isinstance(o.result, Failure)]

    @cached_property
    def sessions(self) -> dict[str | None, list[tuple[Subject, SubjectResult]]]:
        """Sessions stay apart, so that none counts as one more person."""
        sessions: dict[str | None, list[tuple[Subject, SubjectResult]]] = {}
        for subject, result in self.results:
            sessions.setdefault(subject.session, []).append((subject, result))
        return dict(sorted(sessions.items(), key=lambda item: item[0] or ""))

    @cached_property
    def grands(self) -> dict[str | None, GrandAverage]:
        return {s: GrandAverage.of(own, self.plan.min_trials) for s, own in self.sessions.items()}

    @property
    def method(self) -> str:
        return f"erpfast {VERSION}: {self.plan.analysis.estimator.describe()}"

    @cached_property
    def groups(self) -> dict[str, str]:
        """Each subject's group, by their stem. "Control" and "control" are one group."""
        if (between := self.plan.between) is None:
            return {}
        found = {}
        for subject, result in self.results:
            columns = {**result.averages.survey.constants, **subject.properties}
            if (value := columns.get(find_column(between, columns) or "")) is not None:
                found[subject.stem] = label_name(value)
        spelled = {name.casefold(): name for name in sorted(found.values())}
        if len(spelled) > MAX_GROUPS:
            raise PlanError(
                f"{self.plan.source}, [statistics] between: {between!r} has {len(spelled)} values, "
                f"and the limit is {MAX_GROUPS} groups. Choose a column that names groups."
            )
        return {stem: spelled[name.casefold()] for stem, name in found.items()}

    @cached_property
    def property_names(self) -> list[str]:
        """The participants' own columns, and the groups' if only the recordings have it."""
        names = dict.fromkeys(name for subject in self.plan.subjects for name in subject.properties)
        between = self.plan.between
        return [*names, between] if between and not find_column(between, names) else list(names)

    @cached_property
    def scores(self) -> list[GroupScores]:
        return [
            scores
            for session, results in self.sessions.items()
            for scores in score_group(self.plan, results, self.groups, session)
        ]

    @cached_property
    def everywhere(self) -> list[Everywhere]:
        return [
            test
            for session, grand in self.grands.items()
            for test in test_everywhere(self.plan, grand, self.groups, session)
        ]

    @cached_property
    def unusual_noise(self) -> set[tuple[str, str]]:
        """The subjects' stems and conditions whose noise is far from the other people's."""
        found: set[tuple[str, str]] = set()
        for results in self.sessions.values():
            noises: dict[str, dict[str, float]] = {}
            for subject, result in results:
                for name, quality in result.averages.quality.items():
                    if quality.noise > 0:
                        noises.setdefault(name, {})[subject.stem] = math.log(quality.noise)
            for name, own in noises.items():
                is_far = far_from_the_rest(np.array(list(own.values())), _USUAL_NOISE_SPREAD)
                found.update((stem, name) for stem, far in zip(own, is_far, strict=True) if far)
        return found

    def reasons_apart(self) -> Iterator[tuple[Subject, str]]:
        """Who is left out of a grand average or of the tests between groups, and why."""
        for subject, _ in self.results:
            if reason := self.grands[subject.session].left_out.get(subject.stem):
                yield subject, f"left out of the grand average, because {reason}."
            if self.plan.between is not None and subject.stem not in self.groups:
                yield (
                    subject,
                    f"left out of the tests between groups: it has no {self.plan.between}.",
                )

    def notes(self) -> Iterator[str]:
        """What a user should know about the group as a whole."""
        people = "people" if self.plan.analysis.is_study else "files"
        for session, grand in self.grands.items():
            where = "" if session is None else f"in session {session}, "
            if grand.dropped_channels:
                names = ", ".join(grand.dropped_channels)
                yield f"{where}the grand average lacks channels that some {people} lack: {names}."
            n_all = len(grand.members)
            if uneven := [
                f"{name} ({len(own)})" for name, own in grand.people.items() if len(own) < n_all
            ]:
                names = ", ".join(uneven)
                yield f"{where}only some of {n_all} {people} have the conditions {names}."
        if self.plan.between is not None and len(set(self.groups.values())) < 2:
            yield f"{self.plan.between!r} has fewer than two groups, so none are compared."
