"""Warnings, and a way to gather them as values within one thread."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_gathered: ContextVar[list[str] | None] = ContextVar("gathered_warnings", default=None)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn from the first line on the stack that is the user's own."""
    if (gathered := _gathered.get()) is not None:
        if message not in gathered:
            gathered.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("erpfast."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathering_warnings() -> Iterator[list[str]]:
    """Yield a list that takes erpfast's own warnings, each once, in place of the user."""
    messages: list[str] = []
    token = _gathered.set(messages)
    try:
        yield messages
    finally:
        _gathered.reset(token)
