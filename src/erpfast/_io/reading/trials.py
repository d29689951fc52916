"""The table with a row for each trial."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.types import Array

if TYPE_CHECKING:
    import mne


def trial_table(epochs: mne.BaseEpochs) -> dict[str, Array]:
    """Each trial's event, its neighbours, and the columns of the metadata."""
    names = {code: name for name, code in epochs.event_id.items()}
    n_trials = len(epochs.events)
    table = {
        "event": np.array([names[code] for code in epochs.events[:, 2]], dtype=object),
        "previous_event": np.full(n_trials, "", dtype=object),
        "next_event": np.full(n_trials, "", dtype=object),
        "next_delay": np.full(n_trials, np.nan),
    }
    if epochs.metadata is not None:
        for name, column in epochs.metadata.items():
            if name != "event":
                table[str(name)] = column.to_numpy()
    return table
