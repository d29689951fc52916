"""Keep each subject's fit and results between runs.

An entry is used only under the key that it was stored with: a digest of the input files' sizes
and times, the settings, and the versions. Entries are .npz files of arrays and JSON, so opening
one runs no code. One that cannot be read is simply made again.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.conditions import Conditions
from .._core.config import VERSION
from .._core.constraints import Constraints, Projection
from .._core.estimate import Deviations, Estimate
from .._core.flags import Flag
from .._core.measures import Contrast, Region
from .._core.recording import Channels, Recording
from .._core.types import Array
from .._estimate.scoring import Score
from .._read import input_files
from .plan import Analysis, Subject
from .query import Query
from .results import Fit, Measured, Quality, SubjectAverages, SubjectResult
from .selecting import find_column
from .stored_evoked import StoredEvoked
from .survey import Survey
from .writing import whole_file

_KINDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Channels, Conditions, Constraints, Contrast, Deviations, Estimate, Fit, Flag, Measured),
        *(Projection, Quality, Recording, Region, Score, SubjectAverages, SubjectResult, Survey),
    )
}
_INLINE_VALUES = 600  # a smaller array is read sooner as JSON than as a member of the archive
_Value = TypeVar("_Value")


class Keys(NamedTuple):
    fit: str
    measures: str  # covers the fit too


@dataclass(frozen=True)
class Cache:
    folder: Path

    def load_result(self, subject: Subject, keys: Keys) -> tuple[SubjectResult, bool] | None:
        """The result of the same fit, if any, and whether its measures are the same too."""
        entry = _load(self._path(subject, "result"), keys.fit, SubjectResult)
        return entry and (entry[0], entry[1] == keys.measures)

    def load_fit(self, subject: Subject, keys: Keys, tags: Mapping[str, bool]) -> Fit | None:
        entry = _load(self._path(subject, "fit"), keys.fit, Fit)
        return entry[0] if entry and entry[1] == digest(tags) else None

    def store(self, subject: Subject, keys: Keys, result: SubjectResult, fit: Fit | None) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if fit is not None:
            _store(self._path(subject, "fit"), keys.fit, digest(result.averages.tags), fit)
        _store(self._path(subject, "result"), keys.fit, keys.measures, result)

    def keep_only(self, subjects: Iterable[Subject]) -> None:
        wanted = {self._path(subject, kind) for subject in subjects for kind in ("fit", "result")}
        for path in {*self.folder.glob("*.npz"), *self.folder.glob(".*.tmp")} - wanted:
            path.unlink()

    def _path(self, subject: Subject, kind: str) -> Path:
        return self.folder / f"{subject.stem}.{kind}.npz"


def find_keys(subject: Subject, analysis: Analysis) -> Keys | None:
    """None for Epochs in memory. Take them before reading, so that a later change shows."""
    if subject.epochs is not None:
        return None
    files = [(run.name, [_state(path) for path in input_files(run.path)]) for run in subject.runs]
    queried = (name for rule in analysis.rules for name in _columns(rule.where))
    properties = [subject.properties.get(find_column(n, subject.properties) or "") for n in queried]
    settings = replace(
        analysis, contrasts=(), measures=(), bootstraps=min(analysis.bootstraps, 1), random_state=0
    )
    fit = digest([files, properties, settings, analysis.event_names, _versions()])
    return Keys(fit, digest([fit, analysis, subject.title]))


def digest(value: object) -> str:
    """Of plain values and frozen dataclasses, whose repr says all."""
    return hashlib.sha256(ascii(value).encode()).hexdigest()


@cache
def _columns(query: str | None) -> list[str]:
    return [] if query is None else Query.parse(query).columns


@cache
def _versions() -> tuple[str, ...]:
    from importlib.metadata import version

    return VERSION, *map(version, ("mne", "mne-bids", "numpy", "scipy"))


def _state(path: Path) -> tuple[object, ...]:
    """The time of the last change to the file's status catches edits that keep its date."""
    try:
        status = path.stat()
    except OSError as error:
        return str(path), error.errno
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _store(path: Path, key: str, detail: str, value: object) -> None:
    arrays: list[Array] = []
    text = json.dumps([key, detail, _encode(value, arrays)])
    with whole_file(path) as scratch, scratch.open("wb") as file:
        np.savez(file, *arrays, contents=np.frombuffer(text.encode(), np.uint8))


def _load(path: Path, key: str, kind: type[_Value]) -> tuple[_Value, str] | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            stored_key, detail, encoded = json.loads(archive["contents"].tobytes())
            value = _decode(encoded, archive) if stored_key == key else None
    except Exception:  # a missing or damaged entry fails in every way
        return None
    return (value, detail) if isinstance(value, kind) else None


def _encode(value: object, arrays: list[Array]) -> object:
    """JSON for the value. Large arrays are appended to ``arrays``, and stand as their index."""
    if isinstance(value, StoredEvoked):
        arrays.append(np.frombuffer(value.to_bytes(), np.uint8))
        return {"evoked": len(arrays) - 1}
    if isinstance(value, np.ndarray):
        if value.size < _INLINE_VALUES:
            return {
                "values": value.ravel().tolist(),
                "dtype": value.dtype.str,
                "shape": value.shape,
            }
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, Score):
        return {"kind": "Score", "fields": [_encode(item, arrays) for item in value]}
    if is_dataclass(value):
        parts = [_encode(getattr(value, field.name), arrays) for field in fields(value)]
        return {"kind": type(value).__name__, "fields": parts}
    if isinstance(value, Mapping):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(encoded: Any, archive: Mapping[str, Array]) -> object:
    if isinstance(encoded, list):
        return tuple(_decode(item, archive) for item in encoded)
    if not isinstance(encoded, dict):
        return encoded
    if "evoked" in encoded:
        return StoredEvoked(archive[f"arr_{encoded['evoked']}"].tobytes())
    if "array" in encoded:
        return archive[f"arr_{encoded['array']}"]
    if "values" in encoded:
        return np.array(encoded["values"], encoded["dtype"]).reshape(encoded["shape"])
    if "mapping" in encoded:
        return {name: _decode(item, archive) for name, item in encoded["mapping"].items()}
    return _KINDS[encoded["kind"]](*(_decode(item, archive) for item in encoded["fields"]))
