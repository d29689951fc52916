"""Look at everyone's headers and events, check the plan, and give each person their task.

Names, the rate and the channels are settled here, so that nobody is refitted for someone else.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from .._core.labels import find_name
from .._core.progress import progress
from .._mne.quiet import quiet_mne
from .._read.inputs import input_files
from .._read.runs import Epoched
from .cache import Cache
from .cache_keys import key_of_files
from .design import assign_groups, check_design
from .inventory import Alignment, Inventory, SubjectInventory, take_inventory
from .plan import Plan, Subject, in_study_file
from .plan_checks import check_montage, check_plan
from .runs import OpenedRuns, open_runs
from .settings import Settings
from .subject import Task, describe_failure

# Files stay open from the inventory to the analysis, up to this many, and this size in memory.
_OPEN_FILES, _OPEN_BYTES = 100, 100_000_000
_CAUSES_SHOWN = 5

Failures: TypeAlias = list[tuple[Subject, str]]


class Assignment(NamedTuple):
    task: Task
    inventory: SubjectInventory
    key: str | None  # of the files, for the cache
    n_bytes: int  # of the files


def settle(
    plan: Plan, cache: Cache, *, keeps_files_open: bool = False
) -> tuple[list[Assignment], Failures]:
    settings = plan.settings
    with in_study_file(plan.source), quiet_mne():
        check_montage(settings)
        everyone, failures = _inspect(plan, cache, frozenset(), keeps_files_open)
        # A BIDS trial type that has several values in anyone's run is tagged with them in all.
        by_run = [set(run.split_types) for found in everyone for run in found.inventory.runs]
        split_types = frozenset().union(*by_run)
        if any(types != split_types for types in by_run):
            everyone, failures = _inspect(plan, cache, split_types, keeps_files_open)
        if not everyone:
            causes = " ".join(f"{s.title}: {cause}" for s, cause in failures[:_CAUSES_SHOWN])
            raise ValueError(f"no subject could be analysed. {causes}")

        inventory = Inventory.of([found.inventory for found in everyone], settings)
        check_plan(plan, inventory)
        subjects = assign_groups(list(map(_with_constants, everyone)), settings)
        check_design(subjects, settings)

    def assign(found: Assignment, subject: Subject) -> Assignment:
        alignment = replace(inventory.alignment(found.inventory), split_types=split_types)
        return found._replace(task=replace(found.task, subject=subject, alignment=alignment))

    return list(map(assign, everyone, subjects)), failures


def _inspect(
    plan: Plan, cache: Cache, split_types: frozenset[str], keeps_files_open: bool
) -> tuple[list[Assignment], Failures]:
    settings, everyone, failures = plan.settings, [], []
    files_left, bytes_left = _OPEN_FILES, _OPEN_BYTES
    with progress(len(plan.subjects), "Reading") as advance:
        for subject in plan.subjects:
            # The key is taken before the files are read, so that a later change shows.
            key = key_of_files(subject, settings, split_types) if cache.folder else None
            inventory, opened = cache.load(subject, SubjectInventory, key), None
            try:
                if inventory is None:
                    opened = open_runs(subject, settings, split_types)
                    inventory = take_inventory(subject, opened.runs, settings)
            except Exception as error:
                failures.append((subject, describe_failure(error, subject).cause))
            else:
                n_bytes = _bytes_of(subject, settings)
                files_left -= len(subject.files)
                bytes_left -= n_bytes if opened and _may_hold_samples(opened) else 0
                stays_open = keeps_files_open and min(files_left, bytes_left) >= 0
                task = Task(subject, settings, Alignment(), opened if stays_open else None)
                everyone.append(Assignment(task, inventory, key, n_bytes))
            advance(1)
    return everyone, failures


def _may_hold_samples(opened: OpenedRuns) -> bool:
    return not all(isinstance(run, Epoched) and not run.epochs.preload for run in opened.runs)


def _with_constants(found: Assignment) -> Subject:
    """A group or a covariate may be a column of the trials, with one value for the person."""
    properties = found.task.subject.properties
    constants = {n: v for n, v in found.inventory.constants.items() if not find_name(n, properties)}
    return replace(found.task.subject, properties={**properties, **constants})


def _bytes_of(subject: Subject, settings: Settings) -> int:
    if (epochs := subject.epochs) is not None:
        return 4 * len(epochs.events) * len(epochs.ch_names) * len(epochs.times)  # as if in a file
    with suppress(OSError):  # reading them will say why
        files = (input_files(file.path, encoding=settings.data.encoding) for file in subject.files)
        return sum(path.stat().st_size for paths in files for path in paths)
    return 0
