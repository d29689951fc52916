"""Keep each person's inventory, cleaned trials and results between runs.

An entry is used only under the key that it was stored with: a digest of the input files' sizes
and times, the settings, and the versions. Entries hold JSON and arrays, so opening one runs no
code. One that cannot be read is simply made again.
"""

import hashlib
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
import pandas as pd

from .._core.config import VERSION
from .._core.types import Array
from .._read.inputs import input_files
from .plan import Subject, read_options
from .settings import Settings
from .writing import whole_file

_INLINE_VALUES = 100  # a smaller array is read sooner as JSON than from a record of its own
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Cache:
    """A key of None means that the value cannot be known again, and so is never kept."""

    folder: Path

    def load(self, subject: Subject, kind: type[_Value], key: str | None) -> _Value | None:
        try:
            with self._path(subject, kind).open("rb") as file:
                if file.readline().strip() != str(key).encode():
                    return None
                n_arrays, encoded = json.loads(file.readline())
                value = _decode(encoded, [np.load(file) for _ in range(n_arrays)])
        except Exception:  # a missing or damaged entry fails in every way
            return None
        return value if isinstance(value, kind) else None

    def store(self, subject: Subject, value: object, key: str | None) -> None:
        if key is None:
            return
        arrays: list[Array] = []
        encoded = _encode(value, arrays)
        self.folder.mkdir(parents=True, exist_ok=True)
        with whole_file(self._path(subject, type(value))) as scratch, scratch.open("wb") as file:
            file.write(f"{key}\n{json.dumps([len(arrays), encoded])}\n".encode())
            for array in arrays:
                np.save(file, array)

    def keep_only(self, subjects: Iterable[Subject]) -> None:
        stems = {subject.stem for subject in subjects}
        for path in self.folder.glob("*"):
            if path.stem not in stems:
                path.unlink()

    def _path(self, subject: Subject, kind: type) -> Path:
        return self.folder / f"{subject.stem}.{kind.__name__.lower()}"


def fingerprint_files(
    subject: Subject, settings: Settings, split_types: frozenset[str]
) -> str | None:
    """Of a person's files, and of all that bears on reading them. None for Epochs in memory."""
    if subject.epochs is not None:
        return None
    states = [
        (file.name, [_state(path) for path in (*found, *filter(None, [file.log]))])
        for file in subject.files
        for found in [input_files(file.path, encoding=settings.data.encoding)]
    ]
    reading = read_options(settings), sorted(split_types), settings.data.log_events
    followers = list(settings.events_named) if settings.data.log else []
    channels = (
        settings.channels.model_dump(exclude={"bad"}),
        settings.clean,
        settings.epochs.reference,
    )
    return digest(
        [states, reading, followers, channels, sorted(settings.columns_used), _versions()]
    )


def digest(value: object) -> str:
    """Of plain values, frozen dataclasses and settings, whose repr says all."""
    with np.printoptions(threshold=sys.maxsize):
        return hashlib.sha256(ascii(value).encode()).hexdigest()


@cache
def _versions() -> tuple[str, ...]:
    return VERSION, *map(version, ("mne", "mne-bids", "numpy", "scipy"))


def _state(path: Path) -> tuple[object, ...]:
    """The time of the last change to the file's status catches edits that keep its date."""
    try:
        status = path.stat()
    except OSError as error:
        return str(path), error.errno
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _encode(value: Any, arrays: list[Array]) -> object:
    """JSON for the value. Large arrays are appended to ``arrays``, and stand as their index."""
    if isinstance(value, np.ndarray):
        if value.size < _INLINE_VALUES or value.dtype == object:
            cells = [
                cell.item() if isinstance(cell, np.generic) else cell
                for cell in value.ravel().tolist()
            ]
            return {"values": cells, "dtype": value.dtype.str, "shape": value.shape}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, mne.Info):
        return {"info": value.to_json_dict()}
    if isinstance(value, pd.DataFrame):
        return {"table": _encode({name: cells.to_numpy() for name, cells in value.items()}, arrays)}
    if is_dataclass(value):
        parts = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"dataclass": [type(value).__module__, type(value).__name__], "fields": parts}
    if isinstance(value, Mapping):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(encoded: Any, arrays: Sequence[Array]) -> Any:
    match encoded:
        case list():
            return tuple(_decode(item, arrays) for item in encoded)
        case {"values": values, "dtype": dtype, "shape": shape}:
            return np.array(values, dtype).reshape(shape)
        case {"array": index}:
            return arrays[index]
        case {"info": info}:
            return mne.Info.from_json_dict(info)
        case {"table": columns}:
            return pd.DataFrame(_decode(columns, arrays))
        case {"mapping": items}:
            return {name: _decode(item, arrays) for name, item in items.items()}
        case {"dataclass": [module, name], "fields": parts}:
            kind: Any = getattr(sys.modules[module], name)
            if not (module.startswith("erpfast.") and is_dataclass(kind)):
                raise ValueError(f"{module}.{name} is not one of erpfast's values.")
            return kind(**{key: _decode(part, arrays) for key, part in parts.items()})  # type: ignore[operator]
    return encoded
