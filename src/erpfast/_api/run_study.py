"""``run_study``, and what it returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.flags import Flag, collecting_flags, raise_flags
from .._core.optional import needs_extra

if TYPE_CHECKING:
    import mne
    import pandas as pd

    from .._study.group import Group


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyResult:
    """Everyone's results, from `run_study`. The tables are those of the CSV files.

    In a study of several sessions, the names in `evokeds` and `grand` are "session/name".

    Attributes
    ----------
    measures
        A row for each person, measure, and condition, contrast or slope.
    statistics
        A row for each test of a measure against zero, or between two groups or levels.
    effects
        A row for each measure and effect of the model.
    clusters
        A row for each cluster, if the plan asks for ``everywhere``.
    trials
        A row for each person, trial and measure of a mean amplitude.
    quality
        A row for each person and condition.
    cleaning
        A row for each person.
    evokeds
        For each subject, an Evoked for each condition, contrast and slope.
    grand
        The grand average of each of those.
    failures
        For each subject who could not be analysed, the cause.
    """

    measures: pd.DataFrame
    statistics: pd.DataFrame
    effects: pd.DataFrame
    clusters: pd.DataFrame
    trials: pd.DataFrame
    quality: pd.DataFrame
    cleaning: pd.DataFrame
    evokeds: dict[str, dict[str, mne.Evoked]]
    grand: dict[str, mne.Evoked]
    failures: dict[str, str]
    _group: Group  # what the figures are drawn from

    def __repr__(self) -> str:
        return f"<StudyResult of {len(self.evokeds)} subjects, {len(self.failures)} failed>"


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
        A folder for the tables, FIF files, figures and report. It also keeps each subject's
        results, so that a later run on the same files redoes only what has changed.
    jobs
        How many subjects to work on at once, in separate processes. A script then needs
        ``if __name__ == "__main__":`` around the call.
    scheduler
        The address of a Dask cluster to run on.
    """
    with needs_extra("all"):
        from .._mne.quiet import quiet_mne
        from .._study.analysis import analyse
        from .._study.plan import load_plan
        from .study_outputs import run_into

    flags: list[Flag] = []
    try:
        with collecting_flags() as flags, quiet_mne():
            checked = load_plan(plan, epochs)
            if output is None:
                group = analyse(checked, jobs=jobs, scheduler=scheduler)
                raise_flags(group.flags)
            else:
                group = run_into(Path(os.path.expanduser(output)), checked, jobs, scheduler)  # noqa: PTH111
            return _result_of(group)
    finally:  # only now, as a library at work in another thread may be hiding all warnings
        raise_flags(flags)


def _result_of(group: Group) -> StudyResult:
    from .._study import tables
    from .._study.group import in_session
    from .._study.maps import clusters_table

    evokeds: dict[str, dict[str, mne.Evoked]] = {}
    for person in group.people:
        subject = person.subject
        for name, evoked in person.result.evokeds().items():
            evokeds.setdefault(subject.name, {})[in_session(subject.session, name)] = evoked
    causes: dict[str, list[str]] = {}
    for subject, cause in group.failures:
        where = f"session {subject.session}: " if subject.session else ""
        causes.setdefault(subject.name, []).append(where + cause)
    return StudyResult(
        measures=tables.measures_table(group),
        statistics=group.statistics,
        effects=group.effects,
        clusters=clusters_table(group.maps),
        trials=tables.trials_table(group),
        quality=tables.quality_table(group),
        cleaning=tables.cleaning_table(group),
        evokeds=evokeds,
        grand={
            in_session(session, name): evoked
            for session, grand in group.grands.items()
            for name, evoked in grand.evokeds(group.method).items()
        },
        failures={name: " ".join(texts) for name, texts in causes.items()},
        _group=group,
    )
