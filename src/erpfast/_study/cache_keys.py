"""The keys of the cache. Each is a digest of all that its entry depends on.

The key of Epochs in memory is None, since they could not be known again.
"""

import hashlib
import sys
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .._core.config import VERSION
from .._read.inputs import input_files
from .columns import value_of
from .plan import Subject, read_options
from .settings import Settings
from .subject import Task

_AFTER_CUTTING = {"reject", "min_trials", "max_error"}  # keys of [epochs]
_QUESTIONS = {"conditions", "contrasts", "factors", "slopes", "measures", "estimate"}


def key_of_files(subject: Subject, settings: Settings, split_types: frozenset[str]) -> str | None:
    """Of a person's files, and of all that bears on their inventory."""
    if subject.epochs is not None:
        return None
    data, states = settings.data, []
    for file in subject.files:
        paths = [*input_files(file.path, encoding=data.encoding), *filter(None, [file.log])]
        states.append((file.name, list(map(_state, paths))))
    reading = read_options(settings), sorted(split_types), sorted(settings.columns_used)
    log = data.log and (data.log_events, list(settings.events_named))
    channels = settings.channels.model_dump(exclude={"bad"}), settings.epochs.reference
    return _digest(
        states, reading, log, channels, settings.clean, settings.person_columns, _versions()
    )


def key_of_trials(task: Task, of_files: str | None) -> str | None:
    steps = task.settings.epochs.model_dump(exclude=_AFTER_CUTTING)
    regression = task.settings.estimate.baseline_regression, task.settings.estimate.unfiltered_bins
    alignment = replace(task.alignment, split_types=frozenset())  # which of_files covers
    return of_files and _digest(of_files, alignment, task.subject.bad_channels, steps, regression)


def key_of_result(task: Task, of_files: str | None) -> str | None:
    settings, subject = task.settings, task.subject
    questions = settings.model_dump(include=_QUESTIONS), list(settings.conditions_named)
    queried = {name: value_of(name, subject.properties) for name in settings.trial_columns}
    trials = key_of_trials(task, of_files), settings.epochs.reject
    return of_files and _digest(trials, questions, queried, subject.title)


def _digest(*values: object) -> str:
    """Of plain values, frozen dataclasses and settings, whose repr says all."""
    with np.printoptions(threshold=sys.maxsize):
        return hashlib.sha256(ascii(values).encode()).hexdigest()


@cache
def _versions() -> tuple[str, ...]:
    return VERSION, *map(version, ("mne", "mne-bids", "numpy", "scipy"))


def _state(path: Path) -> tuple[object, ...]:
    """The time of the last change to the file's status catches edits that keep its date."""
    try:
        status = path.stat()
    except OSError as error:
        return str(path), error.errno
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns
