"""Everyone's results together. Each part is worked out once, when it is first needed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from .._core.config import VERSION
from .._core.flags import Flag
from .._mne.quiet import quiet_mne
from .._stats.design import caution_for_groups
from .design import covariates_of, group_of
from .effects import ScoreModel, find_models
from .eye_flags import flag_eyes_of_group
from .grand import GrandAverage
from .group_scores import GroupScores, flag_large_errors, gather_scores, too_few
from .maps import MapTest, find_maps
from .plan import Plan, Subject
from .results import Person
from .score_tests import Tests, find_tests
from .settings import Settings
from .slope_image import SlopeImage, mean_image

FAILED = "failed"  # the code of a flag that tells why someone could not be analysed
EMPTY_CELL = "empty cell"  # the code of a flag for which `erpfast check` refuses the plan
EXCLUDED = "excluded in the study file"


@dataclass(frozen=True)
class Group:
    plan: Plan
    people: tuple[Person, ...]  # in the plan's order
    failures: tuple[tuple[Subject, str], ...]  # with the causes

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def method(self) -> str:
        return f"erpfast {VERSION}: {self.settings.estimator.describe()}"

    @cached_property
    def sessions(self) -> Mapping[str, list[Person]]:
        """A study's only session is called "". No session ever counts as one more person."""
        names = sorted({person.subject.session for person in self.people})
        return {name: [p for p in self.people if p.subject.session == name] for name in names}

    @cached_property
    def grands(self) -> dict[str, GrandAverage]:
        fewest = self.settings.epochs.min_trials
        return {name: GrandAverage.of(people, fewest) for name, people in self.sessions.items()}

    @cached_property
    def scores(self) -> list[GroupScores]:
        return [
            scores
            for session, people in self.sessions.items()
            for scores in gather_scores(self.settings, people, session)
        ]

    @property
    def models(self) -> list[ScoreModel]:
        return [found for found in self._models_and_flags if isinstance(found, ScoreModel)]

    @property
    def statistics(self) -> pd.DataFrame:
        return self._tests.statistics

    @property
    def effects(self) -> pd.DataFrame:
        return self._tests.effects

    @cached_property
    def _models_and_flags(self) -> list[ScoreModel | Flag]:
        if not self.settings.statistics.tests or len(self.people) < 2:
            return []
        return list(find_models(self.settings, self.scores, list(self.sessions)))

    @cached_property
    def _tests(self) -> Tests:
        absent: list[tuple[str, str | None, str]] = [
            (name, None, f"{EXCLUDED} ({reason})" if reason else EXCLUDED)
            for name, reason in self.plan.excluded.items()
        ]
        absent += [(subject.name, subject.session, cause) for subject, cause in self.failures]
        tested = self.scores if self.settings.statistics.tests else []
        return find_tests(self.settings, tested, self.models, absent)

    @cached_property
    def maps(self) -> list[MapTest]:
        with quiet_mne():
            return list(find_maps(self.settings, self.grands))

    @cached_property
    def slope_images(self) -> dict[tuple[str, str], SlopeImage]:
        """By session and slope, at the times of the session's grand average."""
        images = {}
        for session, grand in self.grands.items():
            for name in self.settings.slopes:
                each = (person.result.slopes[name].image for person in grand.people.get(name, ()))
                if found := list(filter(None, each)):
                    images[session, name] = mean_image(found)
        return images

    @cached_property
    def flags(self) -> list[Flag]:
        """All that the user should know. What holds for several people is said once."""
        flags = [*self.plan.flags]
        flags += [Flag(FAILED, cause, subject.title) for subject, cause in self.failures]
        for person in self.people:
            flags += [replace(flag, subject=person.subject.title) for flag in person.result.flags]
            for name, quality in person.result.quality.items():
                if 0 < quality.n_used < (fewest := self.settings.epochs.min_trials):
                    text = f"{name!r} has {too_few(quality.n_used, fewest)}, and is left out."
                    flags.append(Flag("too few trials", text, person.subject.title))
        flags += [*self._flag_copies(), *self._flag_grand_averages(), *self._flag_groups()]
        flags += self._flag_eyes()
        flags += self._flag_empty_cells()
        flags += [found for found in self._models_and_flags if isinstance(found, Flag)]
        return merge_flags([*flags, *flag_large_errors(self.scores)])

    def _flag_eyes(self) -> Iterator[Flag]:
        for session, people in self.sessions.items():
            eyes = [
                {
                    name: (q.blink_share, q.sideways_eye_movement)
                    for name, q in p.result.quality.items()
                }
                for p in people
            ]
            place = f"session {session}" if session else ""
            yield from flag_eyes_of_group(eyes, self.settings.contrasts, place)

    def _flag_copies(self) -> Iterator[Flag]:
        owners: dict[str, Subject] = {}
        for person in self.people:
            others = {
                owners.setdefault(f, person.subject).title
                for f in person.result.history.fingerprints
            }
            for other in sorted(others - {person.subject.title}):
                text = f"it holds the same data as {other}, which therefore count twice."
                yield Flag("one recording twice", text, person.subject.title)

    def _flag_grand_averages(self) -> Iterator[Flag]:
        for session, grand in self.grands.items():
            place = f"session {session}" if session else ""
            for person, reason in grand.left_out.items():
                text = f"left out of the grand average, because {reason}."
                yield Flag("left out of the grand average", text, person.subject.title)
            if names := ", ".join(grand.channels_that_some_lack):
                text = f"on {names}, the grand average is of only the people who have them."
                yield Flag("channels that some lack", text, place=place)
            n_all = len(grand.members)
            waves = dict.fromkeys(name for person in grand.members for name in person.result.waves)
            counts = {name: len(grand.people.get(name, ())) for name in waves}
            if uneven := ", ".join(f"{name} ({n})" for name, n in counts.items() if n < n_all):
                text = f"only some of the {n_all} people are in the grand average of {uneven}."
                yield Flag("conditions that some lack", text, place=place)

    def _flag_empty_cells(self) -> Iterator[Flag]:
        settings = self.settings
        factors = [name for name in settings.within if name in settings.factors]
        for session, grand in self.grands.items() if factors else ():
            for cell, conditions in settings.cells(factors).items():
                for name in (name for name in conditions if name not in grand.people):
                    levels = " and ".join(map(" = ".join, zip(factors, cell, strict=True)))
                    text = (
                        f"[factors]: the cell {levels} is empty, since nobody has enough trials "
                        f"of {name} (min_trials is {grand.min_trials}). Join it to another level."
                    )
                    yield Flag(EMPTY_CELL, text, place=session and f"session {session}")

    def _flag_groups(self) -> Iterator[Flag]:
        subjects = [person.subject for person in self.people]
        for column in self.settings.statistics.between:
            for subject in subjects:
                if column not in subject.levels:
                    text = f"left out of the tests between groups: it has no {column}."
                    yield Flag("no group", text, subject.title)
        for name, values in covariates_of([[s] for s in subjects], self.settings).items():
            for subject in compress(subjects, np.isnan(values)):
                yield Flag(
                    "no covariate", f"left out of the models: it has no {name}.", subject.title
                )
        by_person = {subject.name: group_of(subject, self.settings) for subject in subjects}
        groups = Counter(filter(None, by_person.values()))
        if caution := caution_for_groups(groups.values()):
            yield Flag("a very small group", caution)
        if (between := self.settings.statistics.between) and subjects and len(groups) < 2:
            text = f"{', '.join(between)} gives fewer than two groups, so none are compared."
            yield Flag("one group", text)


def merge_flags(flags: list[Flag]) -> list[Flag]:
    """Join the flags that differ only in whom they concern."""
    subjects: dict[Flag, dict[str, None]] = {}
    for flag in flags:
        subjects.setdefault(Flag(flag.code, flag.text, place=flag.place), {})[flag.subject] = None
    return [
        replace(flag, subject="; ".join(filter(None, names))) for flag, names in subjects.items()
    ]


def in_session(session: str, name: str) -> str:
    return f"{session}/{name}" if session else name
