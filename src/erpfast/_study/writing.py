"""Write each file whole or not at all, and keep users' text as text."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import pandas as pd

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


def encode_evokeds(evokeds: Iterable[mne.Evoked]) -> bytes:
    """The contents of a FIF file. MNE writes only to a path with the right ending."""
    evokeds = list(evokeds)
    if renamed := ascii_names(evokeds[0].ch_names):
        evokeds = [evoked.copy().rename_channels(renamed, verbose="error") for evoked in evokeds]
    with tempfile.TemporaryDirectory(prefix="erpfast-") as folder:
        path = Path(folder, "scratch-ave.fif")
        mne.write_evokeds(path, evokeds, verbose="error")
        return path.read_bytes()


def ascii_names(names: Iterable[str]) -> dict[str, str]:
    """FIF takes channel names in ASCII only. Other letters are spelled as MNE does in comments."""
    return {n: n.encode("ascii", "xmlcharrefreplace").decode() for n in names if not n.isascii()}


def write_whole(target: Path, contents: bytes) -> None:
    with whole_file(target) as scratch:
        scratch.write_bytes(contents)


def encode_csv(table: pd.DataFrame) -> bytes:
    table = table.rename(columns=_as_text)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        texts = [cell for cell in table[name].unique() if isinstance(cell, str)]
        if formulas := {text: _as_text(text) for text in texts if _as_text(text) != text}:
            table[name] = table[name].replace(formulas)
    return table.to_csv(index=False, lineterminator="\r\n").encode(errors="replace")


def _as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
