"""The one grand average, for the files, the figures and the tests over all channels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._core.labels import bare_name
from .._core.recording import Channels
from .._core.types import Array
from .._mne.to_mne import to_evoked
from .plan import Subject
from .results import NOT_VOLTS, SubjectAverages, SubjectResult

if TYPE_CHECKING:
    import mne

_TIME_TOLERANCE = 0.01  # of a sample


@dataclass(frozen=True)
class Member:
    subject: Subject
    result: SubjectResult
    rows: Array  # their channels, in the grand average's order

    @property
    def is_good(self) -> Array:
        return ~self.result.averages.channels.bad[self.rows]


@dataclass(frozen=True)
class GrandAverage:
    """Everyone counts equally, on the channels that all have and that are good for them."""

    members: tuple[Member, ...]  # in order of name, so that the order of the files cannot matter
    model: Member  # whose times, order and spelling of channels it has
    dropped_channels: tuple[str, ...]  # which some members lack
    left_out: Mapping[str, str]  # by the subject's stem, why they could not join
    min_trials: int

    @classmethod
    def of(cls, results: Sequence[tuple[Subject, SubjectResult]], min_trials: int) -> GrandAverage:
        ordered = sorted(results, key=lambda pair: pair[0].stem)
        model = _most_typical([result.averages for _, result in ordered])
        joined, left_out = [], {}
        shared = np.ones(len(model.channels), bool)
        for subject, result in ordered:
            rows = _match_channels(result.averages, model)
            if reason := _mismatch(result.averages, model, rows, shared):
                left_out[subject.stem] = reason
            else:
                joined.append((subject, result, rows))
                shared &= rows >= 0
        members = tuple(Member(subject, result, rows[shared]) for subject, result, rows in joined)
        dropped = {
            bare_name(name): name
            for member in members
            for name in np.delete(member.result.averages.channels.names, member.rows).tolist()
        }
        own = next(member for member in members if member.result.averages is model)
        return cls(members, own, tuple(sorted(dropped.values())), left_out, min_trials)

    @property
    def times(self) -> Array:
        return self.model.result.averages.survey.times

    @cached_property
    def channels(self) -> Channels:
        return replace(
            self.model.result.averages.channels.take(self.model.rows), bad=self.bad_channels
        )

    @cached_property
    def people(self) -> dict[str, list[Member]]:
        """For each condition, and then each contrast, those who have enough trials of it."""
        results = [member.result for member in (self.model, *self.members)]
        names = [name for result in results for name in result.averages.names]
        names += [contrast.name for result in results for contrast in result.complete_contrasts]
        people = {
            name: [m for m in self.members if m.result.fewest_trials(name) >= self.min_trials]
            for name in dict.fromkeys(names)
        }
        return {name: members for name, members in people.items() if members}

    @cached_property
    def waveforms(self) -> dict[str, Array]:
        """A channel that is good for nobody gets the mean of all, and is one of `bad_channels`."""
        waveforms = {}
        for name, members in self.people.items():
            n_good = np.sum([member.is_good for member in members], axis=0)
            total = np.zeros((len(n_good), len(self.times)))
            for member in members:
                counts = member.is_good | (n_good == 0)
                total[counts] += member.result.waveform(name)[member.rows[counts]]
            waveforms[name] = total / np.where(n_good, n_good, len(members))[:, None]
        return waveforms

    @cached_property
    def bad_channels(self) -> Array:
        """Which channels are good for nobody, in some condition. A FIF file has one such list."""
        is_bad = np.zeros(len(self.model.rows), bool)
        for members in self.people.values():
            is_bad |= ~np.any([member.is_good for member in members], axis=0)
        return is_bad

    def template(self) -> mne.Evoked:
        """An Evoked of the grand average's channels, with nothing personal in it."""
        evoked = self.model.result.averages.template.to_evoked().copy()
        evoked.pick(self.model.rows, verbose="error")
        evoked.info["bads"] = [evoked.ch_names[i] for i in np.flatnonzero(self.bad_channels)]
        evoked.info["description"] = evoked.info["subject_info"] = None
        return evoked

    def evokeds(self, method: str) -> dict[str, mne.Evoked]:
        """``nave`` counts people."""
        template, description = (
            self.template(),
            f"{method}; grand average with people weighted equally",
        )
        return {
            name: to_evoked(template, waveform.copy(), name, len(self.people[name]), description)
            for name, waveform in self.waveforms.items()
        }


def _most_typical(everyone: Sequence[SubjectAverages]) -> SubjectAverages:
    """The first of those with the commonest times, and then the commonest channels."""
    epochs = [
        (len(a.survey.times), *np.round(a.survey.times[[0, -1]], 6).tolist()) for a in everyone
    ]
    layouts = [
        (
            epoch,
            frozenset(zip(map(bare_name, averages.channels.names), averages.units, strict=True)),
        )
        for epoch, averages in zip(epochs, everyone, strict=True)
    ]
    n_epoch, n_layout = Counter(epochs), Counter(layouts)
    ranks = [
        (NOT_VOLTS not in averages.units, n_epoch[epoch], n_layout[layout])
        for averages, epoch, layout in zip(everyone, epochs, layouts, strict=True)
    ]
    return everyone[ranks.index(max(ranks))]


def _match_channels(averages: SubjectAverages, model: SubjectAverages) -> Array:
    """For each of the model's channels, its row here, or -1."""
    names = averages.channels.names
    place = {bare_name(name): row for row, name in enumerate(names)}
    place |= {name: row for row, name in enumerate(names)}
    return np.array([place.get(n, place.get(bare_name(n), -1)) for n in model.channels.names])


def _mismatch(averages: SubjectAverages, model: SubjectAverages, rows: Array, shared: Array) -> str:
    own, times = averages.survey.times, model.survey.times
    if own.shape != times.shape or np.abs(own - times).max() > _TIME_TOLERANCE / model.survey.sfreq:
        return f"its times ({_span(averages)}) differ from the others' ({_span(model)})"
    if averages is not model and not (shared & (rows >= 0)).any():
        return "it shares no channel with the others"
    for name, unit, row in zip(model.channels.names, model.units, rows, strict=True):
        if row >= 0 and averages.units[row] != unit:
            return (
                f"its channel {name} has another type or unit ({averages.units[row]}) than the "
                f"others' ({unit})"
            )
    return ""


def _span(averages: SubjectAverages) -> str:
    times = averages.survey.times
    return f"{times[0]:.4g} to {times[-1]:.4g} s at {averages.survey.sfreq:g} Hz"
