"""BIDS tables, and the events in events.tsv.

MNE-BIDS's reader of events takes no encoding, and drops the column value and every row without a
trial type. So the table is read here, and its events are named as MNE-BIDS names them.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.event_names import as_whole_number
from .._core.types import Array
from .contents import Markers
from .guards import Unusable, check_readable, decode, listed
from .markers import is_tool_marker

_NAMING_COLUMNS = ("trial_type", "stim_type", "value")  # the second is the first's old name
_STANDARD_COLUMNS = (
    *_NAMING_COLUMNS,
    "onset",
    "duration",
    "sample",
    "name",
    "type",
    "units",
    "status",
)
_MISSING = ("n/a", "", "nan")
_MISSING_NUMBER = ("NA", "#N/A", "None", "null", "NULL")  # among words, these could be words
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST_RATE_ERROR = 0.01  # more than this is not rounding, but resampling


class Table(NamedTuple):
    name: str
    columns: dict[str, list[str]]
    lines: list[int]  # the line of each row in the file


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def read_table(file: Path, encoding: str | None, required: str) -> Table:
    check_readable(file, file.name)
    # macOS may store an umlaut as two characters, which look like the one that users type.
    text = unicodedata.normalize("NFC", decode(file.read_bytes(), encoding, file.name))
    if "\0" in text:
        raise Unusable(f"{file.name} looks like UTF-16. Save it as UTF-8, as BIDS requires.")
    rows = {}
    for line, content in enumerate(io.StringIO(text, newline=None), 1):
        # One line at a time, so that a stray quotation mark cannot swallow the next rows.
        cells = [cell.strip() for cell in next(csv.reader([content], delimiter="\t"), [])]
        if any(cells):
            rows[line] = cells
    first = rows.pop(min(rows)) if rows else []
    header = [_standard_spelling(key) for key in first]
    if required not in header:
        raise Unusable(
            f"{file.name} has no column {required!r}; its first line has {listed(first)}. BIDS "
            "tables start with the names of their columns, separated by tabs."
        )
    named = [key for key in header if key]
    if repeated := [key for key in named if named.count(key) > 1]:
        raise Unusable(f"{file.name} has the column {listed(repeated)} twice. Rename one.")
    width = max(place for place, key in enumerate(header, 1) if key)
    for line, cells in rows.items():
        if len(cells) < width or any(cells[len(header) :]):
            raise Unusable(
                f"line {line} of {file.name} has {len(cells)} values for {width} columns. "
                "Separate the values by tabs, and write n/a for a missing one."
            )
    columns = {key: [cells[i] for cells in rows.values()] for i, key in enumerate(header) if key}
    return Table(file.name, columns, list(rows))


def _standard_spelling(column: str) -> str:
    standard = column.lower().replace(" ", "_")
    return standard if standard in _STANDARD_COLUMNS else column


def table_markers(
    table: Table, column: str | None, sfreq: float, locate: Callable[[Array], Array] | None
) -> tuple[Markers, list[str]]:
    """The rows of events.tsv, named after this column or, by default, their trial type."""
    onsets = _seconds(table, "onset")
    durations = (
        _seconds(table, "duration") if "duration" in table.columns else np.zeros_like(onsets)
    )
    columns = {key: _typed(cells) for key, cells in table.columns.items()}
    positions = locate(onsets) if locate else onsets * sfreq
    notes = []
    if "sample" in columns and _samples_count_at_another_rate(columns["sample"], positions):
        positions = columns["sample"].astype(float)
        notes.append(
            f"the onsets in {table.name} drift from its samples, as if the recording's rate of "
            f"{sfreq:g} Hz were rounded. The events were placed by the column sample."
        )

    naming = [column] if column else [key for key in _NAMING_COLUMNS if key in table.columns]
    names = _names(table, naming) if naming else ["event"] * len(onsets)
    if not naming and len(onsets):
        notes.append(
            f"{table.name} has no column trial_type or value, so all its rows are called 'event'. "
            f"To name them, give one of {listed(table.columns)} as the option source."
        )
    is_complete = np.array([bool(name) for name in names], bool) & np.isfinite(onsets)
    if not is_complete.all():
        lines = np.array(table.lines)[~is_complete]
        notes.append(
            f"{len(lines)} rows of {table.name} have no onset or no name, and were left out. "
            f"The first is on line {lines[0]}."
        )
    return Markers.of(names, positions, durations * sfreq, columns).take(is_complete), notes


def _seconds(table: Table, key: str) -> Array:
    seconds = []
    for line, cell in zip(table.lines, table.columns[key], strict=True):
        if _NUMBER.fullmatch(cell):
            seconds.append(float(cell))
        elif is_missing(cell) or cell in _MISSING_NUMBER:
            seconds.append(np.nan)
        else:
            raise Unusable(
                f"line {line} of {table.name} has the {key} {cell!r}. It must be a number of "
                "seconds with a decimal point, such as 1.25, or n/a."
            )
    return np.array(seconds, float)


def _typed(cells: list[str]) -> Array:
    """Numbers as numbers, n/a as NaN, and the rest as text."""

    def typed(cell: str) -> str | float:
        if _INTEGER.fullmatch(cell):
            return int(cell)
        if _NUMBER.fullmatch(cell):
            return float(cell)
        return np.nan if is_missing(cell) else cell

    values = [typed(cell) for cell in cells]
    words = {value for value in values if isinstance(value, str)}
    if words.issubset(_MISSING_NUMBER) and any(map(_NUMBER.fullmatch, cells)):
        values = [np.nan if isinstance(value, str) else value for value in values]
    return np.array(values, object)


def _samples_count_at_another_rate(samples: Array, positions: Array) -> bool:
    """Whether the samples are the onsets times a rate that differs a little from the file's."""
    if len(samples) < 2 or any(isinstance(sample, str) for sample in samples):
        return False
    samples = samples.astype(float)
    if not np.isfinite(samples + positions).all() or not positions.any():
        return False
    ratio = samples @ positions / (positions @ positions)
    drift = np.ptp(samples - positions)
    misfit = np.abs(
        samples - ratio * positions
    ).max()  # up to 1.5 from rounding and counting from 1
    return bool(abs(ratio - 1) < _LARGEST_RATE_ERROR and misfit <= 1.5 and drift > 2)


def _names(table: Table, naming: list[str]) -> list[str]:
    """Each row's first name in these columns, or "".

    A trial type with several values gets them as tags: "face/1", "face/2".
    """

    def cleaned(key: str) -> list[str]:
        return ["" if is_missing(cell) else as_whole_number(cell) for cell in table.columns[key]]

    names = [next(filter(None, cells), "") for cells in zip(*map(cleaned, naming), strict=True)]
    if "value" not in naming:
        return names
    values = cleaned("value")
    # EEGLAB's exporter writes a boundary as a value, under any trial type.
    names = [
        value if is_tool_marker(value) else name for name, value in zip(names, values, strict=True)
    ]
    values_of: dict[str, set[str]] = {}
    for name, value in zip(names, values, strict=True):
        values_of.setdefault(name, set()).add(value)
    return [
        f"{name}/{value or 'na'}" if len(values_of[name]) > 1 and not is_tool_marker(name) else name
        for name, value in zip(names, values, strict=True)
    ]
