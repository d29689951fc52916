"""Run the subjects here, in two threads, in several processes, or on Dask: all in one loop."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from .. import _kernels
from .._core.errors import one_line
from .._core.optional import require
from .._core.progress import print_beside_progress
from .._core.threads import single_threaded_blas
from .._mne.quiet import quiet_mne
from .results import Failure
from .subject import Done, Task, attempt

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120  # how long a cluster may be without any worker
_SECONDS_BETWEEN_CHECKS = 1.0
_THREADS = 2  # one reads while the other fits. More would only queue for the GIL.
_TASKS_PER_WORKER = 3  # under way or waiting their turn, which bounds the memory

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_one_subject_at_a_time = threading.Lock()  # a Dask worker may run several tasks at once


@dataclass(frozen=True)
class _Engine:
    executor: Executor
    work: Callable[[Task, int], Done | Failure]
    n_ahead: int  # how many tasks it is given at once
    per_machine: int = 1  # how many workers share one machine's cores
    deaths: tuple[type[Exception], ...] = (BrokenExecutor,)  # what a dead worker raises
    check: Callable[[], None] = lambda: None  # raises OSError if no result can ever come
    starts_alone: bool = False  # until a subject is done, and so everything has been imported


def run_tasks(
    tasks: list[Callable[[], Task]], jobs: int, scheduler: str | None, *, are_light: bool
) -> Generator[Done | Failure, None, None]:
    """Yield the outcomes in order. Each task is made only when its turn is near.

    Tasks ``are_light`` if two fit in memory, and if Ctrl-C can wait for one to end.
    """
    waiting = deque(tasks)
    tasks.clear()  # so that what a finished task holds is freed
    is_suspect = False  # whether the first in line was under way when a worker died
    while waiting:
        with _start(
            min(jobs, len(waiting)), scheduler, are_light and len(waiting) > _THREADS
        ) as engine:
            running: deque[Future[Done | Failure]] = deque()
            is_alone = is_suspect or engine.starts_alone
            while waiting:
                try:
                    while len(running) < min(len(waiting), 1 if is_alone else engine.n_ahead):
                        task = waiting[len(running)]()
                        running.append(
                            engine.executor.submit(engine.work, task, engine.per_machine)
                        )
                    while not wait([running[0]], _SECONDS_BETWEEN_CHECKS).done:
                        engine.check()
                    outcome = running.popleft().result()
                except engine.deaths:
                    # Start afresh, and see if this subject kills a worker by itself.
                    if is_suspect:
                        waiting.popleft()
                        yield Failure("its process died, perhaps for want of memory.")
                    is_suspect = not is_suspect
                    break
                except Exception as error:  # Dask gave up on it
                    if isinstance(error, _ClusterLost):
                        raise
                    engine.check()
                    outcome = Failure(f"{type(error).__name__}: {one_line(error)}")
                waiting.popleft()
                is_suspect = False
                is_alone = is_alone and engine.starts_alone and isinstance(outcome, Failure)
                yield outcome


def _work_here(task: Task, per_machine: int) -> Done | Failure:
    return attempt(task)


def _work_elsewhere(task: Task, per_machine: int) -> Done | Failure:
    from threadpoolctl import threadpool_limits

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = max(1, min(_kernels.runtime.max_threads(), (cores or 1) // per_machine))
    with _one_subject_at_a_time, threadpool_limits(share):
        return attempt(task)


class _Here(Executor):
    def submit(
        self,
        function: Callable[_Arguments, _Result],
        /,
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> Future[_Result]:
        future: Future[_Result] = Future()
        future.set_result(function(*args, **kwargs))
        return future


@contextmanager
def _start(jobs: int, scheduler: str | None, may_use_threads: bool) -> Iterator[_Engine]:
    with ExitStack() as stack:
        if scheduler is not None:
            yield _dask(stack.enter_context(_connect(scheduler)), scheduler)
        elif jobs == 1 and may_use_threads and _kernels.runtime.max_threads() >= _THREADS:
            threads = stack.enter_context(_start_threads())
            yield _Engine(threads, _work_here, 2 * _THREADS, starts_alone=True)
        elif jobs == 1:
            yield _Engine(_Here(), _work_here, 1)
        else:
            context = multiprocessing.get_context("spawn")
            others = multiprocessing.active_children()
            pool = stack.enter_context(ProcessPoolExecutor(jobs, context, _follow_parent))
            try:
                yield _Engine(pool, _work_elsewhere, _TASKS_PER_WORKER * jobs, jobs)
            except BaseException:  # Ctrl-C should not wait for the subjects under way
                for child in set(multiprocessing.active_children()) - set(others):
                    child.terminate()
                raise


@contextmanager
def _start_threads() -> Iterator[Executor]:
    """The threads divide the kernels' cores."""
    from threadpoolctl import ThreadpoolController

    require("scipy.linalg")  # MNE will load it, and its BLAS must be there to be limited
    share = _kernels.runtime.max_threads() // _THREADS
    # A search for libraries can deadlock with an import in another thread, so it is made first.
    limit_cores = partial(ThreadpoolController().select(user_api="openmp").limit, limits=share)
    # These settings may be the whole process's, so two threads would undo each other's changes.
    with (
        quiet_mne(),
        warnings.catch_warnings(),
        single_threaded_blas(),
        limit_cores(),
    ):
        threads = ThreadPoolExecutor(_THREADS, "erpfast", limit_cores)
        try:
            yield threads
        finally:
            threads.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _ClusterLost(OSError):
    """No subject is to blame."""


def _connect(address: str) -> Client:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"--scheduler {address}: no answer ({one_line(error)}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _dask(client: Client, address: str) -> _Engine:
    from distributed import KilledWorker

    def list_workers() -> list[str]:
        try:
            if client.status == "running":
                return list(client.nthreads())
        except OSError:
            pass
        raise _ClusterLost(
            f"--scheduler {address}: the connection was lost. Restart it, and run the command "
            "again."
        )

    def wait_for_a_worker() -> None:
        if list_workers():
            return
        print_beside_progress(f"erpfast: waiting {_WORKER_SECONDS} s for a Dask worker to join.")
        deadline = time.monotonic() + _WORKER_SECONDS
        while not list_workers():
            if time.monotonic() > deadline:
                raise _ClusterLost(
                    "the scheduler has no workers. Start some with `dask worker ADDRESS`."
                )
            time.sleep(_SECONDS_BETWEEN_CHECKS / 4)

    wait_for_a_worker()
    hosts = Counter(worker.rpartition(":")[0] for worker in list_workers())
    executor, per_machine = client.get_executor(pure=False), max(hosts.values(), default=1)
    return _Engine(
        executor,
        _work_elsewhere,
        _TASKS_PER_WORKER * (hosts.total() or 1),
        per_machine,
        (KilledWorker,),
        wait_for_a_worker,
    )
