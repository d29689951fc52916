"""One person's trials, with all that is known of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .arrays import (
    as_numbers,
    as_real,
    check_trial_axes,
    check_trial_count,
    first_true,
    is_masked,
    take_channels,
)
from .constraints import Constraints
from .errors import NotFinite
from .trial_power import TrialPower
from .types import Array, ArrayLike

_FEW_CHANNELS = 0.25  # the share up to which copying them out is quicker than reading all


@dataclass(frozen=True)
class Channels:
    names: tuple[str, ...]
    types: Array  # MNE's names, such as "eeg" and "mag"; "" for a plain array
    bad: Array  # which are marked as bad
    is_data: Array  # which record the brain, unlike EOG or stim channels

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def good(self) -> Array:
        """The indices of the channels that a fit may use."""
        usable = self.is_data if self.is_data.any() else self.types != "stim"  # ICA sources, say
        return np.flatnonzero(usable & ~self.bad)

    def take(self, channels: Array) -> Channels:
        names = tuple(self.names[channel] for channel in channels)
        return Channels(names, self.types[channels], self.bad[channels], self.is_data[channels])


@dataclass(frozen=True)
class Past:
    """What the signal before each trial of a continuous recording tells of its noise."""

    levels: Array  # (trials, channels, bins), of the unfiltered signal
    predicted: Array  # the noise, in the trials' shape


@dataclass(frozen=True)
class Recording:
    trials: Array  # (trials, channels, times)
    channels: Channels
    times: Array | None = None  # in seconds. A plain array has none.
    sfreq: float | None = None
    # Columns with a value for each trial: "event", and whatever the file or the metadata add.
    table: Mapping[str, Array] = field(default_factory=dict)
    # The trials of every event that the recording defines, also of those that have none left.
    events: Mapping[str, Array] = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)
    past: Past | None = None

    @classmethod
    def from_array(cls, data: ArrayLike, name: str = "data") -> Recording:
        trials = np.ma.asarray(data) if is_masked(data) else as_numbers(data, name)
        check_trial_axes(trials.shape, name)
        check_trial_count(len(trials), 1, "An average")
        n_channels = trials.shape[1]
        names = tuple(map(str, range(n_channels)))
        everywhere = np.ones(n_channels, bool)
        return cls(trials, Channels(names, np.full(n_channels, ""), ~everywhere, everywhere))

    @property
    def has_names(self) -> bool:
        return self.times is not None

    @property
    def is_real(self) -> bool:
        """Not so for masked or complex trials, which only rank-weighted averages take."""
        return not is_masked(self.trials) and self.trials.dtype.kind != "c"

    @cached_property
    def trial_power(self) -> TrialPower | None:
        return TrialPower.of(as_real(self.trials, "data")) if self.is_real else None

    def trial_power_of(self, channels: Array, rows: Array) -> TrialPower:
        """For real trials. A few channels are read by themselves, and many with all the rest."""
        if len(channels) <= _FEW_CHANNELS * len(self.channels):
            power = TrialPower.of(as_real(take_channels(self.trials, channels), "data"))
            return power.take(np.arange(len(channels)), rows)
        assert self.trial_power is not None
        return self.trial_power.take(channels, rows)

    def locate_not_finite(self, rows: Array, channels: Array) -> NotFinite | None:
        """An error for the first NaN among these, numbered as in the user's own data."""
        for row in np.unique(rows):
            values = self.trials[row, channels]
            if (spoiled := ~np.isfinite(values)).any():
                place, sample = first_true(spoiled)
                channel = str(channels[place])
                if self.has_names:
                    channel += f" ({self.channels.names[channels[place]]})"
                return NotFinite.at("data", float(values[place, sample]), (row, channel, sample))
        return None
