"""NumPy work on the kernels' threads, with BLAS kept to one: nested threads slow both."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from . import _kernels

CHUNK_VALUES = 1 << 17  # fits the cache, and is long enough for handing over the GIL not to matter


def each_chunk(function: Callable[[slice], None], n_trials: int, trial_size: int) -> None:
    """Call function(trials) in parallel, on chunks that do not depend on the thread count."""
    step = min((n_trials + 1) // 2, max(1, CHUNK_VALUES // trial_size))

    def call(task: int) -> None:
        function(slice(task * step, (task + 1) * step))

    # Small chunks hold the GIL for most of their time, so they count for less.
    _kernels.runtime.for_each(call, -(-n_trials // step), 8.0 * max(0, step * trial_size - 10_000))


@cache
def _libraries(with_scipy: bool) -> Any:
    """Searching for libraries takes milliseconds. SciPy brings a second BLAS when it loads."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit is global, so the last Python thread to leave is the one that lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiters: dict[bool, Any] = {}

    def lift(self) -> None:
        while self.limiters:
            self.limiters.popitem()[1].restore_original_limits()


_limit = _Limit()


def _after_fork() -> None:
    global _limit
    _limit.lift()
    _limit = _Limit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    limit, with_scipy = _limit, "scipy.linalg" in sys.modules
    with limit.lock:
        if with_scipy not in limit.limiters:
            limit.limiters[with_scipy] = _libraries(with_scipy).limit(limits=1)
        limit.users += 1
    try:
        yield
    finally:
        with limit.lock:
            limit.users -= 1
            if not limit.users:
                limit.lift()
