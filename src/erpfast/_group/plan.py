"""What a study is to do. A study file and the flags of ``erpfast average`` both become this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from .._core.measures import Contrast, Measure
from .._core.types import Window
from .._estimate.estimator import Estimator
from .._read import ReadOptions

if TYPE_CHECKING:
    import mne

MAX_JOBS = 1024

Property: TypeAlias = str | float | None  # a cell of the participants' table


class PlanError(ValueError):
    """The plan is at fault, and no one person's data."""


@dataclass(frozen=True)
class Run:
    path: Path
    name: str | None = None


@dataclass(frozen=True)
class Subject:
    """One person in one session."""

    name: str
    stem: str  # of their output files: safe on any file system, and no one else's
    runs: tuple[Run, ...] = ()
    epochs: mne.BaseEpochs | None = None  # in place of runs
    session: str | None = None  # only if the study has several
    properties: Mapping[str, Property] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.name if self.session is None else f"{self.name}, session {self.session}"


@dataclass(frozen=True)
class Preparation:
    """What a study does to the epochs that it has read."""

    window: Window | None = None
    baseline: Window | bool = True  # True is all before time 0
    reference: Literal["average"] | tuple[str, ...] | None = None
    reject: float | None = None  # µV, peak to peak


@dataclass(frozen=True)
class ConditionRule:
    name: str
    events: tuple[str, ...] = ()  # whole names or tags. With none, any event.
    where: str | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What is done for each subject."""

    reading: ReadOptions
    # None takes the epochs as they are, bad channels and NaNs too, as `erpfast average` does.
    preparation: Preparation | None = None
    by: str = "event"  # the column that gives the conditions, if there are no rules
    rules: tuple[ConditionRule, ...] = ()
    contrasts: tuple[Contrast, ...] = ()  # one without a name is a difference, and is named so
    measures: tuple[Measure, ...] = ()
    method: str
    denoiser: str | None = None
    baseline_regression: Window | None = None
    bootstraps: int
    random_state: int = 0

    @property
    def is_study(self) -> bool:
        return self.preparation is not None

    @property
    def estimator(self) -> Estimator:
        return Estimator.of(self.method, self.denoiser, self.baseline_regression)

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names by which the plan selects events. Each is a whole name or a tag."""
        if self.rules:
            return tuple(dict.fromkeys(name for rule in self.rules for name in rule.events))
        names = (name for contrast in self.contrasts for name in contrast.weights)
        return tuple(dict.fromkeys(names)) if self.by == "event" else ()


@dataclass(frozen=True, kw_only=True)
class StudyPlan:
    subjects: tuple[Subject, ...]
    analysis: Analysis
    min_trials: int = 1
    between: str | None = None
    everywhere: str | None = None
    excluded: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on finding the files and the participants
    source: str = "the plan"  # the study file's name, for messages
    settings: Mapping[str, object] = field(default_factory=dict)  # that file, with every default
    inputs: tuple[Path, ...] = ()  # the study file and the participants' table
