"""The work for one subject. It writes nothing, so a worker can die and the work be done again."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.errors import one_line
from .._core.estimate import Estimate
from .._core.optional import require
from .._core.recording import Recording
from .._core.types import Array
from .._estimate.scoring import FEW_TRIALS
from .._estimate.waveforms import estimate
from .._mne.picks import customary_unit, name_region, places_of
from .measuring import measure_subject
from .plan import Analysis, Subject
from .preparation import Prepared, prepare
from .results import NOT_VOLTS, Failure, Fit, Quality, SubjectAverages, SubjectResult
from .selecting import Selection, check_contrasts, select_trials
from .survey import Survey
from .writing import ascii_names

_LARGEST_EEG = 0.05  # volts. A typical trial varies a thousand times less, so this is another unit.
_MOSTLY_NOISE = 0.5  # a condition whose weights amount to a smaller share of its trials is flagged


@dataclass(frozen=True)
class Task:
    subject: Subject
    analysis: Analysis
    whole_names: frozenset[str] = frozenset()  # events of others, which are thus not tags
    keeps_fit: bool = False  # whether to return all that later measures would need
    prepared: Prepared | None = None  # if the files have been read already
    fitted: tuple[SubjectAverages, Fit] | None = None  # if only the measures are to do


@dataclass(frozen=True)
class Done:
    result: SubjectResult
    new_fit: Fit | None


def analyse_subject(task: Task) -> Done | Failure:
    """Whatever goes wrong with one subject, the others should finish."""
    try:
        with require("mne").use_log_level("error"):
            averages, fit = task.fitted or _fit(task)
            seed = own_seed(task.subject, task.analysis.random_state)
            result = measure_subject(averages, fit, task.analysis, np.random.default_rng(seed))
    except Exception as error:
        return describe_failure(error, task.subject)
    return Done(result, fit if task.keeps_fit and task.fitted is None else None)


def describe_failure(error: Exception, subject: Subject) -> Failure:
    cause = one_line(error)
    if len(subject.runs) == 1:
        cause = cause.removeprefix(f"{subject.runs[0].path}: ")
    is_explained = isinstance(error, ValueError | OSError)
    return Failure(cause if is_explained else f"{type(error).__name__}: {cause}")


def own_seed(subject: Subject, random_state: int) -> list[int]:
    """A stream that depends on the subject's name, and not on who else is in the study."""
    digest = hashlib.sha256(subject.title.encode(errors="backslashreplace")).digest()
    return [random_state, int.from_bytes(digest)]


def _fit(task: Task) -> tuple[SubjectAverages, Fit]:
    analysis, estimator = task.analysis, task.analysis.estimator
    prepared = task.prepared or prepare(task.subject, analysis)
    if prepared.unknown_channels:
        raise ValueError(f"it lacks the reference channels {list(prepared.unknown_channels)}.")
    recording = prepared.recording
    selection = select_trials(prepared, task.subject.properties, analysis, task.whole_names)
    conditions = selection.conditions
    if not len(conditions):
        counts = ", ".join(f"{name} {count}" for name, count in selection.n_found.items())
        reasons = [f"no condition has any trial left (found: {counts}).", *selection.notes]
        raise ValueError(" Also, ".join(reasons))
    check_contrasts(conditions, analysis)

    template = prepared.template.to_evoked()
    if analysis.baseline_regression is not None:
        template.baseline = None
    written = places_of(template.ch_names, recording.channels)
    # A study estimates every channel, so that a later measure can take any.
    wanted = np.flatnonzero(recording.channels.types != "stim")
    if not analysis.is_study:
        regions = [
            name_region(m.channels, recording.channels, only_good=False) for m in analysis.measures
        ]
        wanted = np.unique(np.concatenate([written, *(r.channels for r in regions if r)]))
    needs_errors = analysis.bootstraps > 0 and (task.keeps_fit or bool(analysis.measures))
    with_deviations = needs_errors and estimator.has_pseudo_trials
    result = estimate(recording, conditions, estimator, wanted, with_deviations=with_deviations)

    waveforms = result.waveforms[:, np.searchsorted(wanted, written)]
    notes = [*recording.notes, *selection.notes, *(flag.text for flag in result.flags)]
    if spoiled := [
        n for n, w in zip(conditions.names, waveforms, strict=True) if not np.isfinite(w).all()
    ]:
        notes.append(f"the trials hold NaN or infinity, and so do the averages of {spoiled}.")
    if renamed := ascii_names(template.ch_names):
        spellings = ", ".join(f"{name} is {spelled}" for name, spelled in renamed.items())
        notes.append(f"FIF files take channel names in ASCII only, so there {spellings}.")
    noise_unit, noises = _trial_noise(recording, conditions.rows)
    averages = SubjectAverages(
        survey=Survey.of(prepared),
        template=prepared.template,
        channels=recording.channels.take(written),
        units=_units(recording, written, [channel["unit"] for channel in template.info["chs"]]),
        names=conditions.names,
        waveforms=waveforms,
        quality=_quality(selection, result, noises),
        noise_unit=noise_unit,
        tags=selection.tags,
        description=result.description,
        chosen=result.chosen,
        restored=result.restored,
        n_unfitted=result.n_unfitted,
        was_continuous=prepared.was_continuous,
        notes=tuple(notes),
    )
    if analysis.is_study:
        result = _in_single_precision(result)
    if with_deviations or not needs_errors:  # the trials are needed only for refits
        recording = replace(recording, trials=np.empty((0, *recording.trials.shape[1:])))
    return averages, Fit(replace(recording, table={}, events={}), conditions, result)


def _in_single_precision(result: Estimate) -> Estimate:
    """Halve what the cache holds. A first run takes the same numbers as a rerun will."""
    if result.deviations is None:
        return result
    with np.errstate(invalid="ignore"):
        arrays = tuple(
            own if own.dtype == np.float32 else (own - own.mean(axis=0)).astype(np.float32)
            for own in result.deviations.by_condition
        )
    return replace(result, deviations=replace(result.deviations, by_condition=arrays))


def _trial_noise(recording: Recording, rows: Sequence[Array]) -> tuple[str, list[float]]:
    """The unit and, for each condition, the median trial's SD on the commonest type of channel."""
    good, types = recording.channels.good, recording.channels.types
    if recording.trial_power is None or not len(good):
        return "", [math.nan] * len(rows)
    kinds, counts = np.unique(types[good], return_counts=True)
    kind = "eeg" if "eeg" in kinds else kinds[counts.argmax()]
    unit, scale = customary_unit(kind)
    variances = recording.trial_power.variances[good[types[good] == kind]].mean(axis=0)
    return unit, [scale * math.sqrt(np.median(variances[own])) for own in rows]


def _units(recording: Recording, channels: Array, fif_units: Sequence[int]) -> tuple[str, ...]:
    """Channels can be averaged over people only where these agree."""
    types = recording.channels.types[channels]
    units = [f"{kind} in FIF unit {int(unit)}" for kind, unit in zip(types, fif_units, strict=True)]
    eeg = channels[types == "eeg"]
    trial_power = recording.trial_power
    if trial_power and len(eeg) and np.median(trial_power.variances[eeg]) > _LARGEST_EEG**2:
        units = [NOT_VOLTS if t == "eeg" else unit for t, unit in zip(types, units, strict=True)]
    return tuple(units)


def _quality(selection: Selection, result: Estimate, noises: Sequence[float]) -> dict[str, Quality]:
    place = {name: index for index, name in enumerate(selection.conditions.names)}
    quality = {}
    for name, n_found in selection.n_found.items():
        if (index := place.get(name)) is None:
            flag = "all trials were rejected" if n_found else "no trials"
            quality[name] = Quality(n_found, 0, 0.0, math.nan, "", flag)
            continue
        n_used, effective = int(result.counts[index]), float(result.effective_trials[index])
        flags = [f.code for f in result.flags if f.conditions is None or index in f.conditions]
        if n_used < FEW_TRIALS:
            flags.append(f"few trials ({n_used})")
        if min(n_used, effective) < _MOSTLY_NOISE * n_found:
            flags.append("artifacts cost over half the trials")
        flag = "; ".join(filter(None, flags))
        quality[name] = Quality(
            n_found, n_used, effective, noises[index], result.methods[index], flag
        )
    return quality
