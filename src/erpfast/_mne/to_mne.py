"""The one place where Evokeds and Epochs are put together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._core.types import Array

if TYPE_CHECKING:
    import mne


def to_evoked(
    template: mne.Evoked, waveform: Array, name: str | None, n_trials: int, description: str
) -> mne.Evoked:
    """A copy of the template that holds the waveform. With no name, it keeps the template's."""
    evoked = template.copy()
    evoked.data = waveform
    evoked.nave = int(n_trials)
    if name is not None:
        evoked.comment = name
    _describe(evoked.info, description)
    return evoked


def to_epochs(template: mne.BaseEpochs, trials: Array, description: str) -> mne.BaseEpochs:
    """A copy of the loaded template that holds these trials, of the same shape."""
    epochs = template.copy()
    epochs.get_data(copy=False)[:] = trials
    _describe(epochs.info, description)
    return epochs


def _describe(info: mne.Info, description: str) -> None:
    info["description"] = "; ".join(filter(None, [info["description"], description]))
