"""The one reader of tables in text, as spreadsheets, PsychoPy, headsets and BIDS save them."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from .guards import COPY_AGAIN, Unusable, check_readable, decode, listed

MAX_BYTES = 20_000_000
MISSING = ("", "n/a", "nan", "#n/a")
_MISSING_NUMBER = ("na", "none", "null", "[]", "-", "--", ".")  # among words, these could be words
_SEPARATORS = "\t;,"  # Commas come last and so lose a tie, since they also mark decimals.
_LINES_TO_JUDGE = 50
_CHARACTERS_TO_JUDGE = 1 << 20
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_WITH_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,.'\s])\d{3}(\1\d{3})*(?!\1)[.,]\d+")  # as 1.200,5 is
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def read_table(file: Path, encoding: str | None = None) -> pd.DataFrame:
    """The cells as text, indexed by their line. Titles and blank rows and columns are skipped."""
    text = _read_text(file, encoding, MAX_BYTES)
    separator, n_above, header = _find_header(text, file.name)
    lines = text.split("\n")[n_above:]
    counts = [line.count(separator) for line in lines if line]
    _check_whole(text, separator, file.name)
    # If every line is a whole row, an unpaired quotation mark is text, and must not join two rows.
    has_stray_quote = len(set(counts)) == 1 and any(line.count('"') % 2 for line in lines)
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=separator,
            names=range(max(len(header), max(counts) + 1)),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            quoting=csv.QUOTE_NONE if has_stray_quote else csv.QUOTE_MINIMAL,
        ).to_numpy()[1:]
    except pd.errors.ParserError as error:
        raise Unusable(f"{file.name} has an unpaired quotation mark ({error}).") from None
    cells = np.frompyfunc(str.strip, 1, 1)(cells)
    is_filled = cells != ""
    names = np.array(header + [""] * (cells.shape[1] - len(header)), object)
    rows, columns = is_filled.any(axis=1), is_filled.any(axis=0) | (names != "")
    table = pd.DataFrame(
        cells[rows][:, columns], n_above + 2 + np.flatnonzero(rows), names[columns], object
    )
    table.attrs["separator"] = separator
    _check_names(table, file.name)
    return table


def read_numbers(file: Path, encoding: str | None, max_bytes: int) -> pd.DataFrame:
    """For a long table that is mostly numbers, which pandas converts as it reads."""
    text = _read_text(file, encoding, max_bytes)
    separator, n_above, _ = _find_header(text, file.name)
    _check_whole(text, separator, file.name)
    has_decimal_comma = separator != "," and re.search(r"\d,\d", text[:_CHARACTERS_TO_JUDGE])
    table = pd.read_csv(
        io.StringIO(text.split("\n", n_above)[-1]),
        sep=separator,
        decimal="," if has_decimal_comma else ".",
        skipinitialspace=True,
        index_col=False,
        low_memory=False,
    )
    return table.dropna(how="all").rename(columns=str.strip).filter(regex="^(?!Unnamed: )")


def typed(cells: pd.Series) -> pd.Series:
    """A column of `read_table` with its numbers as numbers, and NaN for what is missing."""
    spelled = {cell: cell for cell in cells.unique()}
    if mark := next((found[1] for found in map(_GROUPED.fullmatch, spelled) if found), None):
        is_number = re.compile(rf"[+-]?\d+({re.escape(mark)}\d{{3}})*([.,]\d+)?").fullmatch
        spelled |= {c: c.replace(mark, "").replace(",", ".") for c in filter(is_number, spelled)}
    with_comma = [cell for cell, text in spelled.items() if _WITH_COMMA.fullmatch(text)]
    # 1,234 alone could be either number. It stays text, which no query takes for a number.
    if cells.attrs.get("separator") == ";" or not all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
        spelled |= {cell: cell.replace(",", ".") for cell in with_comma}
    values = {cell: _as_value(text) for cell, text in spelled.items()}
    words = [cell for cell, value in values.items() if isinstance(value, str)]
    has_numbers = any(map(_NUMBER.fullmatch, spelled.values()))
    if has_numbers and all(word.lower() in _MISSING_NUMBER for word in words):
        values |= dict.fromkeys(words, np.nan)
    return pd.Series([values[cell] for cell in cells], cells.index, object).infer_objects()


def has_padded_codes(cells: pd.Series) -> bool:
    """Such as "007", which a number would not keep."""
    return any(re.fullmatch(r"0\d+", cell) for cell in cells)


def _as_value(cell: str) -> str | float:
    number = cell.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(number):
        return int(number) if _INTEGER.fullmatch(number) else float(number)
    return np.nan if cell.lower() in MISSING else cell


def _read_text(file: Path, encoding: str | None, max_bytes: int) -> str:
    check_readable(file, file.name)
    if (size := file.stat().st_size) > max_bytes:
        raise Unusable(f"{file.name} has {size:,} bytes, over the limit of {max_bytes:,}.")
    if file.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise Unusable(f'{file.name} is a workbook. Save its sheet as "CSV UTF-8".')
    # macOS may store an umlaut as two characters, which look like the one that users type.
    text = unicodedata.normalize("NFC", decode(file.read_bytes(), encoding, file.name))
    if "\0" in text:
        raise Unusable(f'{file.name} is damaged, or in UTF-16. Save it as "CSV UTF-8".')
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _find_header(text: str, name: str) -> tuple[str, int, list[str]]:
    """The separator that the most lines hold, the number of lines above the header, and its cells.

    The header is the first line that spans over half of the table's width.
    """
    lines = [
        line[: csv.field_size_limit()]
        for line in text[:_CHARACTERS_TO_JUDGE].split("\n")[:_LINES_TO_JUDGE]
    ]
    splits = {
        separator: [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            for line in lines
        ]
        for separator in _SEPARATORS
    }
    separator = max(splits, key=lambda key: sum(len(row) > 1 for row in splits[key]))
    rows = [[cell.strip() for cell in row] for row in splits[separator]]
    filled = {number: np.flatnonzero(row) for number, row in enumerate(rows) if any(row)}
    margin = min((places[0] for places in filled.values()), default=0)
    widths = {number: places[-1] + 1 - margin for number, places in filled.items()}
    header = next((n for n, width in widths.items() if 2 * width > max(widths.values())), None)
    if header is None or all(_NUMBER.fullmatch(cell) for cell in rows[header] if cell):
        raise Unusable(f"{name} needs a header: a first line with the names of its columns.")
    return separator, header, rows[header]


def _check_whole(text: str, separator: str, name: str) -> None:
    """A file that was cut short ends in a row that has fewer cells than those before it."""
    *earlier, last = text.rsplit("\n", _LINES_TO_JUDGE)
    counts = [line.count(separator) for line in earlier[1:] or earlier if separator in line]
    if last and last.count(separator) < min(counts, default=0):
        line = text.count("\n") + 1
        raise Unusable(f"{name} is truncated in line {line}. {COPY_AGAIN}")


def _check_names(table: pd.DataFrame, name: str) -> None:
    """Only the first column may lack a name, as the index that pandas and R save does."""
    for place in 1 + np.flatnonzero(table.columns[1:] == ""):
        raise Unusable(
            f"line {table.iloc[:, place].ne('').idxmax()} of {name} has values but no name for "
            f"them in the header. Name the column, or put quotes around values that hold a "
            f"{table.attrs['separator']!r}."
        )
    if len(twice := table.columns[table.columns.duplicated()]):
        raise Unusable(f"{name} has the column {listed(twice)} twice. Rename one.")
