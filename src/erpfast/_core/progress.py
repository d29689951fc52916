"""Show how far long work has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .optional import require

_SECONDS_BEFORE_A_BAR = 2.0
_SECONDS_BETWEEN_LOG_LINES = 30.0


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of steps just done."""
    import multiprocessing  # which is slow to import

    options = {"delay": _SECONDS_BEFORE_A_BAR}
    if sys.stderr is None or not sys.stderr.isatty():
        options = dict.fromkeys(("delay", "mininterval", "maxinterval"), _SECONDS_BETWEEN_LOG_LINES)
    # A worker's bar would garble that of the command.
    is_hidden = sys.stderr is None or multiprocessing.parent_process() is not None
    tqdm = require("tqdm").tqdm
    with tqdm(total=total, desc=description, leave=False, disable=is_hidden, **options) as bar:
        yield bar.update


def print_beside_progress(message: str) -> None:
    require("tqdm").tqdm.write(message, file=sys.stderr)
    sys.stderr.flush()
