"""NumPy work on the kernels' threads, with BLAS kept to one: nested threads slow both."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from .. import _kernels

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")

MAX_JOBS = 1024  # processes, each with one person of a study
CHUNK_VALUES = 1 << 17  # fits the cache, and is long enough for handing over the GIL not to matter
_NS_PER_VALUE = 8.0
_VALUES_UNDER_GIL = 10_000  # a chunk this small spends its time in Python, so threads gain nothing


def each_chunk(
    function: Callable[[slice], _Result], n_trials: int, trial_size: int
) -> list[_Result]:
    """Call function(trials) in parallel, on chunks that do not depend on the thread count."""
    step = min((n_trials + 1) // 2, max(1, CHUNK_VALUES // trial_size))

    results: dict[int, _Result] = {}

    def call(task: int) -> None:
        results[task] = function(slice(task * step, (task + 1) * step))

    task_ns = _NS_PER_VALUE * max(0, step * trial_size - _VALUES_UNDER_GIL)
    _kernels.runtime.for_each(call, -(-n_trials // step), task_ns)
    return [results[task] for task in sorted(results)]


@cache
def _blas_libraries(with_scipy: bool) -> "ThreadpoolController":
    """Searching for libraries takes milliseconds. SciPy brings a second BLAS when it loads."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_owner = threading.RLock()
_blas_limits: list[ExitStack] = []  # the owner's, outermost first


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, unless another Python thread is doing so already.

    The limit is the whole process's, and threadpoolctl lets only the thread that set it lift
    it. So one thread owns it at a time, and the others go on without touching it.
    """
    owner = _blas_owner
    if not owner.acquire(blocking=False):
        yield
        return
    with ExitStack() as stack:
        stack.callback(owner.release)
        _blas_limits.append(limit := stack.enter_context(ExitStack()))
        stack.callback(_blas_limits.remove, limit)
        limit.enter_context(_blas_libraries("scipy.linalg" in sys.modules).limit(limits=1))
        yield


def _lift_limits_in_child() -> None:
    """The thread that owned the limit does not exist in a forked child."""
    global _blas_owner
    _blas_owner = threading.RLock()
    for limit in reversed(_blas_limits):
        limit.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_lift_limits_in_child)
