"""Keep each person's inventory, cleaned trials and results between runs.

An entry is used only under the key that it was stored with. Entries hold JSON and arrays, so
opening one runs no code. One that is damaged is simply made again.
"""

import json
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
import pandas as pd

from .._core.types import Array
from .plan import Subject
from .writing import whole_file

_INLINE_VALUES = 100  # a smaller array is read sooner as JSON than from a record of its own
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Cache:
    """A key of None means that the value cannot be known again, and so is never kept."""

    folder: Path | None

    def load(self, subject: Subject, kind: type[_Value], key: str | None) -> _Value | None:
        if key is None:
            return None
        try:
            with self._path(subject, kind).open("rb") as file:
                if file.readline().strip() != key.encode():
                    return None
                n_arrays, checksum = json.loads(file.readline())
                text, arrays = file.readline(), [np.load(file) for _ in range(n_arrays)]
            value = (
                _decode(json.loads(text), arrays) if _checksum(text, arrays) == checksum else None
            )
        except Exception:  # a missing or damaged entry fails in every way
            return None
        return value if isinstance(value, kind) else None

    def store(self, subject: Subject, value: object, key: str | None) -> None:
        if key is None or self.folder is None:
            return
        arrays: list[Array] = []
        text = f"{json.dumps(_encode(value, arrays))}\n".encode()
        self.folder.mkdir(parents=True, exist_ok=True)
        with whole_file(self._path(subject, type(value))) as scratch, scratch.open("wb") as file:
            file.write(
                f"{key}\n{json.dumps([len(arrays), _checksum(text, arrays)])}\n".encode() + text
            )
            for array in arrays:
                np.save(file, array)

    def keep_only(self, subjects: Iterable[Subject]) -> None:
        stems = {subject.stem for subject in subjects}
        for path in self.folder.glob("*") if self.folder else ():
            if path.stem not in stems:
                path.unlink()

    def _path(self, subject: Subject, kind: type) -> Path:
        assert self.folder is not None
        return self.folder / f"{subject.stem}.{kind.__name__.lower()}"


NO_CACHE = Cache(None)


def _checksum(text: bytes, arrays: Sequence[Array]) -> list[int]:
    return [zlib.crc32(text), *(zlib.crc32(array.data) for array in arrays)]


def _encode(value: Any, arrays: list[Array]) -> object:
    """JSON for the value. Large arrays are appended to ``arrays``, and stand as their index."""
    if isinstance(value, np.ndarray):
        if value.size < _INLINE_VALUES or value.dtype == object:
            cells = [
                cell.item() if isinstance(cell, np.generic) else cell
                for cell in value.ravel().tolist()
            ]
            return {"values": cells, "dtype": value.dtype.str, "shape": value.shape}
        arrays.append(np.ascontiguousarray(value))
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
