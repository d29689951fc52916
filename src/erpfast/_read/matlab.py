"""MATLAB files, in which EEGLAB and FieldTrip keep their data.

MNE's readers for the two drop the events' fields, the marks of rejection and the reference
sensors' types, and they take only a path. So the file is read once, by the library that MNE uses.
That library drops every axis of length 1, which the functions here put back.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._core.labels import label_name
from .._core.optional import require
from .guards import COPY_AGAIN, Unusable, check_length, check_size

Struct: TypeAlias = Mapping[str, Any]  # a field may hold a number, text, an array or a structure

_HEADER_BYTES = 128
_TAG_BYTES = 8  # a variable starts with its type and its length
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # the header's last two bytes


def read_variables(file: Path, unused_fields: Sequence[str], encoding: str | None) -> Struct:
    """Fields that are not needed are skipped where the file's version allows it."""
    if require("h5py").is_hdf5(file):
        _check_version_7_3(file)
    else:
        _check_version_5(file)
    read_mat = require("pymatreader").read_mat
    return read_mat(file, ignore_fields=list(unused_fields), uint16_codec=encoding)


def _check_version_5(file: Path) -> None:
    with file.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        if header.startswith(b"MATLAB"):
            check_length(file, _HEADER_BYTES + _TAG_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise Unusable(f"it is truncated or damaged. {COPY_AGAIN}")
        if header[-2:] not in _BYTE_ORDERS:
            raise Unusable(
                "it does not start as a MATLAB file does: it is damaged, or in another format. "
                "In Octave, save it with -v7."
            )
        while len(tag := stream.read(_TAG_BYTES)) == _TAG_BYTES:
            n_bytes = int(np.frombuffer(tag, f"{_BYTE_ORDERS[header[-2:]]}u4")[1])
            check_length(file, stream.seek(n_bytes, 1))


def _check_version_7_3(file: Path) -> None:
    """These files are HDF5, in which a small file can declare a vast array."""
    h5py = require("h5py")
    try:
        contents = h5py.File(file, "r")
    except BlockingIOError:
        raise Unusable("another program has locked it. Close it there.", OSError) from None
    except OSError:
        raise Unusable(f"it is truncated or damaged. {COPY_AGAIN}") from None

    def check(name: bytes) -> None:
        item = h5py.h5o.open(contents.id, name)  # several times faster than contents[name]
        if isinstance(item, h5py.h5d.DatasetID):
            check_size(*(item.shape or ()))

    with contents:
        h5py.h5o.visit(contents.id, check)


def as_list(value: object) -> list[Any]:
    """The items of a cell array or a vector, also if it has just one, or none."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value))
    return value if isinstance(value, list) else [value]


def as_rows(struct: object, scalar_field: str) -> list[Struct]:
    """The elements of an array of structures. The field tells one element from several."""
    if not isinstance(struct, dict):
        return [row for row in as_list(struct) if isinstance(row, dict)]
    if scalar_field not in struct:
        return []
    if not isinstance(struct[scalar_field], list):
        return [struct] if np.size(struct[scalar_field]) else []
    n_rows = len(struct[scalar_field])
    columns = {key: as_list(column) for key, column in struct.items()}
    columns = {key: column for key, column in columns.items() if len(column) == n_rows}
    return [{key: column[row] for key, column in columns.items()} for row in range(n_rows)]


def as_scalar(value: object) -> str | float:
    """Text or a number. Anything else, such as MATLAB's [], counts as missing: NaN."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | Real) else np.nan  # type: ignore[return-value]


def as_number(value: object) -> float:
    scalar = as_scalar(value)
    return np.nan if isinstance(scalar, str) else float(scalar)


def as_text(value: object) -> str:
    """Text, or a number as text; "" for anything else."""
    scalar = as_scalar(value)
    return label_name(scalar) if scalar == scalar else ""
