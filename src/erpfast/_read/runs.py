"""What reading a file gives: a continuous recording with its events, or epochs."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import mne
import pandas as pd

from .._core.labels import bare_name
from .._core.types import Array
from .contents import Markers


@dataclass(frozen=True, kw_only=True)
class Continuous:
    """A recording that has not been cut. Its samples stay on disk where the format allows it."""

    info: mne.Info  # with the channels' types, positions and bad marks settled
    n_times: int
    first_sample: int  # MNE's number for the first sample
    # From start and stop to those samples of all channels, in the file's own type and strides.
    read: Callable[[int, int], Array]
    scales: Array  # for each channel, from those numbers to SI units
    # A row for each event, in order: its name in "event", and all else that is known of it.
    events: pd.DataFrame
    samples: Array  # where each event lies, counted from 0
    is_wanted: Array  # which events the option `events` asks for
    event_id: dict[str, int]
    annotations: mne.Annotations  # in seconds from the first sample
    bad: Markers  # stretches that are marked as bad
    breaks: Array  # the first sample after each break, sorted
    online_reference: str | None = None  # the electrode that the header or a sidecar names
    split_types: frozenset[str] = frozenset()  # BIDS trial types that are tagged with their values
    derived_columns: frozenset[str] = frozenset()  # those of `events` that the file does not hold

    def without_derived(self, names: Collection[str]) -> Self:
        """Make way for the user's own columns of these names, in any letter case."""
        taken = set(map(bare_name, names))
        dropped = {name for name in self.derived_columns if bare_name(name) in taken}
        kept = self.derived_columns - dropped
        return replace(self, events=self.events.drop(columns=list(dropped)), derived_columns=kept)


@dataclass(frozen=True, kw_only=True)
class Epoched:
    """A file of epochs. The trials stay on disk until `load` where the format allows it."""

    epochs: mne.BaseEpochs  # for its info, times, events and metadata
    load: Callable[[], mne.BaseEpochs]  # the same epochs in memory, in SI units. Call it once.
    online_reference: str | None = None
    is_cut_to_window: bool = False  # its trials were of unequal length


Run: TypeAlias = Continuous | Epoched
