"""From a file to MNE's Epochs, with no step but the filter."""

import os
from dataclasses import replace

import mne
import numpy as np

from .._core.flags import collecting_flags, raise_flags, warn
from .._core.types import Array, Band, Window
from .._mne.from_mne import read_channels
from .._mne.info import changed_info
from .._mne.quiet import quiet_mne
from .._read.file import read_file
from .._read.options import ReadOptions
from .._read.runs import Continuous
from .continuous import filter_signal, load_signal
from .cutting import Cut, check_can_be_cut, cut, report_left_out
from .missing import good_brain_channels, mark_missing_channels
from .reference import apply_projectors

_ALSO_FILTERED = ("eog", "ecg", "emg", "bio", "ref_meg")  # beside the data channels


def read_as_epochs(
    path: str | os.PathLike[str], options: ReadOptions, band: Band | None
) -> mne.BaseEpochs:
    with collecting_flags() as flags, quiet_mne():
        run = read_file(path, options)
        if isinstance(run, Continuous):
            try:
                epochs = _cut_run(run, check_can_be_cut(run, options.window), band or (None, None))
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
        else:
            epochs = run.load()
            if (options.window is not None and not run.is_cut_to_window) or band is not None:
                warn(
                    "epochs already",
                    "it holds epochs already, so the window and band were not applied.",
                )
    raise_flags(replace(flag, place=str(path)) for flag in flags)
    return epochs


def with_band(info: mne.Info, band: Band) -> mne.Info:
    """The Info of data that have been filtered."""
    low, high = band
    return changed_info(
        info,
        highpass=max(info["highpass"], low or 0),
        lowpass=min(info["lowpass"], high or np.inf, info["sfreq"] / 2),
    )


def filtered_channels(info: mne.Info) -> Array:
    channels = read_channels(info)
    return np.flatnonzero(channels.is_data | np.isin(channels.types, _ALSO_FILTERED))


def _cut_run(run: Continuous, window: Window, band: Band) -> mne.BaseEpochs:
    signal = load_signal(run, np.arange(run.info["nchan"]))
    filter_signal(signal, band, filtered_channels(run.info))
    info = mark_missing_channels([signal.data], with_band(run.info, band))
    found = cut(signal, window, np.flatnonzero(run.is_wanted), good_brain_channels(info))
    names = run.events["event"]
    report_left_out(found.left_out.values(), names[run.is_wanted], names.iloc[found.rows])
    return _as_epochs(run, found, apply_projectors([found.trials], info))


def _as_epochs(run: Continuous, found: Cut, info: mne.Info) -> mne.BaseEpochs:
    wanted = np.flatnonzero(run.is_wanted).tolist()
    table = run.events.iloc[found.rows]
    codes = table["event"].map(run.event_id).to_numpy(int)
    samples = _made_distinct(run.samples[found.rows]) + run.first_sample
    present = set(table["event"])
    times = found.times
    epochs = mne.EpochsArray(
        found.trials,
        info,
        np.c_[samples, np.zeros_like(codes), codes],
        times[0],
        {name: code for name, code in run.event_id.items() if name in present},
        baseline=(None, min(0, times[-1])) if times[0] < 0 else None,
        proj=False,
        metadata=table.drop(columns="event"),
        selection=np.searchsorted(wanted, found.rows),
        drop_log=tuple((found.left_out[row],) if row in found.left_out else () for row in wanted),
    )
    annotations = run.annotations
    onsets = annotations.onset + run.first_sample / info["sfreq"]
    return epochs.set_annotations(
        mne.Annotations(onsets, annotations.duration, annotations.description, info["meas_date"]),
        on_missing="ignore",
    )


def _made_distinct(samples: Array) -> Array:
    """MNE takes one event to a sample, so a second is listed a sample later than it was cut."""
    steps = np.arange(len(samples))
    return np.maximum.accumulate(samples - steps) + steps
