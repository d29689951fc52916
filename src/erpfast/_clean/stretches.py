"""The one form in which the repairs see a run, whether it is continuous or cut already."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._core.types import Array


@dataclass(frozen=True)
class Stretches:
    """Unbroken stretches of signal, laid end to end. Each epoch is one."""

    data: Array  # (channels, times), in SI units
    bounds: Array  # (stretches, 2): where each starts and stops. What lies between is a gap.
    onsets: Array  # where the events lie, in order
    events: Array  # their names
    are_epochs: bool = False

    @classmethod
    def from_epochs(cls, trials: Array, events: Array) -> Self:
        """A copy of (trials, channels, times)."""
        n_trials, n_channels, n_times = trials.shape
        starts = n_times * np.arange(n_trials)
        data = np.array(trials.swapaxes(0, 1), order="C").reshape(n_channels, -1)
        return cls(data, np.c_[starts, starts + n_times], starts, np.asarray(events), True)

    @property
    def trials(self) -> Array:
        """For epochs, a view as (trials, channels, times)."""
        return self.data.reshape(len(self.data), len(self.bounds), -1).swapaxes(0, 1)

    def bounds_at(self, samples: Array) -> Array:
        """The start and the stop of the stretch that each sample is in, or that came before."""
        return self.bounds[
            np.maximum(np.searchsorted(self.bounds[:, 0], samples, "right") - 1, 0)
        ].T

    def holds(self, samples: Array) -> Array:
        """Which of these samples are in a stretch, and not in a gap."""
        starts, stops = self.bounds_at(samples)
        return (starts <= samples) & (samples < stops)


def spans_of(is_set: Array) -> Array:
    """(spans, 2): where each run of True starts and stops."""
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)


def mask_of(spans: Array, n_times: int) -> Array:
    """The reverse. The spans may overlap, and reach past the ends."""
    mask = np.zeros(n_times, bool)
    for start, stop in spans.clip(0, n_times).tolist():
        mask[start:stop] = True
    return mask
