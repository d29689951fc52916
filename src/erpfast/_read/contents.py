"""What the reader of each format returns: the file's own statements, before any rule is applied."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.types import Array, ArrayLike

if TYPE_CHECKING:
    import mne


@dataclass(frozen=True)
class Markers:
    """Named points or stretches of a recording: events, breaks and bad stretches alike."""

    names: Array
    positions: Array  # in samples from the first, which is 0. NaN where nothing was recorded.
    lengths: Array  # in samples
    columns: Mapping[str, Array]  # whatever else the file says of each

    @classmethod
    def of(
        cls,
        names: Sequence[str] | Array = (),
        positions: ArrayLike = (),
        lengths: ArrayLike = 0,
        columns: Mapping[str, Array] | None = None,
    ) -> Markers:
        places = np.asarray(positions, float)
        spans = np.broadcast_to(np.nan_to_num(np.asarray(lengths, float)), places.shape)
        return cls(np.array([str(name) for name in names], object), places, spans, columns or {})

    @classmethod
    def from_annotations(
        cls, annotations: mne.Annotations, sfreq: float, first_time: float = 0
    ) -> Markers:
        extras = list(annotations.extras)
        keys = dict.fromkeys(key for extra in extras for key in extra)
        columns = {key: np.array([row.get(key, np.nan) for row in extras], object) for key in keys}
        positions = (annotations.onset - first_time) * sfreq
        return cls.of(annotations.description, positions, annotations.duration * sfreq, columns)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: Array) -> Markers:
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Markers(self.names[rows], self.positions[rows], self.lengths[rows], columns)


class Channel(NamedTuple):
    kind: str | None = None  # MNE's name for its type, or None if the file does not say
    unit: str = ""  # as the file spells it
    applied: float = 1.0  # the factor by which the file's values have been multiplied so far


@dataclass(frozen=True)
class Contents:
    """A loaded file. The last three fields are for continuous recordings."""

    data: mne.io.BaseRaw | mne.BaseEpochs
    channels: Sequence[Channel] | None = None  # None where MNE knows their types and units
    notes: Sequence[str] = ()
    markers: Markers = field(default_factory=Markers.of)
    breaks: Sequence[float] = ()  # the positions at which the recording is not continuous
    locate: Callable[[Array], Array] | None = None  # seconds to positions, if there were pauses

    @classmethod
    def from_raw(cls, raw: mne.io.BaseRaw, notes: Sequence[str] = ()) -> Contents:
        """For the formats in which MNE leaves nothing undone."""
        markers = Markers.from_annotations(raw.annotations, raw.info["sfreq"], raw.first_time)
        return cls(raw, notes=notes, markers=markers)
