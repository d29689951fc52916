"""What ``run_study`` returns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from .._core.optional import require
from .group import Group
from .tables import Table, clusters_table, measures_table, quality_table, statistics_table

if TYPE_CHECKING:
    import mne
    import pandas as pd


class StudyResult:
    """Everyone's results. The tables are those of the CSV files.

    In a study of several sessions, the names in `evokeds` and `grand` are "session/name".
    """

    def __init__(self, group: Group) -> None:
        self._group = group

    @cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each person, measure, and condition or contrast."""
        return self._frame(measures_table)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A row for each measure, condition or contrast, and comparison."""
        return self._frame(statistics_table)

    @cached_property
    def quality(self) -> pd.DataFrame:
        """A row for each person and condition."""
        return self._frame(quality_table)

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """A row for each cluster. It is empty unless the plan asks for ``everywhere``."""
        return self._frame(clusters_table)

    @cached_property
    def evokeds(self) -> dict[str, dict[str, mne.Evoked]]:
        """For each subject, an Evoked for each condition and contrast."""
        evokeds: dict[str, dict[str, mne.Evoked]] = {}
        for subject, result in self._group.results:
            own = evokeds.setdefault(subject.name, {})
            own.update({in_session(subject.session, n): e for n, e in result.evokeds().items()})
        return evokeds

    @cached_property
    def grand(self) -> dict[str, mne.Evoked]:
        """The grand average of each condition and contrast."""
        return {
            in_session(session, name): evoked
            for session, grand in self._group.grands.items()
            for name, evoked in grand.evokeds(self._group.method).items()
        }

    @cached_property
    def failures(self) -> dict[str, str]:
        """For each subject who could not be analysed, the cause."""
        causes: dict[str, list[str]] = {}
        for subject, cause in self._group.failures:
            where = "" if subject.session is None else f"session {subject.session}: "
            causes.setdefault(subject.name, []).append(where + cause)
        return {name: " ".join(own) for name, own in causes.items()}

    def __repr__(self) -> str:
        n_people = len({subject.name for subject, _ in self._group.results})
        return f"<StudyResult of {n_people} subjects, {len(self.failures)} failed>"

    def _frame(self, make: Callable[[Group], Table]) -> pd.DataFrame:
        columns, rows = make(self._group)
        return require("pandas").DataFrame(rows, columns=columns)


def in_session(session: str | None, name: str) -> str:
    return name if session is None else f"{session}/{name}"
