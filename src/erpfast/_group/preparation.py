"""From one subject's files to one Recording: read, crop, reference, baseline, and join the runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._core.constraints import baseline_samples, is_baselined
from .._core.errors import one_line
from .._core.flags import collecting_flags, warn
from .._core.recording import Recording
from .._core.trial_power import TrialPower
from .._core.types import Array, Window
from .._mne.from_mne import load_epochs, read_channels, read_constraints, to_recording
from .._mne.picks import empty_evoked, find_channel
from .._read import read_file
from .plan import Analysis, Preparation, Run, Subject
from .stored_evoked import StoredEvoked

if TYPE_CHECKING:
    import mne

_MOSTLY = 0.5  # a channel that is NaN in more of the trials is bad, and costs no trials
_VOLTS_PER_MICROVOLT = 1e-6


@dataclass(frozen=True)
class Prepared:
    recording: Recording
    template: StoredEvoked  # of the data channels
    is_usable: Array  # which trials are not rejected
    was_continuous: bool
    unknown_channels: tuple[str, ...]  # of the reference. The recording is then as it was read.


def prepare(subject: Subject, analysis: Analysis) -> Prepared:
    runs, notes, was_continuous = _read(subject, analysis)
    unknown: tuple[str, ...] = ()
    preparation = analysis.preparation
    with collecting_flags() as more_notes:
        if preparation is not None:
            if preparation.window is not None:
                for epochs in runs:
                    _crop(epochs, preparation.window)
            _make_alike(runs)
            if isinstance(preparation.reference, tuple):
                names = runs[0].ch_names
                unknown = tuple(n for n in preparation.reference if not find_channel(n, names))
            for epochs in runs:
                if not unknown:
                    _set_reference(epochs, preparation)
                _subtract_baseline(epochs, preparation.baseline)
        recording = _with_run_names(to_recording(*runs), runs, subject.runs)
        is_usable = _find_usable(recording, preparation)
    recording = replace(recording, notes=(*notes, *map(str, more_notes)))
    template = StoredEvoked(empty_evoked(runs[0], recording.channels, None))
    return Prepared(recording, template, is_usable, was_continuous, unknown)


def _read(subject: Subject, analysis: Analysis) -> tuple[list[mne.BaseEpochs], list[str], bool]:
    """Return epochs that may be changed, the readers' notes, and whether any had to be cut."""
    if subject.epochs is not None:
        return [load_epochs(subject.epochs.copy())[0]], [], False
    runs, notes, was_continuous = [], [], False
    for run in subject.runs:
        reading = read_file(run.path, analysis.reading)
        runs.append(reading.epochs)
        was_continuous |= reading.was_continuous
        prefix = f"{run.path.name}: " if len(subject.runs) > 1 else ""
        notes += [prefix + one_line(note) for note in reading.notes]
    return runs, notes, was_continuous


def _crop(epochs: mne.BaseEpochs, window: Window) -> None:
    first, last = epochs.times[[0, -1]]
    reach = 1.001 / epochs.info["sfreq"]  # one sample, and rounding
    if window[0] < first - reach or window[1] > last + reach:
        raise ValueError(
            f"[epochs] window = {list(window)} reaches beyond its epochs, which run from "
            f"{first:.4g} to {last:.4g}. Times are in seconds."
        )
    epochs.crop(max(window[0], first), min(window[1], last))


def _make_alike(runs: Sequence[mne.BaseEpochs]) -> None:
    """Give the runs the channels that all have, in one order. What is bad in one is bad in all."""
    first = runs[0]
    for epochs in runs[1:]:
        slack = 0.01 / first.info["sfreq"]
        if len(epochs.times) != len(first.times) or abs(epochs.times - first.times).max() > slack:
            raise ValueError(
                "its runs differ in their times or sampling rate, so they cannot be joined. "
                "Set [epochs] window, or resample them alike."
            )
        spelled = {name: find_channel(name, first.ch_names) or name for name in epochs.ch_names}
        epochs.rename_channels(spelled)
    kinds = [set(zip(run.ch_names, run.get_channel_types(), strict=True)) for run in runs]
    shared = {name for name, _ in set.intersection(*kinds)}
    if not shared:
        raise ValueError("its runs share no channel, so they cannot be joined.")
    if lacking := sorted({name for name, _ in set.union(*kinds)} - shared):
        warn(
            "study", f"some of its runs lack the channels {', '.join(lacking)}, which are left out."
        )
    names = [name for name in first.ch_names if name in shared]
    for epochs in runs:
        if epochs.ch_names != names:
            epochs.reorder_channels(names)

    is_finite = np.hstack([TrialPower.of(run.get_data(copy=False)).is_finite for run in runs])
    marked = {name for run in runs for name in run.info["bads"]}
    mostly_nan = [n for n, ok in zip(names, is_finite.mean(axis=1), strict=True) if ok < _MOSTLY]
    if unmarked := [name for name in mostly_nan if name not in marked]:
        warn(
            "study", f"the channels {', '.join(unmarked)} are NaN in most trials, and count as bad."
        )
    for epochs in runs:
        epochs.info["bads"] = [name for name in names if name in marked or name in unmarked]


def _set_reference(epochs: mne.BaseEpochs, preparation: Preparation) -> None:
    if preparation.reference is None:
        return
    if preparation.reference == "average":
        held = read_constraints(epochs, epochs.get_data(copy=False), read_channels(epochs.info))
        if "average reference" not in held.names:
            epochs.set_eeg_reference("average")
        return
    names = [find_channel(name, epochs.ch_names) for name in preparation.reference]
    if bad := [name for name in names if name in epochs.info["bads"]]:
        raise ValueError(f"its reference channels {bad} are marked as bad.")
    epochs.set_eeg_reference(names)


def _subtract_baseline(epochs: mne.BaseEpochs, baseline: Window | bool) -> None:
    times, sfreq = epochs.times, epochs.info["sfreq"]
    if baseline is False or (baseline is True and times[0] >= 0):
        return
    window = (times[0], min(0, times[-1])) if baseline is True else baseline
    samples = baseline_samples(times, sfreq, window)
    if not len(samples):
        raise ValueError(
            f"[epochs] baseline = {list(window)} is not within its epochs, which run from "
            f"{times[0]:.4g} to {times[-1]:.4g}. Times are in seconds."
        )
    edges = float(times[samples[0]]), float(times[samples[-1]])
    good = read_channels(epochs.info).good
    if is_baselined(epochs.get_data(copy=False), good, samples):
        epochs.baseline = edges
    else:
        epochs.apply_baseline(edges)


def _with_run_names(
    recording: Recording, epochs: Sequence[mne.BaseEpochs], runs: Sequence[Run]
) -> Recording:
    """Add the column "run", unless the file has its own."""
    if "run" in recording.table and not any(run.name for run in runs):
        return recording
    names = [run.name or str(index) for index, run in enumerate(runs, 1)] or ["1"]
    column = np.repeat(np.array(names, object), [len(own) for own in epochs])
    return replace(recording, table={**recording.table, "run": column})


def _find_usable(recording: Recording, preparation: Preparation | None) -> Array:
    if preparation is None:
        return np.ones(len(recording.trials), bool)
    assert recording.trial_power is not None
    good = recording.channels.good
    is_usable = np.asarray(recording.trial_power.is_finite[good].all(axis=0))
    if not is_usable.all():
        warn(
            "study", f"{(~is_usable).sum()} of {len(is_usable)} trials hold NaN, and are left out."
        )
    if preparation.reject is not None:
        eeg = good[recording.channels.types[good] == "eeg"]
        if not len(eeg):
            raise ValueError("[epochs] reject is a limit on EEG, and it has no good EEG channel.")
        spans = np.ptp(recording.trials, axis=2)[:, eeg].max(axis=1)
        is_usable &= spans <= preparation.reject * _VOLTS_PER_MICROVOLT
    return is_usable
