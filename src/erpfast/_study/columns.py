"""One table of trials for all of a person's runs, with only the columns that may be shared."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from .._core.labels import bare_name, find_name
from .._core.types import Array
from .query import EVENT_COLUMNS

_DATE = re.compile(r"\d{1,4}([-/._])\w{1,3}\1\d{2,4}|\d{1,2}[:h]\d\d|(19|20)\d\d[01]\d[0-3]\d")
_PATH = re.compile(r"^(/|\\\\|~|[A-Za-z]:[\\/])")
_PERSONAL_NAME = re.compile(
    r"(?<![a-z])(date(time)?|(time)?stamp|clock|birth[a-z]*|dob|patient|experimenter)(?![a-z])"
)
_SMALLEST_TIME_STAMP = 1.9e7  # a date as 19900131, or seconds since 1970
_COUNTERS = ("sample", "onset", "latency")  # which may be as large, and count from the file's start


def join_tables(
    tables: Sequence[pd.DataFrame],
    run_names: Sequence[str],
    named: Collection[str],
    *,
    sets_run: bool,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the columns, and for each that some run lacks, which trials lack it.

    ``named`` are the columns that the plan uses. ``sets_run`` overrides a file's own "run".
    """
    spellings: list[str] = []
    respelled = []
    for table in tables:
        table = table.rename(columns=str)
        free = [name for name in spellings if name not in table]
        table = table.rename(columns={name: find_name(name, free) or name for name in table})
        spellings += [name for name in table if name not in spellings]
        respelled.append(table)
    counts = list(map(len, tables))
    joined = pd.concat(respelled, ignore_index=True)
    if sets_run or "run" not in joined:
        joined["run"] = np.repeat(np.array(run_names, object), counts)
    used = {*EVENT_COLUMNS, "run", *(find_name(name, list(joined)) for name in named)}
    columns = {
        name: _as_array(column)
        for name, column in joined.items()
        if name in used or all(_is_impersonal(name, t[name]) for t in respelled if name in t)
    }
    lacking = {
        name: np.repeat([name not in table for table in respelled], counts)
        for name in spellings
        if name in columns and name != "run" and not all(name in table for table in respelled)
    }
    return columns, lacking


def value_of(name: str, columns: Mapping[str, object]) -> object:
    """Whatever the letter case of its name. None if there is no such column."""
    return columns.get(find_name(name, columns) or "")


def _is_impersonal(name: str, column: pd.Series) -> bool:
    """A column that never changes describes the person or the visit, and so does a time stamp."""
    if _PERSONAL_NAME.search(re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()):
        return False
    values = column.dropna()
    if values.dtype.kind in "Mm" or len(distinct := values.astype(str).unique()) < 2:
        return False
    if values.dtype.kind in "biuf":
        return bare_name(name) in _COUNTERS or values.abs().min() < _SMALLEST_TIME_STAMP
    return not any(_DATE.search(text) or _PATH.match(text) for text in distinct)


def _as_array(column: pd.Series) -> Array:
    """Numbers, or else objects in which whatever is missing is NaN and all else is plain."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    cells = column.astype(object).where(column.notna(), np.nan)
    plain = [cell if isinstance(cell, int | float | np.number) else str(cell) for cell in cells]
    return np.array(plain, object)
