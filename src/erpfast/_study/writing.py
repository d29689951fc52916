"""Write each file whole or not at all, and keep users' text as text."""

from __future__ import annotations

import csv
import io
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import mne

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # what a spreadsheet would run
_NUMBER = re.compile(r"[-+]?[\d.]+")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror  # noqa: PTH113
        raise OSError(f"cannot write to -o {folder}: {cause}. Choose another folder.") from None


def check_not_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    given = {_identity(path) for path in inputs} - {None}
    for target in targets:
        if _identity(target) in given:
            raise OSError(
                f"{target} is an input, and would be replaced by a result. "
                "Leave it out, or choose another folder with -o."
            )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """Yield a scratch path that looks like no result. What is written there becomes ``target``."""
    scratch = target.with_name(f".erpfast-{os.getpid()}.tmp")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def encode_evokeds(evokeds: Sequence[mne.Evoked]) -> bytes:
    """The contents of a FIF file. MNE writes only to a path with the right ending."""
    import mne

    if renamed := ascii_names(evokeds[0].ch_names):
        evokeds = [evoked.copy().rename_channels(renamed, verbose="error") for evoked in evokeds]
    with tempfile.TemporaryDirectory(prefix="erpfast-") as folder:
        path = Path(folder, "scratch-ave.fif")
        mne.write_evokeds(path, list(evokeds), verbose="error")
        return path.read_bytes()


def ascii_names(names: Iterable[str]) -> dict[str, str]:
    """FIF takes channel names in ASCII only. Other letters are spelled as MNE does in comments."""
    return {n: n.encode("ascii", "xmlcharrefreplace").decode() for n in names if not n.isascii()}


def write_whole(target: Path, contents: bytes) -> None:
    with whole_file(target) as scratch:
        scratch.write_bytes(contents)


def encode_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _as_text(value)
    return None if value != value else value


@lru_cache(maxsize=1024)  # a long table repeats a few names
def _as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
