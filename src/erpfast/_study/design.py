"""Who is in which group, and which waves are in which cell. It is checked before any fit."""

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._core.labels import is_missing, label_name
from .._core.types import Array
from .._stats.design import Design, DesignError
from .columns import value_of
from .plan import Subject
from .settings import SESSION, PlanError, Settings

MAX_GROUPS = 20  # more would be a column of ages or names, and not of groups


def assign_groups(subjects: Sequence[Subject], settings: Settings) -> list[Subject]:
    """Fill in each subject's ``levels``. "Control" and "control" are one group."""
    levels: list[dict[str, str]] = [{} for _ in subjects]
    for column in settings.statistics.between:
        values = [value_of(column, subject.properties) for subject in subjects]
        names = [
            None if is_missing(v) else unicodedata.normalize("NFC", label_name(v)) for v in values
        ]
        spelled = {name.casefold(): name for name in sorted(filter(None, names))}
        if len(spelled) > MAX_GROUPS:
            raise PlanError(
                f"[statistics] between: {column!r} has {len(spelled)} values, and the limit is "
                f"{MAX_GROUPS} groups. For a number such as age, use covariates."
            )
        for of_subject, name in zip(levels, names, strict=True):
            if name:
                of_subject[column] = spelled[name.casefold()]
    return [replace(s, levels=found) for s, found in zip(subjects, levels, strict=True)]


def group_of(subject: Subject, settings: Settings) -> str | None:
    """None if there are no groups, or if the subject lacks a value."""
    between = settings.statistics.between
    if not between or len(subject.levels) < len(between):
        return None
    return "/".join(subject.levels[column] for column in between)


@dataclass(frozen=True)
class Layout:
    """Which waves of a person make up the cells of one model."""

    wave: str  # "" for the model of the factors' conditions
    session: str  # "" where sessions are a factor
    within: Mapping[str, Sequence[str]]  # each factor's levels
    cells: Sequence[Sequence[tuple[str, str]]]  # the sessions and waves that each averages

    @property
    def parts(self) -> list[tuple[str, str]]:
        return [part for cell in self.cells for part in cell]

    @property
    def averaging(self) -> Array:
        """(cells, parts)."""
        sizes = np.array(list(map(len, self.cells)))
        return np.repeat(np.diag(1 / sizes), sizes, axis=1)

    def describe(self, measure: str) -> str:
        words = " of ".join(filter(None, (measure, self.wave))) or ", ".join(self.within)
        return f"{words} in session {self.session}" if self.session else words


def find_layouts(
    settings: Settings, waves: Sequence[str], sessions: Sequence[str], named: Sequence[str] | None
) -> Iterator[Layout]:
    """One model of the factors' conditions, if ``waves`` has them all, or else one of each wave.

    The contrasts and slopes then stand for their conditions, unless those are ``named``.
    """
    factors = [name for name in settings.within if name in settings.factors]
    cells = settings.cells(factors) if factors else {}
    models: dict[str, Mapping[tuple[str, ...], list[str]]] = {"": cells}
    if not cells or not all(wave in waves for cell in cells.values() for wave in cell):
        derived = [wave for wave in waves if wave in settings.contrasts or wave in settings.slopes]
        factors, models = (
            [],
            {wave: {(): [wave]} for wave in (waves if named else derived or waves)},
        )
    levels = {name: list(settings.factors[name]) for name in factors}
    if _has_sessions_as_factor(settings):
        levels[SESSION] = list(sessions)
    within = {name: levels[name] for name in settings.within if name in levels}
    if not within and not settings.person_columns:
        return
    for session, (wave, members) in product(
        [""] if _has_sessions_as_factor(settings) else sessions, models.items()
    ):
        parts = []
        for cell in (dict(zip(within, c, strict=True)) for c in product(*within.values())):
            own = cell[SESSION] if _has_sessions_as_factor(settings) else session
            parts.append([(own, name) for name in members[tuple(cell[f] for f in factors)]])
        yield Layout(wave, session, within, parts)


def missing_value(visits: Sequence[Subject], settings: Settings) -> str:
    """Why a person, in these sessions, cannot enter a model; or ""."""
    lacking = [name for name in settings.statistics.between if name not in visits[0].levels]
    values = covariates_of([visits], settings)
    lacking += [name for name, (value,) in values.items() if np.isnan(value)]
    return f"it has no {lacking[0]}" if lacking else ""


def covariates_of(people: Sequence[Sequence[Subject]], settings: Settings) -> dict[str, Array]:
    """Each person is given as their sessions, over which a covariate is averaged."""
    return {
        name: np.array([np.mean([_number(name, visit) for visit in visits]) for visits in people])
        for name in settings.statistics.covariates
    }


def design_of(
    people: Sequence[Sequence[Subject]], within: Mapping[str, Sequence[str]], settings: Settings
) -> Design:
    between = {
        name: [visits[0].levels[name] for visits in people] for name in settings.statistics.between
    }
    if len(people) < 2:
        raise DesignError(f"It needs two people who have every cell; got {len(people)}.")
    return Design.of(len(people), within, between, covariates_of(people, settings))


def check_design(subjects: Sequence[Subject], settings: Settings) -> None:
    """Refuse a model that could not be fitted even if everyone's data were good."""
    statistics, sessions = settings.statistics, sorted({subject.session for subject in subjects})
    by_session = [[[s] for s in subjects if s.session == session] for session in sessions]
    if _has_sessions_as_factor(settings):
        by_session = [_with_every_session(subjects, sessions, settings)]
    # Groups alone are compared pair by pair, as far as they can be.
    is_model = statistics.covariates or len(statistics.between) > (0 if settings.within else 1)
    for people in by_session if is_model else ():
        complete = [visits for visits in people if not missing_value(visits, settings)]
        try:
            design_of(complete, {}, settings)
        except DesignError as error:
            columns = ", ".join(settings.person_columns)
            where = f", in session {people[0][0].session}" if by_session[1:] else ""
            raise PlanError(f"[statistics], the model of {columns}{where}: {error}") from None


def _has_sessions_as_factor(settings: Settings) -> bool:
    """A factor of that name under [factors] is one of conditions, like any other."""
    return SESSION in settings.within and SESSION not in settings.factors


def _with_every_session(
    subjects: Sequence[Subject], sessions: Sequence[str], settings: Settings
) -> list[list[Subject]]:
    if len(sessions) < 2:
        raise PlanError(
            f"[statistics] within: {SESSION!r} needs two or more sessions, and the files give one. "
            "Put {session} in the pattern of [data] files, or leave out [data] session."
        )
    people: dict[str, list[Subject]] = {}
    for subject in subjects:
        people.setdefault(subject.name, []).append(subject)
    for name, visits in people.items():
        for column in settings.statistics.between:
            if len({visit.levels.get(column) for visit in visits}) > 1:
                raise PlanError(
                    f"[statistics] between: the {column} of {name} differs between sessions, so it "
                    "is not a factor between people."
                )
    complete = [visits for visits in people.values() if len(visits) == len(sessions)]
    if not complete:
        raise PlanError(
            f"[statistics] within: nobody has all of the sessions {', '.join(sessions)}, so they "
            "do not cross with the people. Choose files of only the sessions that people share."
        )
    return complete


def _number(name: str, subject: Subject) -> float:
    value = value_of(name, subject.properties)
    if is_missing(value):
        return math.nan
    with suppress(TypeError, ValueError):
        if math.isfinite(number := float(value)):  # type: ignore[arg-type]
            return number
    raise PlanError(
        f"[statistics] covariates: {name} must be a number, and {subject.title} has {value!r:.50}. "
        "Leave that cell empty if it is unknown. For a column of groups, use between."
    )
