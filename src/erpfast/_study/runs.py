"""Open one person's runs, and say which run a message is about."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._core.flags import Flag, collecting_flags, raise_flags
from .._mne.from_mne import load_epochs
from .._read.file import read_file
from .._read.logs import with_log
from .._read.runs import Continuous, Epoched, Run
from .._read.units import POTENTIALS, volts_per
from .plan import Subject, read_options
from .settings import Settings


class OpenedRuns(NamedTuple):
    runs: list[Run]
    flags: tuple[Flag, ...]


def open_runs(subject: Subject, settings: Settings, split_types: frozenset[str]) -> OpenedRuns:
    """Read the headers and the events. The samples stay on disk where the format allows it."""
    data = settings.data
    runs: list[Run] = []
    with collecting_flags() as flags:
        if subject.epochs is not None:
            runs.append(_in_memory(subject.epochs, data.unit))
        for index, file in enumerate(subject.files):
            with in_run(subject, index):
                try:
                    run = read_file(file.path, read_options(settings, split_types))
                except (ValueError, OSError) as error:
                    raise ValueError(str(error).removeprefix(f"{file.path}: ")) from error
                if isinstance(run, Continuous):
                    run = run.without_derived(subject.properties)
                if file.log is not None:
                    run = _with_log(run, file.log, settings)
                runs.append(run)
    return OpenedRuns(runs, tuple(flags))


def run_names(subject: Subject) -> list[str]:
    return [file.name or str(number) for number, file in enumerate(subject.files, 1)] or ["1"]


@contextmanager
def in_run(subject: Subject, index: int) -> Iterator[None]:
    """Name the run in flags and errors, if the person has several."""
    if len(subject.files) < 2:
        yield
        return
    place = f"run {run_names(subject)[index]}"
    with collecting_flags() as flags:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from error
    raise_flags(replace(flag, place=place) for flag in flags)


def _with_log(run: Run, log: Path, settings: Settings) -> Run:
    data, followers = settings.data, list(settings.events_named)
    try:
        return with_log(run, log, data.log_events, followers=followers, encoding=data.encoding)
    except ValueError as error:
        # What a star matches is often the date of the visit, which no output may hold.
        pattern = Path(data.log or "").name
        shown = pattern if "*" in pattern else log.name
        raise ValueError(str(error).replace(log.name, shown)) from error


def _in_memory(epochs: mne.BaseEpochs, unit: str | None) -> Epoched:
    def load() -> mne.BaseEpochs:
        """A copy, since the steps work in place."""
        copy, _ = load_epochs(epochs.copy())
        if unit is not None:
            is_potential = np.isin(copy.get_channel_types(), POTENTIALS)
            copy.get_data(copy=False)[:, is_potential] *= volts_per(unit)
        return copy

    return Epoched(epochs=epochs, load=load)
