"""What the reader of each format returns: the file's own statements, before any rule is applied."""

from __future__ import annotations

import mmap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, Protocol, TypeAlias

import mne
import numpy as np

from .._core.types import Array, ArrayLike
from .._mne.quiet import quiet_mne

Rows: TypeAlias = slice | list[int]
ALL_ROWS = slice(None)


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


class Reader(Protocol):
    def __call__(self, start: int, stop: int, rows: Rows = ..., /) -> Array:
        """These samples of these channels, or of all."""


@dataclass(frozen=True, kw_only=True)
class RawContents:
    """A continuous recording."""

    info: mne.Info
    n_times: int
    read: Reader
    scales: Array | float = 1  # from what `read` gives to the values that `channels` describe
    channels: Sequence[Channel] | None = None  # None where MNE knows their types and units
    first_sample: int = 0
    markers: Markers = field(default_factory=Markers.of)
    breaks: ArrayLike = ()  # the positions at which the recording is not continuous
    locate: Callable[[Array], Array] | None = None  # seconds to positions, if there were pauses
    sources: Sequence[str] = ()  # the values of the option source that its reader has dealt with
    online_reference: str | None = None

    @classmethod
    def from_raw(cls, raw: mne.io.BaseRaw) -> RawContents:
        """For the formats in which MNE leaves nothing undone."""

        def read(start: int, stop: int, rows: Rows = ALL_ROWS) -> Array:
            with quiet_mne():
                return raw.get_data(np.arange(len(raw.ch_names))[rows], start, stop)

        return cls(
            info=raw.info.copy(),
            n_times=int(raw.n_times),
            read=read,
            first_sample=raw.first_samp,
            markers=Markers.from_annotations(raw.annotations, raw.info["sfreq"], raw.first_time),
        )


class EpochContents(NamedTuple):
    epochs: mne.BaseEpochs  # which may not be loaded yet
    channels: Sequence[Channel] | None = None
    online_reference: str | None = None
    is_cut_to_window: bool = False


def array_reader(data: Array) -> Reader:
    return lambda start, stop, rows=ALL_ROWS: data[rows, start:stop]


def mapped(file: Path) -> mmap.mmap:
    """The file's bytes, which are read as they are used."""
    with file.open("rb", buffering=0) as stream:
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def file_reader(file: Path, dtype: str, shape: tuple[int, int], order: Literal["C", "F"]) -> Reader:
    """For a file of channels × times. It is mapped anew each time, so that memory is given back."""
    path = file.absolute()

    def read(start: int, stop: int, rows: Rows = ALL_ROWS) -> Array:
        piece = np.ndarray(shape, dtype, mapped(path), order=order)[rows, start:stop]
        return piece.astype(piece.dtype.newbyteorder("="), copy=False)

    return read
