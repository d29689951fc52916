"""Run the files here, in several processes, or on Dask: all through one Executor loop."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .. import _kernels
from .._base.errors import one_line
from .._base.optional import require
from .person import Outcome, Plan, process

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


class Engine(NamedTuple):
    executor: Executor
    ahead: int  # how many files may be under way, or done and waiting their turn
    per_machine: int  # how many workers share one machine's cores
    is_up: Callable[[], bool] = lambda: True


def run_files(
    paths: Sequence[Path], plan: Plan, jobs: int, scheduler: str | None
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order, so that sums over them do not depend on the engine."""
    waiting, alone = deque(path.absolute() for path in paths), False
    while waiting:
        with _engine(min(jobs, len(paths)), scheduler) as engine:
            running: deque[Future[Outcome]] = deque()
            while waiting:
                try:
                    while len(running) < min(len(waiting), 1 if alone else engine.ahead):
                        task = (_work, waiting[len(running)], plan, engine.per_machine)
                        running.append(engine.executor.submit(*task))
                    outcome = running.popleft().result()
                except BrokenExecutor:
                    # A process died. Start afresh, and see if this file kills one by itself.
                    if alone:
                        waiting.popleft()
                        yield Outcome(error="its process died, perhaps for want of memory.")
                    alone = not alone
                    break
                except Exception as error:  # Dask gave up on it
                    if not engine.is_up():
                        raise OSError(
                            f"--scheduler {scheduler}: the connection was lost, with "
                            f"{len(waiting)} files to go. Restart it, and run the command again."
                        ) from None
                    outcome = Outcome(error=f"{type(error).__name__}: {one_line(error)}")
                waiting.popleft()
                alone = False
                yield outcome


def _work(path: Path, plan: Plan, per_machine: int) -> Outcome:
    if per_machine == 1:
        return process(path, plan)
    from threadpoolctl import threadpool_limits

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = (cores or 1) // per_machine
    with threadpool_limits(max(1, min(_kernels.runtime.max_threads(), share))):
        return process(path, plan)


class _Here(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


@contextmanager
def _engine(jobs: int, scheduler: str | None) -> Iterator[Engine]:
    with ExitStack() as stack:
        if scheduler is not None:
            yield _dask(stack.enter_context(_connect(scheduler)))
        elif jobs == 1:
            yield Engine(_Here(), 1, 1)
        else:
            context = multiprocessing.get_context("spawn")
            others = multiprocessing.active_children()
            pool = stack.enter_context(ProcessPoolExecutor(jobs, context, _follow_parent))
            try:
                yield Engine(pool, 3 * jobs, jobs)
            except BaseException:  # Ctrl-C should not wait for the files under way
                for child in set(multiprocessing.active_children()) - set(others):
                    child.terminate()
                raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"--scheduler {address}: no answer ({one_line(error)}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _dask(client: Any) -> Engine:
    if not client.nthreads():
        print("erpfast: waiting for a Dask worker to join.", file=sys.stderr)
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise OSError(
                "the scheduler has no workers. Start some with `dask worker ADDRESS`."
            ) from None
    hosts = Counter(address.rpartition(":")[0] for address in client.nthreads())
    executor, ahead = client.get_executor(pure=False), max(16, 3 * hosts.total())
    return Engine(executor, ahead, max(hosts.values()), lambda: client.status == "running")
