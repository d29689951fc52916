"""The one place where Epochs are taken apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import check_trial_count
from .._core.constraints import Constraints, baseline_samples, find_constraints
from .._core.labels import rows_by_code
from .._core.optional import is_epochs
from .._core.recording import Channels, Recording
from .._core.types import Array, By
from .trial_table import trial_table

if TYPE_CHECKING:
    import mne


def load_epochs(epochs: object, by: By = None) -> tuple[mne.BaseEpochs, By]:
    """Return the epochs in memory, and ``by`` without the labels of those that loading drops."""
    if not is_epochs(epochs):
        raise TypeError(
            f"epochs must be mne.Epochs, for their times and channel names; got "
            f"{type(epochs).__name__}. Wrap an array in mne.EpochsArray."
        )
    # Loading drops bad epochs, which must not happen to the caller's object.
    loaded = epochs if epochs.preload else epochs.copy().load_data()
    if loaded is not epochs and np.shape(np.asarray(by, dtype=object)) == epochs.selection.shape:
        by = np.asarray(by, dtype=object)[np.isin(epochs.selection, loaded.selection)]
    check_trial_count(len(loaded), 1, "An average")
    return loaded, by


def to_recording(epochs: mne.BaseEpochs) -> Recording:
    """Of loaded Epochs, whose trials are not copied."""
    trials, channels = epochs.get_data(copy=False), read_channels(epochs.info)
    return Recording(
        trials,
        channels,
        epochs.times,
        float(epochs.info["sfreq"]),
        trial_table(epochs),
        trials_by_event(epochs),
        read_constraints(epochs, trials, channels),
    )


def read_channels(info: mne.Info) -> Channels:
    types = np.array(info.get_channel_types())
    try:
        data_types = info.get_channel_types(unique=True, only_data_chs=True)
    except ValueError:  # there are none
        data_types = []
    bad = np.isin(info["ch_names"], info["bads"])
    return Channels(tuple(info["ch_names"]), types, bad, np.isin(types, list(data_types)))


def read_constraints(
    data: mne.BaseEpochs | mne.Evoked, trials: Array, channels: Channels
) -> Constraints:
    baseline = np.empty(0, int)
    if data.baseline is not None:
        baseline = baseline_samples(data.times, data.info["sfreq"], data.baseline)
    return holding_constraints(data.info, trials, channels, baseline)


def holding_constraints(
    info: mne.Info, trials: Array, channels: Channels, baseline: Array
) -> Constraints:
    """Those of the baseline's samples, the projectors and an average reference that hold."""
    directions = list(_stated_directions(info, channels))
    return find_constraints(trials, channels.types, baseline, directions)


def _stated_directions(info: mne.Info, channels: Channels) -> Iterator[tuple[str, Array]]:
    # MNE does not record which reference was applied, so this one is always worth a check.
    yield "average reference", 1.0 * ((channels.types == "eeg") & ~channels.bad)
    for projector in info["projs"]:
        if projector["active"]:
            for row in projector["data"]["data"]:
                weights = dict(zip(projector["data"]["col_names"], row, strict=True))
                vector = np.array([weights.get(name, 0) for name in channels.names], float)
                vector[channels.bad] = 0
                is_uniform = len(set(vector[vector != 0])) == 1
                yield "average reference" if is_uniform else "SSP projection", vector


def trials_by_event(epochs: mne.BaseEpochs) -> dict[str, Array]:
    codes, places = np.unique(epochs.events[:, 2], return_inverse=True)
    rows = dict(zip(codes.tolist(), rows_by_code(places, len(codes)), strict=True))
    return {str(name): rows.get(code, np.empty(0, int)) for name, code in epochs.event_id.items()}
