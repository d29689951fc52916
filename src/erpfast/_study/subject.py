"""One person, from files to results. Nothing is written here, so the work can be done again."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from .._core.conditions import Conditions
from .._core.errors import one_line
from .._core.estimate import Estimate
from .._core.flags import collecting_flags, raise_flags, warn
from .._core.recording import Channels, Recording
from .._core.types import Array
from .._estimate.baseline_regression import regress_baseline
from .._estimate.estimator import Estimator
from .._estimate.regions import channels_of, find_region_waves
from .._estimate.waveforms import estimate
from .._mne.quiet import quiet_mne
from .baseline_shift import find_shifts
from .inventory import Alignment
from .measuring import place_measures, take_measures
from .plan import Subject
from .preparing import Prepared, prepare
from .quality import assess_quality
from .results import Failure, SubjectResult, Wave
from .runs import OpenedRuns, open_runs
from .selection import select_trials
from .settings import PlanError, Settings
from .slopes import fit_slopes
from .trial_table import tabulate_trials
from .writing import ascii_names


@dataclass(frozen=True)
class Task:
    subject: Subject
    settings: Settings
    alignment: Alignment
    opened: OpenedRuns | None = None  # if the files are open already
    prepared: Prepared | None = None  # if the cache held the cleaned trials
    keeps_trials: bool = False  # whether the cache wants them


class Done(NamedTuple):
    result: SubjectResult
    prepared: Prepared | None


def analyse_subject(task: Task) -> Done:
    """Read, clean, cut, select, estimate and score."""
    subject, settings, alignment = task.subject, task.settings, task.alignment
    estimator, n_boot = settings.estimator, settings.estimate.bootstraps
    rng = np.random.default_rng(subject_seed(subject, settings.estimate.random_state))
    with collecting_flags() as flags:
        prepared = read_and_clean(task)
        raise_flags(prepared.flags)
        recording = prepared.recording

        selection = select_trials(prepared, subject.properties, settings, alignment)
        conditions = selection.conditions
        questions = place_measures(settings, recording)
        regions = [question.region for question in questions.values()]

        written = _channels_written(recording.channels)
        measured_channels = channels_of(regions)
        wanted = np.union1d(written, measured_channels)
        with_errors = n_boot > 0 and bool(questions) and estimator.has_pseudo_trials
        fit = estimate(
            recording,
            conditions,
            estimator,
            wanted,
            with_deviations=with_errors,
            deviations_of=measured_channels,
        )
        raise_flags(fit.flags)
        weights = conditions.weights(selection.contrasts)
        waves = _combine(fit, np.searchsorted(wanted, written), weights)

        found = find_region_waves(recording, conditions, estimator, fit, regions, n_boot, rng)
        measured = take_measures(settings, questions, found, fit, weights, selection.lacking, rng)
        shifts = find_shifts(recording, conditions, estimator, questions, weights, measured)
        quality = assess_quality(prepared, selection, fit)

        single = _with_baseline_regressed(recording, conditions, estimator)
        slopes = fit_slopes(single, conditions, settings, questions, written, rng)
        trials = tabulate_trials(single, conditions, settings, questions, found, measured, rng)

        info = mne.pick_info(prepared.info, written)
        if renamed := ascii_names(info.ch_names):
            spellings = ", ".join(f"{name} is {spelled}" for name, spelled in renamed.items())
            warn("names in ASCII", f"FIF files take channel names in ASCII only: {spellings}.")

    assert recording.times is not None
    baseline = recording.times[single.constraints.baseline].tolist()
    result = SubjectResult(
        info=info,
        times=recording.times,
        baseline=(baseline[0], baseline[-1]) if baseline else None,
        waves=waves | slopes.waves,
        quality=quality,
        measured={name: found | slopes.measured[name] for name, found in measured.items()},
        shifts=shifts,
        slopes=slopes.results,
        trials=trials,
        history=prepared.history,
        cleaning=prepared.cleaning,
        description=fit.description,
        chosen=fit.chosen,
        restored=fit.restored,
        n_unfitted=fit.n_unfitted,
        flags=tuple(flags),
    )
    is_worth_keeping = task.keeps_trials and prepared.history.was_continuous
    return Done(result, prepared if is_worth_keeping and task.prepared is None else None)


def read_and_clean(task: Task) -> Prepared:
    if task.prepared is not None:
        return task.prepared
    opened = task.opened or open_runs(task.subject, task.settings, task.alignment.split_types)
    return prepare(task.subject, opened, task.settings, task.alignment)


def attempt(task: Task) -> Done | Failure:
    """Whatever goes wrong with one person, the others should finish."""
    try:
        with quiet_mne():
            return analyse_subject(task)
    except Exception as error:
        return describe_failure(error, task.subject)


def describe_failure(error: Exception, subject: Subject) -> Failure:
    """The cause goes into the outputs, which must not show where the files are kept."""
    cause = one_line(error)
    paths = [path for file in subject.files for path in (file.path, file.log) if path is not None]
    for folder in (folder for path in paths for folder in path.parents[:-1]):
        cause = cause.replace(f"{folder}{os.sep}", "")
    is_explained = isinstance(error, ValueError | OSError | ImportError)
    cause = cause if is_explained else f"{type(error).__name__}: {cause}"
    return Failure(cause, isinstance(error, PlanError))


def subject_seed(subject: Subject, random_state: int) -> list[int]:
    """A stream that depends on the person's name, and not on who else is in the study."""
    digest = hashlib.sha256(subject.title.encode(errors="backslashreplace")).digest()
    return [random_state, int.from_bytes(digest)]


def _with_baseline_regressed(
    recording: Recording, conditions: Conditions, estimator: Estimator
) -> Recording:
    """The trials as the estimator's average saw them."""
    window = estimator.baseline_regression
    return regress_baseline(recording, conditions, window).recording if window else recording


def _channels_written(channels: Channels) -> Array:
    """As in MNE, an Evoked holds the channels that record the brain, if there are any."""
    return np.flatnonzero(channels.is_data if channels.is_data.any() else channels.types != "stim")


def _combine(
    fit: Estimate, rows: Array, weights: Mapping[str, Mapping[int, float]]
) -> dict[str, Wave]:
    waves = {}
    for name, parts in weights.items():
        factors, counts = np.array(list(parts.values())), fit.counts[list(parts)]
        data = np.tensordot(factors, fit.waveforms[list(parts)][:, rows], 1)
        waves[name] = Wave(data, max(1, round(1 / (factors**2 / counts).sum())), int(counts.min()))
    return waves
