"""The one kind of message. Warnings, the tables' flag columns and the report all print it."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Flag:
    """Something that the user should know, and that did not stop the work."""

    code: str  # a few fixed words for its kind, which is all that a table's cell shows
    text: str  # whole sentences, with the way out
    subject: str = ""
    place: str = ""  # the file or the measure that it concerns
    # The indices of the conditions and channels whose scores it bears on. None means all.
    conditions: tuple[int, ...] | None = None
    channels: tuple[int, ...] | None = None

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.subject, self.place, self.text]))


_collected: ContextVar[list[Flag] | None] = ContextVar("collected_flags", default=None)


def warn(code: str, text: str, category: type[Warning] = RuntimeWarning) -> None:
    raise_flags([Flag(code, text)], category)


def raise_flags(flags: Iterable[Flag], category: type[Warning] = RuntimeWarning) -> None:
    """Warn from the first line on the stack that is the user's, unless flags are collected."""
    collected = _collected.get()
    for flag in flags:
        if collected is None:
            frame, level = sys._getframe(), 1
            while frame.f_back and frame.f_globals.get("__name__", "").startswith("erpfast."):
                frame, level = frame.f_back, level + 1
            warnings.warn(str(flag), category, stacklevel=level)
        elif flag not in collected:
            collected.append(flag)


@contextmanager
def collecting_flags() -> Iterator[list[Flag]]:
    """Yield a list that receives this thread's flags, each once, in place of the user."""
    flags: list[Flag] = []
    token = _collected.set(flags)
    try:
        yield flags
    finally:
        _collected.reset(token)
