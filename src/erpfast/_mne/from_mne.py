"""The one place where Epochs are taken apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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


def to_recording(*runs: mne.BaseEpochs, notes: Sequence[str] = ()) -> Recording:
    """Join loaded Epochs that have the same channels and times. One run is not copied."""
    first = runs[0]
    arrays = [run.get_data(copy=False) for run in runs]
    trials = arrays[0] if len(runs) == 1 else np.concatenate(arrays)
    channels = read_channels(first.info)
    sfreq = float(first.info["sfreq"])
    constraints = read_constraints(first, trials, channels)
    table, events = _join_tables(runs), _trials_by_event(runs)
    return Recording(trials, channels, first.times, sfreq, table, events, constraints, tuple(notes))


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
    directions = list(_stated_directions(data.info, channels))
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


def _trials_by_event(runs: Sequence[mne.BaseEpochs]) -> dict[str, Array]:
    parts: dict[str, list[Array]] = {}
    start = 0
    for run in runs:
        codes, places = np.unique(run.events[:, 2], return_inverse=True)
        rows = dict(zip(codes.tolist(), rows_by_code(places, len(codes)), strict=True))
        for name, code in run.event_id.items():
            parts.setdefault(str(name), []).append(start + rows.get(code, np.empty(0, int)))
        start += len(run)
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def _join_tables(runs: Sequence[mne.BaseEpochs]) -> dict[str, Array]:
    tables = [trial_table(run) for run in runs]
    if len(tables) == 1:
        return tables[0]
    import pandas

    joined = pandas.concat(map(pandas.DataFrame, tables))
    return {name: column.to_numpy() for name, column in joined.items()}
