"""The participants' table, as BIDS has it or as a spreadsheet saves it."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

Property = str | float | None

MAX_BYTES = 20_000_000
_SEPARATORS = "\t;,"
_MISSING = ("", "n/a", "na", "nan", "#n/a")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_ZERO_PADDED = re.compile(r"0\d+")


def subject_key(name: str) -> str:
    """The same for "sub-01", "01" and "1", which a spreadsheet makes of it."""
    bare = name.strip().casefold().removeprefix("sub-")
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", bare)


def read_participants(path: Path) -> dict[str, dict[str, Property]]:
    """Each row's other cells, by its first cell as it is written."""
    separator, lines = _read_cells(path)
    # A title, or Excel's "sep=;", is a row with one cell above a table that has more.
    is_wide = any(sum(map(bool, cells)) > 1 for _, cells in lines)
    while is_wide and sum(map(bool, lines[0][1])) == 1 and not _is_header_of_an_index(lines[0][1]):
        del lines[0]
    if len(lines) < 2:
        raise ValueError(f"{path}: it needs a header, and then a row for each subject.")
    width = max(len(cells) for _, cells in lines)
    columns = [[*cells, *[""] * (width - len(cells))] for _, cells in lines]
    (_, *subjects), *others = (column for column in zip(*columns, strict=True) if any(column))

    names = [column[0] for column in others]
    if "" in names:
        raise ValueError(
            f"{path}: a column has values but no name in the header, on line {lines[0][0]}. "
            f"Name it, or put quotes around values that hold a {separator!r}."
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{path}: the column {twice[0]!r} is there twice. Rename one.")
    values = {name: _values(cells, separator) for name, *cells in others}
    table: dict[str, dict[str, Property]] = {}
    for row, (subject, (line, _)) in enumerate(zip(subjects, lines[1:], strict=True)):
        own = {name: column[row] for name, column in values.items()}
        if not subject:
            raise ValueError(f"{path}: line {line} has no subject in its first column.")
        if table.setdefault(subject, own) != own:
            raise ValueError(f"{path}: {subject!r} has a second, different row, on line {line}.")
    return table


def _read_cells(path: Path) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the separator, and the number and the cells of each line that is not blank."""
    if not path.is_file():
        raise ValueError(f"{path}: the participants' table is missing.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"{path}: it has {size:,} bytes, over the limit of {MAX_BYTES:,}.")
    try:
        text = path.read_text("utf-8-sig")
        tables = {separator: _split(text, separator) for separator in _SEPARATORS}
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(
            f'{path}: it is not a table in UTF-8 text ({error}). Save it as "CSV UTF-8".'
        ) from None
    # The separator is the one that the most lines hold. Commas lose a tie, as they mark decimals.
    separator = max(tables, key=lambda key: sum(len(cells) > 1 for _, cells in tables[key]))
    return separator, [(line, cells) for line, cells in tables[separator] if any(cells)]


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _is_header_of_an_index(cells: list[str]) -> bool:
    """pandas leaves the subjects' column without a name."""
    return len(cells) == 2 and not cells[0]


def _values(cells: list[str], separator: str) -> list[Property]:
    """Numbers, if every cell that is not missing is one. Codes such as "007" stay text."""
    texts = [None if cell.casefold() in _MISSING else cell for cell in cells]
    dotted = [text and (text if separator == "," else text.replace(",", ".")) for text in texts]
    if not all(_NUMBER.fullmatch(t) and not _ZERO_PADDED.fullmatch(t) for t in dotted if t):
        return list(texts)
    numbers = [float(text) if text else None for text in dotted]
    return [int(n) if n is not None and n.is_integer() else n for n in numbers]
