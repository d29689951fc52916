"""Take every subject through the plan, redoing only what the cache does not hold."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core.event_names import event_called
from .._core.optional import require
from .._core.progress import progress
from .._read import input_files
from .cache import Cache, Keys, find_keys
from .engines import run_tasks
from .plan import PlanError, StudyPlan, Subject
from .preparation import Prepared, prepare
from .results import Failure, SubjectResult
from .selecting import check_contrasts, select_trials
from .subject import Task, describe_failure
from .survey import Offer, Survey

_LIGHT_BYTES = 200_000_000  # of one subject's files, which may take ten times that in memory


@dataclass(frozen=True)
class Outcome:
    subject: Subject
    result: SubjectResult | Failure
    keys: Keys | None = None  # under which the cache holds it
    is_new: bool = False  # whether this run fitted it


@dataclass(frozen=True)
class _Start:
    """What is at hand for a subject before any estimate."""

    subject: Subject
    keys: Keys | None
    earlier: SubjectResult | None  # from the same fit
    is_current: bool  # whether that has the plan's measures too


def analyse_subjects(
    plan: StudyPlan, *, jobs: int = 1, scheduler: str | None = None, cache: Cache | None = None
) -> Generator[Outcome, None, None]:
    """Yield each subject's outcome once it is final, in the plan's order where possible.

    A name in the plan means the same for everyone: if it is the whole name of anyone's event,
    it is nobody's tag. So a subject who lacks that name has to wait until all are known.
    """
    starts = [_look_up(subject, plan, cache) for subject in plan.subjects]
    prepared = _check_plan(plan, starts) if plan.analysis.is_study else {}
    run = partial(_run, plan, jobs=jobs, scheduler=scheduler, cache=cache)
    whole_names: set[str] = set()
    conditions: set[str] = set()  # those of which anyone has trials
    undecided: list[tuple[Outcome, SubjectResult]] = []
    outcomes = run(starts, frozenset(), prepared)
    with progress(len(starts), "Averaging") as advance, closing(outcomes):
        for outcome in outcomes:
            advance(1)
            if isinstance(result := outcome.result, SubjectResult):
                conditions.update(result.averages.names)
                events = result.averages.survey.events
                whole_names |= {n for n in plan.analysis.event_names if event_called(n, events)}
                if result.averages.tags or len(result.complete_contrasts) < len(result.contrasts):
                    undecided.append((outcome, result))
                    continue
            yield outcome

    again = []
    for outcome, result in undecided:
        unknown = [name for c in result.contrasts for name in c.weights if name not in conditions]
        if unknown and not plan.analysis.is_study:
            cause = (
                f"the contrast must be two different conditions of {list(result.averages.names)}, "
                f"and no file has trials of {unknown[0]!r}."
            )
            yield Outcome(outcome.subject, Failure(cause))
        elif all(pooled != (name in whole_names) for name, pooled in result.averages.tags.items()):
            yield outcome
        else:
            again.append(_Start(outcome.subject, outcome.keys, None, False))
    yield from run(again, frozenset(whole_names), {})


def _look_up(subject: Subject, plan: StudyPlan, cache: Cache | None) -> _Start:
    keys = None if cache is None else find_keys(subject, plan.analysis)
    entry = None if cache is None or keys is None else cache.load_result(subject, keys)
    return _Start(subject, keys, *(entry or (None, False)))


def _check_plan(plan: StudyPlan, starts: list[_Start]) -> dict[str, Prepared]:
    """Look at subjects until each name in the plan has been seen, which usually takes one.

    Return the last one read, so that it need not be read again.
    """
    offer = Offer(plan)
    known = [start.earlier.averages.survey for start in starts if start.earlier]
    for survey in known:
        offer.add(survey)
    if known and offer.lacks() is None:
        return {}
    is_anyone_read, first_failure = bool(known), None
    for subject in (start.subject for start in starts if start.earlier is None):
        prepared = inspect_subject(subject, plan)
        if isinstance(prepared, Failure):
            first_failure = first_failure or f"{subject.title}: {prepared.cause}"
            continue
        is_anyone_read = True
        offer.add(Survey.of(prepared))
        if offer.lacks() is None:
            return {subject.stem: prepared}
    if is_anyone_read:
        raise PlanError(offer.lacks())
    raise ValueError(f"{plan.source}: no subject could be read. The first was {first_failure}")


def inspect_subject(subject: Subject, plan: StudyPlan) -> Prepared | Failure:
    """Read a subject and try the conditions on them. A fault of the plan is raised."""
    try:
        with require("mne").use_log_level("error"):
            prepared = prepare(subject, plan.analysis)
        selection = select_trials(prepared, subject.properties, plan.analysis, ())
        check_contrasts(selection.conditions, plan.analysis)
    except PlanError as error:
        raise PlanError(f"{plan.source}, {error} (Seen in {subject.title}.)") from None
    except ImportError:
        raise
    except Exception as error:
        return describe_failure(error, subject)
    return prepared


def _bytes_of(subject: Subject) -> int:
    if subject.epochs is not None:
        shape = len(subject.epochs.events), len(subject.epochs.ch_names), len(subject.epochs.times)
        return math.prod(shape) * np.float32().itemsize
    with suppress(OSError):  # reading them will say why
        return sum(path.stat().st_size for run in subject.runs for path in input_files(run.path))
    return 0


def _run(
    plan: StudyPlan,
    starts: list[_Start],
    whole_names: frozenset[str],
    prepared: dict[str, Prepared],
    *,
    jobs: int,
    scheduler: str | None,
    cache: Cache | None,
) -> Generator[Outcome, None, None]:
    def make_task(start: _Start) -> Task:
        subject, keys, earlier = start.subject, start.keys, start.earlier
        task = Task(
            subject, plan.analysis, whole_names, keys is not None, prepared.pop(subject.stem, None)
        )
        if (
            cache
            and keys
            and earlier
            and (fit := cache.load_fit(subject, keys, earlier.averages.tags))
        ):
            return replace(task, fitted=(earlier.averages, fit))
        return task

    to_do = [start for start in starts if not start.is_current]
    tasks = [partial(make_task, start) for start in to_do]
    is_quick = plan.analysis.estimator.has_pseudo_trials  # or else each bootstrap is a refit
    are_light = is_quick and all(_bytes_of(start.subject) < _LIGHT_BYTES for start in to_do)
    with closing(run_tasks(tasks, jobs, scheduler, are_light=are_light)) as outcomes:
        for start in starts:
            if start.earlier is not None and start.is_current:
                yield Outcome(start.subject, start.earlier, start.keys)
            elif isinstance(done := next(outcomes), Failure):
                yield Outcome(start.subject, done)
            else:
                if cache is not None and start.keys is not None:
                    cache.store(start.subject, start.keys, done.result, done.new_fit)
                yield Outcome(start.subject, done.result, start.keys, start.earlier is None)
        next(outcomes, None)  # lets the workers end in peace
