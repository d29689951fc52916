"""Checks that every format needs: access, companion files, truncation, size and text."""

import errno
import math
import os
import stat
from collections.abc import Iterable
from pathlib import Path

MAX_VALUES = 1 << 31
HOLDS_AVERAGES = (
    "it holds averages, not trials. Give the epochs or the recording that they came from."
)
COPY_AGAIN = "Copy or export it again."
_MOST_NAMES_SHOWN = 20


class Unusable(ValueError):
    """A fault of the file, worded to follow its path. Users get it as an error of this kind."""

    def __init__(self, message: str, kind: type[Exception] = ValueError) -> None:
        super().__init__(message)
        self.kind = kind


def listed(names: Iterable[object]) -> str:
    """Names for a message, in quotes and with their spaces, so that they can be copied."""
    distinct = list(dict.fromkeys(map(str, names)))
    shown = ", ".join(map(repr, distinct[:_MOST_NAMES_SHOWN]))
    n_more = len(distinct) - _MOST_NAMES_SHOWN
    return f"{shown} and {n_more} more" if n_more > 0 else shown


def check_readable(file: Path, what: str = "it") -> None:
    """Refuse all but an ordinary file with something in it. Opening a pipe could wait forever."""
    try:
        status = file.stat()
        if stat.S_ISREG(status.st_mode):
            file.open("rb").close()
    except PermissionError:
        raise Unusable(
            f"permission to read {what} was denied. Ask its owner for access.", PermissionError
        ) from None
    except (OSError, ValueError) as error:
        raise Unusable(_why_absent(file, what, error), FileNotFoundError) from None
    if stat.S_ISDIR(status.st_mode):
        raise Unusable(f"{what} is a folder. Give a recording in it.", FileNotFoundError)
    if not stat.S_ISREG(status.st_mode):
        raise Unusable(f"{what} is a pipe or a device. Save it as a file.", FileNotFoundError)
    if status.st_size == 0:
        raise Unusable(f"{what} is empty. {COPY_AGAIN}")


def _why_absent(file: Path, what: str, error: Exception) -> str:
    if getattr(error, "errno", None) not in (errno.ENOENT, errno.ENOTDIR):
        return f"{what} cannot be opened: {getattr(error, 'strerror', error)}."
    if os.path.lexists(file):
        return f"{what} is a link to a file that is missing. In a DataLad data set, get it first."
    return "no such file." if what == "it" else f"{what} is missing."


def names_in(folder: Path) -> list[str]:
    """The names in a folder, or none if it cannot be listed."""
    try:
        return os.listdir(folder)  # noqa: PTH208 - a Path for each name would cost ten times more
    except (OSError, ValueError):
        return []


def find_beside(file: Path, name: str) -> Path | None:
    """The file with this name in the same folder, in any letter case, as on Windows."""
    if os.path.lexists(file.parent / name):
        return file.parent / name
    alike = [other for other in names_in(file.parent) if other.lower() == name.lower()]
    return file.parent / min(alike) if alike else None


def first_bytes(file: Path, n_bytes: int = 256) -> bytes:
    """Nothing, if it is no ordinary file that can be read."""
    try:
        check_readable(file)
    except Unusable:
        return b""
    with file.open("rb") as stream:
        return stream.read(n_bytes)


def check_size(*shape: float) -> None:
    if not math.prod(shape) <= MAX_VALUES:
        raise Unusable(
            f"it declares {' × '.join(f'{n:,.0f}' for n in shape)} values, over the limit of "
            f"{MAX_VALUES:,}. If that is right, split or decimate the recording."
        )


def check_length(file: Path, expected: int) -> None:
    if (size := file.stat().st_size) < expected:
        raise Unusable(
            f"it is truncated: {file.name} has {size:,} bytes, and the header declares at least "
            f"{expected:,}. {COPY_AGAIN}"
        )


def decode(content: bytes, encoding: str | None, what: str) -> str:
    try:
        return content.decode(encoding or "utf-8").removeprefix("\N{BYTE ORDER MARK}")
    except UnicodeDecodeError as error:
        raise Unusable(
            f"the text of {what} is not in {encoding or 'UTF-8'}: it has the byte "
            f"{content[error.start]:#04x}. Give its encoding as the option encoding, such as "
            "'cp1252' for Windows in Western Europe, or save it again as UTF-8."
        ) from None
