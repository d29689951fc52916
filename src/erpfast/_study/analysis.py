"""Take everyone through the plan: settle what they share, and then analyse each person."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .._core.checks import check_count
from .._core.labels import find_name
from .._core.progress import progress
from .._core.threads import MAX_JOBS
from .._mne.quiet import quiet_mne
from .._read.inputs import input_files
from .cache import Cache, digest, fingerprint_files
from .design import assign_groups
from .group import Group
from .inventory import Inventory, SubjectInventory, take_inventory
from .plan import Plan, Subject, in_study_file
from .plan_checks import check_montage, check_plan
from .preparing import Prepared
from .results import Failure, Person, SubjectResult
from .runs import OpenedRuns, open_runs
from .settings import PlanError, Settings
from .subject import Task, describe_failure
from .workers import run_tasks

_LIGHT_BYTES = 200_000_000  # of one person's files, which may take ten times that in memory
# Files stay open from the inventory to the analysis, up to this many and this size in all.
_OPEN_FILES, _OPEN_BYTES = 100, 300_000_000
_CAUSES_SHOWN = 5


@dataclass(frozen=True)
class _Inspected:
    subject: Subject
    inventory: SubjectInventory
    key: str | None  # of the files and of how they are read. None for Epochs in memory.
    opened: OpenedRuns | None


class Settled(NamedTuple):
    tasks: list[Task]
    keys: list[str | None]  # for each task
    failures: list[tuple[Subject, str]]


def analyse(
    plan: Plan, *, jobs: int = 1, scheduler: str | None = None, cache: Cache | None = None
) -> Group:
    """Only what the cache does not hold is worked out."""
    check_count("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None and jobs > 1:
        raise ValueError(f"jobs={jobs} and scheduler={scheduler!r} exclude each other. Give one.")
    is_here = jobs == 1 and scheduler is None
    tasks, keys, failures = settle(plan, cache, keeps_files_open=is_here)
    subjects, people = [task.subject for task in tasks], []
    outcomes = _outcomes(tasks, keys, jobs, scheduler, cache)
    with (
        in_study_file(plan.source),
        progress(len(tasks), "Averaging") as advance,
        closing(outcomes),
    ):
        for outcome, subject in zip(outcomes, subjects, strict=True):
            if isinstance(outcome, SubjectResult):
                people.append(Person(subject, outcome))
            elif outcome.is_plans_fault and not people:
                raise PlanError(f"{outcome.cause} (Seen in {subject.title}.)")
            else:
                failures.append((subject, outcome.cause))
            advance(1)
    return Group(plan, tuple(people), tuple(failures))


def settle(plan: Plan, cache: Cache | None = None, *, keeps_files_open: bool = False) -> Settled:
    """Look at everyone's headers and events, check the plan, and give each person their task.

    Names, the rate and the channels are settled here, so that nobody is refitted for another.
    """
    settings = plan.settings
    with in_study_file(plan.source), quiet_mne():
        check_montage(settings)
        inspected, failures = _inspect(
            plan.subjects, settings, cache, frozenset(), keeps_files_open
        )
        # A BIDS trial type that has several values in anyone's run is tagged with them in all.
        by_run = [set(run.split_types) for found in inspected for run in found.inventory.runs]
        split_types = frozenset().union(*by_run)
        if any(types != split_types for types in by_run):
            inspected, failures = _inspect(
                plan.subjects, settings, cache, split_types, keeps_files_open
            )
        if not inspected:
            causes = " ".join(f"{s.title}: {cause}" for s, cause in failures[:_CAUSES_SHOWN])
            raise ValueError(f"no subject could be analysed. {causes}")

        inventory = Inventory.of([found.inventory for found in inspected], settings)
        check_plan(plan, inventory)
        subjects = assign_groups([_with_constants(found) for found in inspected], settings)
    tasks = [
        Task(
            subject,
            settings,
            replace(inventory.alignment(found.inventory), split_types=split_types),
            found.opened,
        )
        for subject, found in zip(subjects, inspected, strict=True)
    ]
    return Settled(tasks, [found.key for found in inspected], failures)


def _inspect(
    subjects: Sequence[Subject],
    settings: Settings,
    cache: Cache | None,
    split_types: frozenset[str],
    keeps_files_open: bool,
) -> tuple[list[_Inspected], list[tuple[Subject, str]]]:
    inspected, failures = [], []
    n_files = n_bytes = 0
    with progress(len(subjects), "Reading") as advance:
        for subject in subjects:
            # The key is taken before the files are read, so that a later change shows.
            key = cache and fingerprint_files(subject, settings, split_types)
            inventory, opened = cache and cache.load(subject, SubjectInventory, key), None
            try:
                if inventory is None:
                    opened = open_runs(subject, settings, split_types)
                    inventory = take_inventory(subject, opened.runs, settings)
            except Exception as error:
                failures.append((subject, describe_failure(error, subject).cause))
            else:
                if cache and opened:
                    cache.store(subject, inventory, key)
                n_files, n_bytes = (
                    n_files + len(subject.files),
                    n_bytes + _bytes_of(subject, settings),
                )
                stays_open = keeps_files_open and n_files <= _OPEN_FILES and n_bytes <= _OPEN_BYTES
                inspected.append(
                    _Inspected(subject, inventory, key, opened if stays_open else None)
                )
            advance(1)
    return inspected, failures


def _with_constants(found: _Inspected) -> Subject:
    """A group or a covariate may be a column of the trials, with one value for the person."""
    properties = found.subject.properties
    constants = {n: v for n, v in found.inventory.constants.items() if not find_name(n, properties)}
    return replace(found.subject, properties={**properties, **constants})


def _outcomes(
    tasks: list[Task],
    keys: Sequence[str | None],
    jobs: int,
    scheduler: str | None,
    cache: Cache | None,
) -> Iterator[SubjectResult | Failure]:
    """In order. ``tasks`` is emptied, so that each person's open files are freed once done."""
    subjects = [task.subject for task in tasks]
    trial_keys = [key and _key_of_trials(task, key) for task, key in zip(tasks, keys, strict=True)]
    result_keys = [
        key and _key_of_result(task, key) for task, key in zip(tasks, trial_keys, strict=True)
    ]
    earlier = [
        cache and cache.load(s, SubjectResult, key)
        for s, key in zip(subjects, result_keys, strict=True)
    ]

    def with_cached_trials(task: Task, key: str | None) -> Task:
        if cache is None or key is None:
            return task
        return replace(task, prepared=cache.load(task.subject, Prepared, key), keeps_trials=True)

    to_do = [index for index, result in enumerate(earlier) if result is None]
    are_light = all(_is_light(tasks[index]) for index in to_do)
    makers = [partial(with_cached_trials, tasks[index], trial_keys[index]) for index in to_do]
    tasks.clear()
    with closing(run_tasks(makers, jobs, scheduler, are_light=are_light)) as outcomes:
        for index, subject in enumerate(subjects):
            if (result := earlier[index]) is not None:
                yield result
            elif isinstance(done := next(outcomes), Failure):
                yield done
            else:
                if cache is not None:
                    if done.prepared is not None:
                        cache.store(subject, done.prepared, trial_keys[index])
                    cache.store(subject, done.result, result_keys[index])
                yield done.result
        next(outcomes, None)  # lets the workers end in peace


def _key_of_trials(task: Task, key_of_files: str) -> str:
    settings = task.settings
    steps = settings.epochs.model_dump(exclude={"reject", "min_trials", "max_error"})
    regression = settings.estimate.baseline_regression
    alignment = replace(task.alignment, split_types=frozenset())  # which the files' key covers
    return digest([key_of_files, alignment, task.subject.bad_channels, steps, regression])


def _key_of_result(task: Task, key_of_trials: str) -> str:
    settings, subject = task.settings, task.subject
    questions = settings.model_dump(
        include={"conditions", "contrasts", "slopes", "measures", "estimate"}
    )
    queried = [
        subject.properties.get(find_name(n, subject.properties) or "")
        for n in settings.trial_columns
    ]
    named = settings.conditions_named
    return digest(
        [key_of_trials, questions, list(named), queried, settings.epochs.reject, subject.title]
    )


def _is_light(task: Task) -> bool:
    is_quick = task.settings.estimator.has_pseudo_trials  # or else each bootstrap is a refit
    return is_quick and _bytes_of(task.subject, task.settings) < _LIGHT_BYTES


def _bytes_of(subject: Subject, settings: Settings) -> int:
    if (epochs := subject.epochs) is not None:
        return 4 * len(epochs.events) * len(epochs.ch_names) * len(epochs.times)  # as if in a file
    with suppress(OSError):  # reading them will say why
        files = (input_files(file.path, encoding=settings.data.encoding) for file in subject.files)
        return sum(path.stat().st_size for paths in files for path in paths)
    return 0
