"""The one grand average, for the files, the figures and the tests over all channels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import mne
import numpy as np

from .._core.labels import bare_name
from .._core.types import Array
from .._mne.info import changed_info
from .results import Person, SubjectResult, Wave, as_evokeds

_TIME_TOLERANCE = 0.01  # of a sample


@dataclass(frozen=True)
class GrandAverage:
    """Everyone counts equally, on each channel that they have and that is good for them."""

    members: tuple[Person, ...]  # in order of name, so that the order of the files cannot matter
    model: SubjectResult  # whose times it has, and whose channels come first
    channels: tuple[Mapping[str, object], ...]  # MNE's fields
    left_out: Mapping[Person, str]  # why they could not join
    min_trials: int

    @classmethod
    def of(cls, people: Sequence[Person], min_trials: int) -> Self:
        ordered = sorted(people, key=lambda person: person.subject.stem)
        model = _most_typical([person.result for person in ordered])
        reasons = {person: _mismatch(person.result, model) for person in ordered}
        members = tuple(person for person in ordered if not reasons[person])
        channels = dict(zip(model.info.ch_names, model.info["chs"], strict=True))
        known = set(map(bare_name, channels))
        for fields in (fields for person in members for fields in person.result.info["chs"]):
            if bare_name(fields["ch_name"]) not in known:
                known.add(bare_name(fields["ch_name"]))
                channels[fields["ch_name"]] = fields
        left_out = {person: reason for person, reason in reasons.items() if reason}
        return cls(members, model, tuple(channels.values()), left_out, min_trials)

    @property
    def times(self) -> Array:
        return self.model.times

    @cached_property
    def ch_names(self) -> list[str]:
        return [str(fields["ch_name"]) for fields in self.channels]

    @cached_property
    def people(self) -> dict[str, list[Person]]:
        """For each wave, those who have enough trials of it."""
        results = [self.model, *(person.result for person in self.members)]
        conditions = [name for result in results for name in result.waves if name in result.quality]
        people: dict[str, list[Person]] = {name: [] for name in conditions}
        for person in self.members:
            for name, wave in person.result.waves.items():
                if wave.fewest_trials >= self.min_trials:
                    people.setdefault(name, []).append(person)
        return {name: members for name, members in people.items() if members}

    def wave_of(self, person: Person, name: str) -> Array:
        """On the grand average's channels, with NaN on those that are bad or missing."""
        return np.where(
            self.is_good[person][:, None],
            person.result.waves[name].data[self._rows[person]],
            np.nan,
        )

    @cached_property
    def is_good(self) -> dict[Person, Array]:
        return {
            person: (rows >= 0) & ~person.result.channels.bad[rows]
            for person, rows in self._rows.items()
        }

    @cached_property
    def waves(self) -> dict[str, Wave]:
        """``nave`` counts people. A channel that is good for nobody is zero, and marked as bad."""
        waves = {}
        for name, members in self.people.items():
            total = np.zeros((len(self.channels), len(self.times)))
            for person in members:
                is_good = self.is_good[person]
                total[is_good] += person.result.waves[name].data[self._rows[person][is_good]]
            fewest = min(person.result.waves[name].fewest_trials for person in members)
            waves[name] = Wave(
                total / np.maximum(self._n_good(name), 1)[:, None], len(members), fewest
            )
        return waves

    @cached_property
    def info(self) -> mne.Info:
        """A FIF file has one list of bad channels, for all of its waves."""
        bads = {
            self.ch_names[row]
            for name in self.people
            for row in np.flatnonzero(self._n_good(name) == 0)
        }
        return changed_info(self.model.info, chs=list(self.channels), bads=bads)

    @property
    def channels_that_some_lack(self) -> list[str]:
        is_lacking = np.any([rows < 0 for rows in self._rows.values()], axis=0)
        return [name for name, lacks in zip(self.ch_names, is_lacking, strict=True) if lacks]

    def evokeds(self, method: str) -> dict[str, mne.Evoked]:
        description = f"{method}; grand average with people weighted equally"
        info = changed_info(self.info, description=description)
        is_shared = all(person.result.baseline == self.model.baseline for person in self.members)
        return as_evokeds(self.waves, info, self.times, self.model.baseline if is_shared else None)

    @cached_property
    def _rows(self) -> dict[Person, Array]:
        return {person: _match(person.result, self.ch_names) for person in self.members}

    def _n_good(self, name: str) -> Array:
        return np.sum([self.is_good[person] for person in self.people[name]], axis=0)


def _most_typical(results: Sequence[SubjectResult]) -> SubjectResult:
    """The first of those with the commonest times, and then the commonest channels."""
    epochs = [(len(r.times), *np.round(r.times[[0, -1]], 6).tolist()) for r in results]
    layouts = [
        (epoch, frozenset(zip(map(bare_name, result.info.ch_names), _kinds(result), strict=True)))
        for epoch, result in zip(epochs, results, strict=True)
    ]
    n_epoch, n_layout = Counter(epochs), Counter(layouts)
    ranks = [(n_epoch[e], n_layout[layout]) for e, layout in zip(epochs, layouts, strict=True)]
    return results[ranks.index(max(ranks))]


def _kinds(result: SubjectResult) -> list[str]:
    """Channels can be averaged over people only where these agree."""
    pairs = zip(result.channels.types, result.info["chs"], strict=True)
    return [f"{kind} in FIF unit {int(fields['unit'])}" for kind, fields in pairs]


def _match(result: SubjectResult, wanted: Sequence[str]) -> Array:
    """For each wanted channel, its row in this result, or -1."""
    names = result.info.ch_names
    place = {bare_name(name): row for row, name in enumerate(names)}
    place |= {name: row for row, name in enumerate(names)}
    return np.array([place.get(name, place.get(bare_name(name), -1)) for name in wanted])


def _mismatch(result: SubjectResult, model: SubjectResult) -> str:
    tolerance = _TIME_TOLERANCE / model.info["sfreq"]
    if (
        result.times.shape != model.times.shape
        or np.abs(result.times - model.times).max() > tolerance
    ):
        return f"its times ({_span(result)}) differ from the others' ({_span(model)})"
    rows, kinds = _match(result, model.info.ch_names), _kinds(result)
    if (rows < 0).all():
        return "it shares no channel with the others"
    for name, usual, row in zip(model.info.ch_names, _kinds(model), rows, strict=True):
        if row >= 0 and kinds[row] != usual:
            return (
                f"its channel {name} has another type or unit ({kinds[row]}) than the others' "
                f"({usual})"
            )
    return ""


def _span(result: SubjectResult) -> str:
    return f"{result.times[0]:.4g} to {result.times[-1]:.4g} s at {result.info['sfreq']:g} Hz"
