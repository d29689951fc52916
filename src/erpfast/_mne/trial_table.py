"""The table with a row for each trial, which conditions are chosen from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.types import Array

if TYPE_CHECKING:
    import mne
    import pandas as pd


def trial_table(epochs: mne.BaseEpochs) -> dict[str, Array]:
    """Each trial's event and its neighbours, and then the columns of the metadata.

    Where the metadata does not give the neighbours, they are the neighbouring epochs, unless an
    event between the two was dropped. Text is in arrays of objects, and what is missing is NaN.
    """
    names = event_names(epochs)
    # Epochs remember their places among the events that they were cut from, in any order.
    places, first_rows, rows = np.unique(epochs.selection, return_index=True, return_inverse=True)
    stretches = places - np.arange(len(places))
    neighbours = find_neighbours(names[first_rows], _onsets(epochs, first_rows, places), stretches)
    table = {"event": names} | {key: column[rows] for key, column in neighbours.items()}

    for key, column in epochs.metadata.items() if epochs.metadata is not None else ():
        if key in ("previous_event", "next_event"):
            table[key] = column.astype(object).where(column.notna(), "").to_numpy(copy=True)
        elif key != "event":
            table[str(key)] = _as_array(column)
    return table


def event_names(epochs: mne.BaseEpochs) -> Array:
    names = {code: str(name) for name, code in reversed(epochs.event_id.items())}
    return np.array([names.get(code, str(code)) for code in epochs.events[:, 2].tolist()], object)


def find_neighbours(names: Array, onsets: Array, stretches: Array) -> dict[str, Array]:
    """The columns for events in order. Events in different stretches are not neighbours."""
    previous = np.full(len(names), "", object)
    following = np.full(len(names), "", object)
    delays = np.full(len(names), np.nan)
    steps = np.diff(onsets)
    pairs = np.flatnonzero((stretches[1:] == stretches[:-1]) & ~(steps < 0))
    previous[pairs + 1] = names[pairs]
    following[pairs] = names[pairs + 1]
    delays[pairs] = steps[pairs]
    return {"previous_event": previous, "next_event": following, "next_delay": delays}


def _onsets(epochs: mne.BaseEpochs, rows: Array, places: Array) -> Array:
    """In seconds, or NaN if the events' samples only count the epochs, or their rate is lost."""
    samples = epochs.events[rows, 0]
    steps = np.diff(samples) / np.diff(places)
    is_count = (steps == 1).all() or (steps == len(epochs.times)).all()
    # Events keep the rate of the recording when epochs are resampled. MNE has no public name for
    # that rate, nor for the fact that an old file does not hold it.
    if is_count or getattr(epochs, "_unsafe_annot_add", False):
        return np.full(len(rows), np.nan)
    return samples / np.asarray(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])).item()


def _as_array(column: pd.Series) -> Array:
    """Without pandas' own missing value, which is neither equal nor unequal to anything."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(copy=True)
    return column.astype(object).where(column.notna(), np.nan).infer_objects().to_numpy(copy=True)
