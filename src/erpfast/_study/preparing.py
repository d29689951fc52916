"""From one person's opened runs to their cleaned trials."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from .._clean.continuous import ABSENT, default_band, filter_signal, load_signal
from .._clean.cutting import cut, report_left_out
from .._clean.flat import may_be_flat
from .._clean.missing import good_brain_channels, mark_missing_channels
from .._clean.reference import apply_projectors, set_reference
from .._clean.resampling import resample_epochs, times_within
from .._clean.stretches import Stretches
from .._clean.to_epochs import with_band
from .._core.constraints import baseline_samples
from .._core.flags import Flag, collecting_flags, raise_flags, warn
from .._core.recording import Recording
from .._core.types import Array, Band, Window
from .._core.units import check_volts
from .._estimate.scoring import window_samples
from .._mne.from_mne import holding_constraints, read_channels, trials_by_event
from .._mne.info import anonymous_info, changed_info
from .._mne.trial_table import trial_table
from .._read.runs import Continuous, Epoched
from .baseline import choose_baseline, file_baseline, levels_at_event, subtract_baseline
from .channels import Arrangement, arrange_channels, check_head_positions, info_of
from .cleaning import (
    Cleaned,
    Cleaning,
    EyeRecord,
    clean_runs,
    mark_flat_channels,
    name_bad_channels,
)
from .columns import join_tables
from .inventory import Alignment, same_rate
from .past import Before, bin_edges, look_before
from .plan import Subject
from .runs import OpenedRuns, in_run, run_names
from .settings import Settings

_FINGERPRINT_SAMPLES = 256


@dataclass(frozen=True, kw_only=True)
class History:
    """What the files record of earlier steps, and what was done here. For the methods text."""

    was_continuous: bool
    recorded_rate: float
    recorded_band: tuple[float, float]  # as the file states it, in Hz
    was_referenced: bool  # whether the file says that its reference had been changed
    online_reference: str | None
    projectors: tuple[str, ...]  # the kinds that were applied, here or earlier
    dropped_earlier: Mapping[str, int]  # trials that the files no longer hold, by reason
    not_cut: Mapping[str, int]  # events that gave no trial, by reason
    band: Band  # applied here
    baseline: Window | None  # subtracted here
    fingerprints: tuple[str, ...]  # of each run's samples


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """It holds nothing that tells who the person is, so that the cache may keep it."""

    recording: Recording
    info: mne.Info
    lacks_column: Mapping[str, Array]  # for the columns that some run lacks, which trials do
    origins: Array  # the same number for trials that were cut at the same sample
    eyes: Array  # (trials, 2): whether each has a blink, and its sideways eye movement in µV
    history: History
    cleaning: Cleaning
    flags: tuple[Flag, ...]


class _Piece(NamedTuple):
    """One run's trials."""

    trials: Array
    table: pd.DataFrame
    events: Mapping[str, Array]
    samples: Array
    eyes: Array


class _Trials(NamedTuple):
    pieces: list[_Piece]
    times: Array
    info: mne.Info
    cleaning: Cleaning
    baseline: Window | None  # which is still to be subtracted, or has been if outside the times
    stated_baseline: Window | None = None
    band: Band = (None, None)
    left_out: Sequence[str] = ()  # a reason for each trial
    before: Before | None = None


def prepare(
    subject: Subject, opened: OpenedRuns, settings: Settings, alignment: Alignment
) -> Prepared:
    """Arrange the channels, filter, clean, cut, re-reference and subtract the baseline."""
    runs = opened.runs
    continuous = [run for run in runs if isinstance(run, Continuous)]
    epoched = [run for run in runs if isinstance(run, Epoched)]
    if continuous and epoched:
        raise ValueError("some of its runs are continuous and others epochs. Give one kind.")
    with collecting_flags() as flags:
        raise_flags(opened.flags)
        check_head_positions([info_of(run) for run in runs])
        arranged = arrange_channels(runs, settings, subject.bad_channels)
        if alignment.deleted_channels:
            arranged = arranged.with_zeros(alignment.deleted_channels, are_bad=True)
        if continuous:
            fingerprints = [_fingerprint(_middle_of(run)) for run in continuous]
            found = _from_continuous(subject, continuous, arranged, settings, alignment)
        else:
            loaded = [run.load() for run in epoched]
            fingerprints = [_fingerprint(run.get_data(copy=False)[-1]) for run in loaded]
            found = _from_epochs(loaded, arranged, settings, alignment)
        if len(set(fingerprints)) < len(runs):
            warn("runs repeat", "two of its runs hold the same data, so their trials count twice.")

        pieces, times, info = found.pieces, found.times, found.info
        trials = np.concatenate([p.trials for p in pieces]) if pieces[1:] else pieces[0].trials
        arrays = [trials, *(found.before.arrays if found.before else ())]
        if continuous or any(len(info_of(run)["projs"]) < len(info["projs"]) for run in runs):
            info = apply_projectors(arrays, info, found.cleaning.interpolated)
        if settings.epochs.reference is not None:
            info = set_reference(arrays, info, settings.epochs.reference)
        window = found.baseline or found.stated_baseline
        baseline = baseline_samples(times, info["sfreq"], window) if window else np.empty(0, int)
        if found.baseline and (len(baseline) or found.baseline != found.stated_baseline):
            subtract_baseline(trials, times, info["sfreq"], found.baseline)
            if found.before:
                subtract_baseline(found.before.made_up.epochs, times, info["sfreq"], found.baseline)

        table, lacks_column = join_tables(
            [piece.table for piece in pieces],
            run_names(subject),
            settings.columns_used,
            sets_run=any(file.name for file in subject.files),
        )
        channels = read_channels(info)
        constraints = holding_constraints(info, trials, channels, baseline)
        events = _join_events(pieces)
        past = found.before.as_past(channels.types) if found.before else None
        recording = Recording(
            trials, channels, times, info["sfreq"], table, events, constraints, past
        )
        check_volts(recording, 'State their unit under [data], as in unit = "uV".')

    first = info_of(runs[0])
    reasons = Counter(found.left_out)
    history = History(
        was_continuous=bool(continuous),
        recorded_rate=first["sfreq"],
        recorded_band=(first["highpass"], first["lowpass"]),
        was_referenced=bool(first["custom_ref_applied"]),
        online_reference=arranged.online_reference,
        projectors=constraints.spatial_names,
        dropped_earlier={} if continuous else dict(reasons),
        not_cut=dict(reasons) if continuous else {},
        band=found.band,
        baseline=found.baseline,
        fingerprints=tuple(fingerprints),
    )
    return Prepared(
        recording=recording,
        info=anonymous_info(info),
        lacks_column=lacks_column,
        origins=np.concatenate([p.samples * len(pieces) + i for i, p in enumerate(pieces)]),
        eyes=np.concatenate([piece.eyes for piece in pieces]),
        history=history,
        cleaning=found.cleaning,
        flags=tuple(flags),
    )


def study_band(settings: Settings) -> Band:
    """The filter for continuous data."""
    band, window = settings.epochs.band, settings.epochs.window
    if band is None and window is not None:
        return default_band(window[1] - window[0])
    return band or (None, None)


def _from_continuous(
    subject: Subject,
    runs: Sequence[Continuous],
    arranged: Arrangement,
    settings: Settings,
    alignment: Alignment,
) -> _Trials:
    window, band, anchor = (
        settings.epochs.window,
        study_band(settings),
        settings.epochs.baseline_event,
    )
    assert window is not None  # or the runs would not have opened
    signals = []
    for index, (run, rows) in enumerate(zip(runs, arranged.rows, strict=True)):
        with in_run(subject, index):
            signals.append(load_signal(run, rows, rate=alignment.rate, low_pass=band[1]))
    sfreq = signals[0].sfreq
    if not all(same_rate(signal.sfreq, sfreq) for signal in signals):
        raise ValueError(
            "its runs differ in their sampling rate. Remove rate = false from [clean]."
        )
    info = with_band(changed_info(arranged.info, sfreq=sfreq), band)
    stretches = [signal.as_stretches() for signal in signals]
    info, flat = mark_flat_channels(stretches, info, arranged, settings)
    edges = bin_edges(settings, band)
    unfiltered = [] if edges is None else [signal.data.copy() for signal in signals]
    for index, (signal, rows) in enumerate(zip(signals, arranged.rows, strict=True)):
        with in_run(subject, index):
            filter_signal(signal, band, np.flatnonzero(rows != ABSENT))
    info = mark_missing_channels([signal.data for signal in signals], info)
    cleaned = clean_runs(stretches, info, name_bad_channels(info, arranged, flat), settings)
    info = cleaned.info

    pieces, needed = [], good_brain_channels(info)
    left_out: list[str] = []
    for index, signal in enumerate(signals):
        run = signal.run
        with in_run(subject, index):
            trials, times, rows, lost = cut(signal, window, np.flatnonzero(run.is_wanted), needed)
            baseline = choose_baseline(settings, times, None)
            if anchor is not None and baseline is not None:
                whole_names = alignment.whole_names
                trials -= levels_at_event(signal, rows, anchor, baseline, needed, whole_names)
        table = run.events.iloc[rows]
        names, wanted = table["event"].to_numpy(), set(run.events["event"][run.is_wanted])
        events = {name: np.flatnonzero(names == name) for name in run.event_id if name in wanted}
        starts = signal.positions(run.samples[rows]) + times[0] * sfreq
        eyes = cleaned.eyes[index].by_trial(starts, times, sfreq, are_epochs=False)
        pieces.append(_Piece(trials, table, events, run.samples[rows], eyes))
        left_out += lost.values()
    events = _join_events(pieces)
    report_left_out(left_out, events, (name for name, rows in events.items() if len(rows)))
    found = _Trials(
        pieces, times, info, cleaned.record, None if anchor else baseline, None, band, left_out
    )
    if edges is None:
        return found
    for index, (signal, data) in enumerate(zip(signals, unfiltered, strict=True)):
        if cleaned.repair is not None:
            cleaned.repair.apply(replace(signal, data=data).as_stretches(), index)
    positions = [s.positions(piece.samples) for s, piece in zip(signals, pieces, strict=True)]
    before = look_before(signals, unfiltered, positions, times, edges, needed)
    regression = settings.estimate.baseline_regression
    return found._replace(
        before=before, baseline=regression if isinstance(regression, tuple) else baseline
    )


def _from_epochs(
    loaded: Sequence[mne.BaseEpochs],
    arranged: Arrangement,
    settings: Settings,
    alignment: Alignment,
) -> _Trials:
    if any(settings.epochs.band or ()):
        warn("epochs already", "it holds epochs already, so the band was not applied.")
    if settings.epochs.baseline_event is not None:
        raise ValueError("[epochs] baseline_event needs a continuous recording, and it has epochs.")
    stated = file_baseline(loaded[0], read_channels(loaded[0].info).good)
    arrays, axes = [], []
    for epochs, rows in zip(loaded, arranged.rows, strict=True):
        trials, times = _at_the_studys_rate(_take_rows(epochs, rows), epochs, alignment)
        arrays.append(trials)
        axes.append(times)
    sfreq, info = alignment.rate or arranged.info["sfreq"], arranged.info
    if sfreq != info["sfreq"]:
        info = with_band(changed_info(info, sfreq=sfreq), (None, None))
    cleaned = _clean_epochs(arrays, loaded, info, arranged, settings)
    info, pieces = cleaned.info, []
    for index, (epochs, trials, times) in enumerate(zip(loaded, arrays, axes, strict=True)):
        starts = len(times) * np.arange(len(trials))
        if settings.epochs.window is not None:
            try:
                kept = window_samples(settings.epochs.window, times, sfreq)
            except ValueError as error:
                raise ValueError(f"[epochs] {error}") from None
            if stated and choose_baseline(settings, times, stated) == stated:
                subtract_baseline(trials, times, sfreq, stated)  # while its samples are there
            trials, times = np.ascontiguousarray(trials[..., kept[0] : kept[-1] + 1]), times[kept]
            starts, axes[index] = starts + kept[0], times
        table, events = pd.DataFrame(trial_table(epochs)), trials_by_event(epochs)
        eyes = cleaned.eyes[index].by_trial(starts, times, sfreq, are_epochs=True)
        pieces.append(_Piece(trials, table, events, np.arange(len(trials)), eyes))
    if any(len(t) != len(times) or np.abs(t - times).max() > 0.01 / sfreq for t in axes):
        raise ValueError(
            "its runs differ in their times or sampling rate, so they cannot be joined. "
            "Set [epochs] window, or resample them alike."
        )
    logs = (reasons for epochs in loaded for reasons in epochs.drop_log)
    dropped = [_kind_of_drop(reasons, info) for reasons in logs if set(reasons) - {"IGNORED"}]
    baseline = choose_baseline(settings, times, stated)
    return _Trials(pieces, times, info, cleaned.record, baseline, stated, left_out=dropped)


def _at_the_studys_rate(
    trials: Array, epochs: mne.BaseEpochs, alignment: Alignment
) -> tuple[Array, Array]:
    """The trials and their times: as many of the study's as these epochs cover."""
    sfreq, old = epochs.info["sfreq"], epochs.times
    if alignment.rate is None or alignment.times is None or same_rate(sfreq, alignment.rate):
        return trials, old
    times = times_within(alignment.times, old, sfreq)
    return resample_epochs(trials, old, times), times


def _clean_epochs(
    arrays: Sequence[Array],
    loaded: Sequence[mne.BaseEpochs],
    info: mne.Info,
    arranged: Arrangement,
    settings: Settings,
) -> Cleaned:
    """In place."""
    steps, runs = settings.clean, []
    if (
        steps.bad_channels
        or steps.eyes
        or (steps.flat and any(may_be_flat(a, info["sfreq"]) for a in arrays))
    ):
        runs = [
            Stretches.from_epochs(a, e.events[:, 2]) for a, e in zip(arrays, loaded, strict=True)
        ]
    info, flat = mark_flat_channels(runs, info, arranged, settings)
    info = mark_missing_channels([run.trials for run in runs] or arrays, info)
    cleaned = clean_runs(runs, info, name_bad_channels(info, arranged, flat), settings)
    for trials, run in zip(arrays, runs, strict=False):
        trials[:] = run.trials
    return cleaned._replace(eyes=cleaned.eyes or [EyeRecord()] * len(arrays))


def _take_rows(epochs: mne.BaseEpochs, rows: Array) -> Array:
    trials = epochs.get_data(copy=False)
    if np.array_equal(rows, np.arange(trials.shape[1])):
        return trials
    taken = trials.take(rows, axis=1)
    taken[:, rows == ABSENT] = 0
    return taken


def _kind_of_drop(reasons: Sequence[str], info: mne.Info) -> str:
    """MNE lists the channels that were over a limit. Other reasons are the user's own words."""
    if reasons[0] in info.ch_names:
        return "an amplitude limit"
    if reasons[0] in ("NO_DATA", "TOO_SHORT"):
        return "missing data"
    return "marked stretches" if reasons[0].lower().startswith("bad") else "other reasons"


def _join_events(pieces: Sequence[_Piece]) -> dict[str, Array]:
    events: dict[str, Array] = {}
    n_before = 0
    for piece in pieces:
        for name, rows in piece.events.items():
            events[name] = np.r_[events.get(name, rows[:0]), rows + n_before]
        n_before += len(piece.trials)
    return events


def _middle_of(run: Continuous) -> Array:
    return run.read(run.n_times // 2, min(run.n_times, run.n_times // 2 + _FINGERPRINT_SAMPLES))


def _fingerprint(samples: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(samples).tobytes()).hexdigest()
