"""What a subject's data have to offer, and a check of the plan against that."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._core.checks import nearest_names
from .._core.event_names import default_conditions
from .._core.labels import is_missing, label_name
from .._core.types import Array
from .._estimate.scoring import measured_samples
from .._mne.picks import GROUPS_OF_TYPES, find_channel
from .._mne.selection import events_meant
from .plan import Property, StudyPlan
from .preparation import Prepared
from .query import EVENT_COLUMNS, Query
from .selecting import find_column


@dataclass(frozen=True)
class Survey:
    events: tuple[str, ...]
    neighbours: tuple[str, ...]  # events that come before or after a trial
    columns: tuple[str, ...]
    constants: Mapping[str, Property]  # the columns that have one value for all trials
    channels: tuple[str, ...]
    channel_types: tuple[str, ...]
    times: Array
    sfreq: float

    @classmethod
    def of(cls, prepared: Prepared) -> Survey:
        recording = prepared.recording
        assert recording.times is not None and recording.sfreq is not None
        table = recording.table
        neighbours = {str(name) for column in EVENT_COLUMNS[1:] for name in table[column].tolist()}
        constants: dict[str, Property] = {
            name: label_name(values[0])
            for name, values in table.items()
            if not is_missing(values[0]) and len(set(map(str, values.tolist()))) == 1
        }
        return cls(
            tuple(recording.events),
            tuple(sorted(neighbours - {""})),
            tuple(table),
            constants,
            recording.channels.names,
            tuple(np.unique(recording.channels.types).tolist()),
            recording.times,
            recording.sfreq,
        )


class Offer:
    """All that the subjects surveyed so far have between them."""

    def __init__(self, plan: StudyPlan) -> None:
        self._plan = plan
        self._events: dict[str, None] = {}
        self._neighbours: dict[str, None] = {}
        self._columns = dict.fromkeys(name for s in plan.subjects for name in s.properties)
        self._groupings = dict(self._columns)
        self._channels: dict[str, None] = {}
        self._types = set(GROUPS_OF_TYPES)
        self._epochs: dict[tuple[float, float, float], Survey] = {}

    def add(self, survey: Survey) -> None:
        self._events |= dict.fromkeys(survey.events)
        self._neighbours |= dict.fromkeys(survey.neighbours)
        self._columns |= dict.fromkeys(survey.columns)
        self._groupings |= dict.fromkeys(survey.constants)
        self._channels |= dict.fromkeys(survey.channels)
        self._types.update(survey.channel_types)
        self._epochs[survey.times[0], survey.times[-1], survey.sfreq] = survey

    def lacks(self) -> str | None:
        """The first thing in the plan that nobody has, with its place and the nearest names."""
        problem = next(self._problems(), None)
        return problem and f"{self._plan.source}, {problem}"

    def _problems(self) -> Iterator[str]:
        analysis = self._plan.analysis
        reference = analysis.preparation and analysis.preparation.reference
        for name in reference if isinstance(reference, tuple) else ():
            yield from self._channel("[epochs] reference", name)
        for rule in analysis.rules:
            place = f"[conditions] {rule.name}"
            for name in rule.events:
                if not events_meant(name, self._events):
                    yield _unknown(place, "event", name, self._events)
            if rule.where is not None:
                yield from self._query(place, Query.parse(rule.where))
        for contrast in () if analysis.rules else analysis.contrasts:
            for name in contrast.weights:
                if not events_meant(name, self._events):
                    known = default_conditions(self._events)
                    yield _unknown(f"[contrasts] {contrast.name}", "event", name, known)
        for measure in analysis.measures:
            place = f"[measures.{measure.name}]"
            for name in measure.channels:
                if name not in self._types:
                    yield from self._channel(f"{place} channels", name)
            errors = []
            for survey in self._epochs.values():
                try:
                    measured_samples(measure, survey.times, survey.sfreq)
                except ValueError as error:
                    errors.append(error)
            if errors and len(errors) == len(self._epochs):
                yield f"{place}: {errors[0]}"
        between = self._plan.between
        if between is not None and find_column(between, self._groupings) is None:
            yield _unknown("[statistics] between", "participants column", between, self._groupings)

    def _channel(self, place: str, name: str) -> Iterator[str]:
        if not any(find_channel(name, [own]) for own in self._channels):
            yield _unknown(place, "channel", name, self._channels)

    def _query(self, place: str, query: Query) -> Iterator[str]:
        for name in query.columns:
            if not any(find_column(name, [own]) for own in self._columns):
                hint = f" If {name} is a value, put it in quotes."
                yield _unknown(place, "column", name, self._columns) + hint
        events = self._events | self._neighbours
        for name in query.events:
            if name not in events:
                yield _unknown(place, "event", name, events)


def _unknown(place: str, kind: str, name: str, known: Collection[str]) -> str:
    nearest = ", ".join(map(repr, nearest_names(name, known)))
    offer = f"The nearest are {nearest}." if known else "The data have none."
    return f"{place}: there is no {kind} {name!r}. {offer}"
