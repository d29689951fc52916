"""The participants' table, as BIDS has it or as a spreadsheet saves it."""

import re
from pathlib import Path

import pandas as pd

from .tables import MISSING, has_padded_codes, read_table, typed

# Names for the column of people, from the surest on. Without any, it is the first column.
_PERSON_COLUMNS = (
    r"participant_id",
    r"(participant|subject|subj|sub|person|patient|proband|vp)[ _.-]*(id|code|nr|no|number)?\.?",
    r"p?id",
)


def subject_key(name: str) -> str:
    """The same for "sub-01", "01" and "1", which a spreadsheet makes of it."""
    bare = name.strip().casefold().removeprefix("sub-")
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", bare)


def read_participants(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """A row for each person, indexed by their name as it is written."""
    table = read_table(path, encoding).drop_duplicates()
    if table.empty:
        raise ValueError(f"{path.name} needs a header, and then a row for each subject.")
    people = table.pop(_person_column(table))
    if (is_blank := people == "").any():
        raise ValueError(f"line {is_blank.idxmax()} of {path.name} has no subject.")
    if (is_repeated := people.duplicated()).any():
        line = is_repeated.idxmax()
        raise ValueError(
            f"in {path.name}, {people[line]!r} has a second, different row, on line {line}."
        )
    columns = {name: _properties(cells) for name, cells in table.items() if name}
    return pd.DataFrame(columns, table.index).set_axis(people.tolist())


def _person_column(table: pd.DataFrame) -> str:
    """A column such as "patient" may also say yes or no, so one without repeats comes first."""
    named = [
        column
        for pattern in _PERSON_COLUMNS
        for column in table
        if re.fullmatch(pattern, column, re.IGNORECASE)
    ]
    candidates = [*named, table.columns[0]]
    return next((column for column in candidates if table[column].is_unique), candidates[0])


def _properties(cells: pd.Series) -> pd.Series:
    """Numbers, if every cell that is not missing is one. Codes such as "007" stay text."""
    values = typed(cells)
    if values.dtype.kind in "if" and not has_padded_codes(cells):
        return values
    return cells.mask(cells.str.lower().isin([*MISSING, "na"]))
