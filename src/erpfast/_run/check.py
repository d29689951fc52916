"""``erpfast check``: count everyone's trials, and estimate nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.event_names import event_called
from .._core.progress import progress
from .._group.plan import PlanError, StudyPlan, Subject
from .._group.preparation import Prepared
from .._group.results import Failure
from .._group.selecting import select_trials
from .._group.statistics import too_few
from .._group.study import inspect_subject
from .._group.survey import Offer, Survey
from .._group.tables import Table
from .._mne.picks import name_region
from .listener import Listener


class Checked(NamedTuple):
    counts: Table  # a row for each subject, and a column for each condition
    n_failed: int


def check_study(plan: StudyPlan, tell: Listener) -> Checked:
    """A fault of the plan is raised. What concerns one subject is told."""
    for note in plan.notes:
        tell("warning", note)
    offer, everyone = Offer(plan), []
    with progress(len(plan.subjects), "Reading") as advance:
        for subject in plan.subjects:
            prepared = inspect_subject(subject, plan)
            if isinstance(prepared, Failure):
                tell("error", f"{subject.title}: {prepared.cause}")
            else:
                offer.add(Survey.of(prepared))
                no_values = np.empty((len(prepared.is_usable), 0, 0))  # so that memory stays small
                everyone.append(
                    (
                        subject,
                        replace(prepared, recording=replace(prepared.recording, trials=no_values)),
                    )
                )
            advance(1)
    if everyone and (problem := offer.lacks()):
        raise PlanError(problem)

    events = {event for _, prepared in everyone for event in prepared.recording.events}
    whole_names = [name for name in plan.analysis.event_names if event_called(name, events)]
    cells = [_count(subject, prepared, plan, whole_names, tell) for subject, prepared in everyone]
    names = list(dict.fromkeys(name for own in cells for name in own))
    rows = [
        [s.title, *(own.get(n, "0") for n in names)]
        for (s, _), own in zip(everyone, cells, strict=True)
    ]
    return Checked(Table(["subject", *names], rows), len(plan.subjects) - len(everyone))


def _count(
    subject: Subject, prepared: Prepared, plan: StudyPlan, whole_names: list[str], tell: Listener
) -> dict[str, str]:
    """Each condition's trials, as "38" or, after rejection, "31 of 38"."""
    selection = select_trials(prepared, subject.properties, plan.analysis, whole_names)
    used = dict(zip(selection.conditions.names, selection.conditions.counts.tolist(), strict=True))
    notes = [*prepared.recording.notes, *selection.notes]
    cells = {}
    for name, n_found in selection.n_found.items():
        n_used = used.get(name, 0)
        cells[name] = str(n_used) if n_used == n_found else f"{n_used} of {n_found}"
        if n_used < plan.min_trials:
            notes.append(
                f"{name!r} has {too_few(n_used, plan.min_trials) if n_used else 'no trials'}."
            )
    if prepared.unknown_channels:
        notes.append(f"it lacks the reference channels {list(prepared.unknown_channels)}.")
    for measure in plan.analysis.measures:
        try:
            region = name_region(measure.channels, prepared.recording.channels, only_good=True)
        except ValueError as error:
            raise PlanError(f"{plan.source}, [measures.{measure.name}] channels: {error}") from None
        if lacking := (measure.channels if region is None else region.left_out):
            notes.append(f"{measure.name} has to do without {', '.join(lacking)}: bad or missing.")
    for note in notes:
        tell("warning", f"{subject.title}: {note}")
    return cells
