"""BIDS tables, and the events in events.tsv.

MNE-BIDS's reader of events takes no encoding, and drops the column value and every row without a
trial type. So the table is read here, and its events are named as MNE-BIDS names them.
"""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.event_names import as_whole_number
from .._core.flags import warn
from .._core.types import Array
from .contents import Markers
from .guards import Unusable, listed
from .markers import is_tool_marker
from .options import ReadOptions
from .tables import MISSING, read_table, typed

_NAMING_COLUMNS = ("trial_type", "stim_type", "value")  # the second is the first's old name
_STANDARD_COLUMNS = ("onset", "duration", "sample", "name", "type", "units", "status")
_LARGEST_RATE_ERROR = 0.01  # more than this is not rounding, but resampling
_FLOAT_ERROR = 1e-6  # samples
_SAMPLE_ROUNDING = 1.5  # from rounding, and from counting from 1


class TabledEvents(NamedTuple):
    markers: Markers
    columns: list[str]
    split_types: frozenset[str]  # the trial types that got their values as tags


def read_bids_table(file: Path, encoding: str | None, required: str) -> pd.DataFrame:
    table = read_table(file, encoding)
    standard = {name: name.lower().replace(" ", "_") for name in table}
    table = table.rename(
        columns={
            name: new
            for name, new in standard.items()
            if new in _STANDARD_COLUMNS + _NAMING_COLUMNS and new not in table
        }
    )
    if required not in table:
        raise Unusable(
            f"{file.name} has no column {required!r}; its header has {listed(table)}. BIDS "
            "tables start with the names of their columns, separated by tabs."
        )
    return table


def read_events(
    file: Path, options: ReadOptions, sfreq: float, locate: Callable[[Array], Array] | None
) -> TabledEvents:
    """The rows, named after the column ``source`` or, by default, their trial type."""
    table = read_bids_table(file, options.encoding, required="onset")
    columns = {name: typed(cells).to_numpy() for name, cells in table.items() if name}
    onsets = _seconds(table, columns, "onset", file)
    durations = _seconds(table, columns, "duration", file) if "duration" in table else 0
    positions = locate(onsets) if locate else onsets * sfreq
    if "sample" in table and columns["sample"].dtype.kind in "if":
        positions = _exact_positions(columns["sample"], positions, onsets, sfreq, file)

    naming = [key for key in _NAMING_COLUMNS if key in table]
    naming = [options.source] if options.source and options.source in table else naming
    names, split_types = _names(table, naming, options.split_types)
    if not naming and len(table):
        warn(
            "unnamed events",
            f"{file.name} has no column trial_type or value, so all its rows are called 'event'. "
            f"To name them, give one of {listed(table)} as the option source.",
        )
    is_complete = (names != "") & np.isfinite(onsets)
    if len(lines := table.index[~is_complete]):
        warn(
            "events left out",
            f"{len(lines)} rows of {file.name} have no onset or no name, and were left out. "
            f"The first is on line {lines[0]}.",
        )
    markers = Markers.of(names, positions, durations * sfreq, columns)
    return TabledEvents(markers.take(is_complete), list(table), split_types)


def _seconds(table: pd.DataFrame, columns: dict[str, Array], key: str, file: Path) -> Array:
    for line, value in zip(table.index, columns[key], strict=True):
        if isinstance(value, str) and value.lower() not in ("na", "none", "null"):
            raise Unusable(
                f"line {line} of {file.name} has the {key} {value!r}. It must be a number of "
                "seconds with a decimal point, such as 1.25, or n/a."
            )
    return pd.to_numeric(columns[key], "coerce").astype(float)


def _exact_positions(
    samples: Array, positions: Array, onsets: Array, sfreq: float, file: Path
) -> Array:
    """The column sample, if the onsets are those samples but for a rounding."""
    is_known = np.isfinite(samples + positions)
    exact, rough = samples[is_known], positions[is_known]
    errors, seconds = exact - rough, onsets[is_known]
    if len(errors) < 2 or np.ptp(exact - np.round(rough)) == 0 or not rough.any():
        return positions  # A constant difference is a delay that the onsets allow for.
    step = next((10.0**-n for n in range(6) if (seconds.round(n) == seconds).all()), 0)
    half = step * sfreq / 2 + _FLOAT_ERROR
    ratio = exact @ rough / (rough @ rough)
    is_proportional = np.abs(exact - ratio * rough).max() <= _SAMPLE_ROUNDING
    if step * sfreq > 1 and np.abs(errors).max() <= 2 * half + 1:
        cause = f"are rounded to {step:g} s"
        if np.abs(errors - 1).max() <= half < np.abs(errors).max():
            samples = samples - 1  # they count from 1, as EEGLAB's do
    elif is_proportional and np.ptp(errors) > 2 and abs(ratio - 1) < _LARGEST_RATE_ERROR:
        cause = f"drift from its samples, as if the recording's rate of {sfreq:g} Hz were rounded"
    else:
        if np.ptp(errors) > 2 and not is_proportional:
            warn(
                "onsets and samples differ",
                f"in {file.name}, onset and sample differ by up to "
                f"{np.abs(errors).max() / sfreq:.3g} s. The events were placed by onset.",
            )
        return positions
    warn(
        "events placed by sample",
        f"the onsets in {file.name} {cause}. The events were placed by the column sample.",
    )
    return np.where(is_known, samples, positions)


def _names(
    table: pd.DataFrame, naming: list[str], split_elsewhere: frozenset[str]
) -> tuple[Array, frozenset[str]]:
    """Each row's first name in these columns, or "".

    A trial type with several values, here or in another run, gets them as tags: "face/1".
    """

    def cleaned(key: str) -> list[str]:
        return ["" if cell.lower() in MISSING else as_whole_number(cell) for cell in table[key]]

    names = [next(filter(None, cells), "") for cells in zip(*map(cleaned, naming), strict=True)]
    if "value" not in naming:
        return np.array(names if naming else ["event"] * len(table), object), frozenset()
    # EEGLAB's exporter writes a boundary as a value, under any trial type.
    pairs = [
        (value if is_tool_marker(value) else name, value)
        for name, value in zip(names, cleaned("value"), strict=True)
    ]
    n_values = Counter(name for name, _ in set(pairs))
    split = {name for name, n in n_values.items() if n > 1 and not is_tool_marker(name)}
    split |= split_elsewhere & n_values.keys()
    tagged = [f"{name}/{value or 'na'}" if name in split else name for name, value in pairs]
    return np.array(tagged, object), frozenset(split)
