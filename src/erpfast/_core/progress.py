"""Show how far long work has come: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .optional import require

_SECONDS_BEFORE_A_BAR = 2.0
_SECONDS_BETWEEN_LINES = 30.0
_hidden: ContextVar[bool] = ContextVar("progress_hidden", default=False)


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of steps just done."""
    if _hidden.get():
        yield lambda steps: None
    elif _on_a_terminal():
        options = {"desc": description, "delay": _SECONDS_BEFORE_A_BAR, "leave": False}
        with require("tqdm").tqdm(total=total, **options) as bar:
            yield bar.update
    else:
        yield _logger(total, description)


@contextmanager
def without_progress() -> Iterator[None]:
    """For work in another process, whose bar would garble this one's."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


def print_beside_progress(line: str) -> None:
    if _on_a_terminal():
        require("tqdm").tqdm.write(line, sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _logger(total: int, description: str) -> Callable[[int], None]:
    done = 0
    last_line = time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, last_line
        done += steps
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            print(f"{description}: {done} of {total}", file=sys.stderr, flush=True)
            last_line = time.monotonic()

    return advance
