"""``run_study``."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.checks import check_count
from .._core.flags import warn
from .._core.optional import require
from .listener import Listener

if TYPE_CHECKING:
    import mne

    from .._group.cache import Cache
    from .._group.group import Group
    from .._group.plan import StudyPlan
    from .._group.study_result import StudyResult


def run_study(
    plan: str | os.PathLike[str] | Mapping[str, object],
    *,
    epochs: Mapping[str, mne.BaseEpochs] | None = None,
    output: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> StudyResult:
    """Take a study from its recordings to scores, errors, reliability and group tests.

    The plan is checked before any estimate. A subject who cannot be analysed gets a warning and
    an entry in ``failures``, and the rest go on.

    Parameters
    ----------
    plan
        The path of a study file, or a mapping with its keys.
    epochs
        `mne.Epochs` by subject, in place of the files that ``[data]`` names.
    output
        A folder for the tables, FIF files, figures and report. It also keeps each subject's fit,
        so that a later run on the same files redoes only what has changed.
    jobs
        How many subjects to work on at once, in separate processes. A script then needs
        ``if __name__ == "__main__":`` around the call.
    scheduler
        The address of a Dask cluster to run on.

    Returns
    -------
    object
        With the DataFrames ``measures``, ``statistics``, ``quality`` and ``clusters``; the Evokeds
        ``evokeds[subject][name]`` and ``grand[name]``; and the causes ``failures[subject]``.
    """
    from .._group.study_result import StudyResult

    checked = load(plan, epochs)
    folder = None if output is None else Path(output).expanduser()
    messages: list[str] = []
    try:
        group = run(checked, folder, jobs, scheduler, True, lambda _, text: messages.append(text))
    finally:  # only now, as a library at work in another thread may be hiding all warnings
        for message in messages:
            warn("study", message)
    return StudyResult(group)


def load(
    plan: str | os.PathLike[str] | Mapping[str, object],
    epochs: Mapping[str, mne.BaseEpochs] | None = None,
) -> StudyPlan:
    require("pydantic")
    from .._group.study_file.loading import load_plan

    return load_plan(plan, epochs)


def run(
    plan: StudyPlan,
    folder: Path | None,
    jobs: int,
    scheduler: str | None,
    with_report: bool,
    tell: Listener,
) -> Group:
    # Imported here, since `import erpfast` should not pay for what only a study needs.
    from .._group.cache import Cache
    from .._group.plan import MAX_JOBS
    from .folder import WORK, claimed, describe_stale, publish
    from .products import study_products

    check_count("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None and jobs > 1:
        raise ValueError(f"jobs={jobs} and scheduler={scheduler!r} exclude each other. Give one.")
    if folder is None:
        return _analyse(plan, jobs, scheduler, None, tell)[0]
    with claimed(folder):
        cache = Cache(folder / WORK / "cache")
        try:
            group, ready = _analyse(plan, jobs, scheduler, cache, tell)
            inputs = [
                *plan.inputs,
                *(run.path for subject in plan.subjects for run in subject.runs),
            ]
            written = publish(folder, study_products(group, with_report, ready), inputs)
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(
                f"the results could not be written to {folder}: {error.strerror}. Make room or "
                "choose another folder, and run again."
            ) from error
        cache.keep_only(plan.subjects)
        if stale := describe_stale(folder, written):
            tell("warning", stale)
    return group


def _analyse(
    plan: StudyPlan, jobs: int, scheduler: str | None, cache: Cache | None, tell: Listener
) -> tuple[Group, dict[str, bytes]]:
    """With a cache, new subjects' files are encoded too, while the next subjects are fitted."""
    from .._group.group import Group
    from .._group.results import Failure
    from .._group.study import analyse_subjects
    from .products import encode_subject

    for note in plan.notes:
        tell("warning", note)
    outcomes, ready = [], {}
    with closing(analyse_subjects(plan, jobs=jobs, scheduler=scheduler, cache=cache)) as finished:
        for outcome in finished:
            outcomes.append(outcome)
            if isinstance(outcome.result, Failure):
                tell("error", f"{outcome.subject.title}: {outcome.result.cause}")
            else:
                for note in outcome.result.notes:
                    tell("warning", f"{outcome.subject.title}: {note}")
                if cache is not None and outcome.is_new:
                    ready[outcome.subject.stem] = encode_subject(outcome.result)
    group = Group.of(plan, outcomes)
    for subject, reason in group.reasons_apart():
        tell("warning", f"{subject.title}: {reason}")
    for note in group.notes():
        tell("warning", note)
    return group, ready
