"""What the figures of one measure draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.types import Array
from ..._mne.from_mne import read_channels
from ..._mne.picks import name_region
from ..._stats.group_tests import within_person_half_width
from ..._study.group import Group, in_session
from ..._study.group_scores import GroupScores
from ..._study.results import Person
from ..._study.settings import Measure
from .style import colour_of
from .waveforms import Curve

MAX_DRAWN = 12  # conditions, and contrasts and slopes, in one figure
CONDITIONS, CONTRASTS = "conditions", "contrasts"


@dataclass(frozen=True)
class DrawnMeasure:
    group: Group
    name: str

    @property
    def measure(self) -> Measure | None:
        """None for the difference of two measures, which has no waveform."""
        return self.group.settings.direct_measures.get(self.name)

    @cached_property
    def every(self) -> list[GroupScores]:
        """A wave is drawn even if nobody has a score in it, as long as the measure has some."""
        group = self.group
        every = [scores for scores in group.scores if scores.measure == self.name]
        if not any(scores.counted for scores in every):
            return []
        return [s for s in every if s.counted or s.wave in group.grands[s.session].people]

    @cached_property
    def scores(self) -> list[GroupScores]:
        """Those that a figure has room for."""
        conditions = [scores for scores in self.every if self.kind_of(scores) == CONDITIONS]
        others = [scores for scores in self.every if self.kind_of(scores) != CONDITIONS]
        return conditions[:MAX_DRAWN] + others[:MAX_DRAWN]

    @cached_property
    def panels(self) -> list[list[GroupScores]]:
        """The waves that can share a scale."""
        kinds = dict.fromkeys(map(self.kind_of, self.scores))
        return [[s for s in self.scores if self.kind_of(s) == kind] for kind in kinds]

    def kind_of(self, scores: GroupScores) -> str:
        """Each slope has a unit of its own, and so is a kind of its own."""
        settings = self.group.settings
        if scores.wave in settings.slopes:
            return f"slope {scores.wave}"
        return CONTRASTS if scores.wave in settings.contrasts else CONDITIONS

    def colour_of(self, scores: GroupScores) -> str:
        return colour_of(self.scores.index(scores), len(self.scores))

    def members(self, together: Sequence[GroupScores]) -> list[Person]:
        """Those who are in the grand average of all these waves, and have the measure's channels.

        That includes those who have a wave but no score, as when a latency is not found.
        """
        grand = self.group.grands[together[0].session]
        shared = set.intersection(*({*grand.people.get(s.wave, ())} for s in together))
        return [
            person
            for person in grand.members
            if person in shared and all(len(self.wave_of(person, s.wave)) for s in together)
        ]

    def wave_of(self, person: Person, wave: str) -> Array:
        """On the measure's channels. It is empty if the person has none."""
        measured = person.result.measured[self.name].get(wave)
        return np.empty(0) if measured is None else measured.wave

    def unit_of(self, scores: GroupScores) -> str:
        """Of the waveform."""
        people = scores.counted or scores.people
        return next((person.measured.unit for person in people if person.measured.unit), "")

    def curve(self, scores: GroupScores, level: str | None = None) -> Curve | None:
        """The mean of people's waves, with its band. ``level`` picks one group."""
        in_group = {score.person for score in scores.people if level in (None, score.group)}
        members = [person for person in self.members([scores]) if person in in_group]
        if not members:
            return None
        mean = np.mean([self.wave_of(person, scores.wave) for person in members], axis=0)
        # A condition's band leaves out what a person adds to all conditions alike.
        together = [scores]
        if self.kind_of(scores) == CONDITIONS:
            together = [s for s in self.panels[0] if s.session == scores.session]
        complete = [person for person in self.members(together) if person in in_group]
        band = None
        if len(complete) > 1:
            waves = np.array([[self.wave_of(p, s.wave) for s in together] for p in complete])
            band = within_person_half_width(waves)[together.index(scores)]
        return Curve(in_session(scores.session, scores.wave), mean, band)

    def channel_type(self, session: str) -> str:
        assert self.measure is not None
        channels = read_channels(self.group.grands[session].info)
        region = name_region(self.measure.channels, channels)
        return str(channels.types[0 if region.is_empty else region.channels[0]])
