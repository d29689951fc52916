"""Warnings and progress bars, and a way to hush both within one thread."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .optional import require

_warnings_off: ContextVar[bool] = ContextVar("warnings_off", default=False)
_progress_off: ContextVar[bool] = ContextVar("progress_off", default=False)
_PROGRESS_DELAY = 2.0


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn from the first line on the stack that is the user's own."""
    if _warnings_off.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("erpfast."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def progress(total: int, description: str) -> Any:
    """A tqdm bar that appears only if the work turns out to be long."""
    return require("tqdm").tqdm(
        total=total,
        desc=description,
        delay=_PROGRESS_DELAY,
        disable=_progress_off.get(),
        leave=False,
    )


@contextmanager
def _switched(flag: ContextVar[bool], value: bool) -> Iterator[None]:
    token = flag.set(value)
    try:
        yield
    finally:
        flag.reset(token)


def without_warnings() -> Any:
    """For resampling, which would repeat what the estimate itself has already said."""
    return _switched(_warnings_off, True)


def without_progress(off: bool) -> Any:
    return _switched(_progress_off, off)
