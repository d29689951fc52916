"""Take everyone through the plan. Only what the cache does not hold is worked out."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

from .._core.checks import check_count
from .._core.progress import progress
from .._core.threads import MAX_JOBS
from .cache import NO_CACHE, Cache
from .cache_keys import key_of_result, key_of_trials
from .group import Group
from .plan import Plan, Subject, in_study_file
from .preparing import Prepared
from .results import Failure, Person, SubjectResult
from .settings import PlanError
from .settling import Assignment, settle
from .slopes import check_someone_has_each_slope
from .subject import Task
from .workers import run_tasks

_LIGHT_BYTES = 200_000_000  # of one person's files, which may take ten times that in memory


def analyse(
    plan: Plan, *, jobs: int = 1, scheduler: str | None = None, cache: Cache = NO_CACHE
) -> Group:
    check_count("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None and jobs > 1:
        raise ValueError(f"jobs={jobs} and scheduler={scheduler!r} exclude each other. Give one.")
    everyone, failures = settle(plan, cache, keeps_files_open=jobs == 1 and scheduler is None)
    people = []
    with (
        in_study_file(plan.source),
        progress(len(everyone), "Averaging") as advance,
        closing(_outcomes(everyone, jobs, scheduler, cache)) as outcomes,
    ):
        for subject, outcome in outcomes:
            if isinstance(outcome, SubjectResult):
                people.append(Person(subject, outcome))
            elif outcome.is_plans_fault and not people:
                raise PlanError(f"{outcome.cause} (Seen in {subject.title}.)")
            else:
                failures.append((subject, outcome.cause))
            advance(1)
        check_someone_has_each_slope(plan.settings, people)
    return Group(plan, tuple(people), tuple(failures))


def _outcomes(
    everyone: list[Assignment], jobs: int, scheduler: str | None, cache: Cache
) -> Generator[tuple[Subject, SubjectResult | Failure], None, None]:
    """In order. ``everyone`` is emptied, so that each person's open files are freed in turn."""
    waiting = deque(
        (found, cache.load(found.task.subject, SubjectResult, key_of_result(found.task, found.key)))
        for found in everyone
    )
    everyone.clear()
    are_light = all(_is_light(found) for found, earlier in waiting if earlier is None)
    tasks: list[Callable[[], Task]] = [
        partial(_with_trials, found, cache) for found, earlier in waiting if earlier is None
    ]
    with closing(run_tasks(tasks, jobs, scheduler, are_light=are_light)) as outcomes:
        while waiting:
            (task, inventory, key, _), earlier = waiting.popleft()
            if earlier is not None:
                yield task.subject, earlier
            elif isinstance(done := next(outcomes), Failure):
                yield task.subject, done
            else:
                cache.store(task.subject, inventory, key)
                if done.prepared is not None:
                    cache.store(task.subject, done.prepared, key_of_trials(task, key))
                cache.store(task.subject, done.result, key_of_result(task, key))
                yield task.subject, done.result
        next(outcomes, None)  # lets the workers end in peace


def _with_trials(found: Assignment, cache: Cache) -> Task:
    prepared = cache.load(found.task.subject, Prepared, key_of_trials(found.task, found.key))
    return replace(found.task, prepared=prepared, keeps_trials=found.key is not None)


def _is_light(found: Assignment) -> bool:
    is_quick = found.task.settings.estimator.has_pseudo_trials  # or else each bootstrap is a refit
    return is_quick and found.n_bytes < _LIGHT_BYTES
