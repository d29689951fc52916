"""Match the channels of MNE objects with those that a denoiser was fitted to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._core.flags import warn
from .._core.labels import find_name
from .._core.optional import is_epochs, is_evoked
from .._core.recording import Channels
from .._core.types import Array, ArrayLike
from .._mne.from_mne import load_epochs, read_channels, read_constraints
from .._mne.picks import places_of

if TYPE_CHECKING:
    import mne

Other = TypeVar("Other")


def fitted_channels(channels: Channels, names: Sequence[str] | None, n_fitted: int) -> Array:
    """The recording's channels, in the order of the fit. Without names, its good channels."""
    if names is None:
        if n_fitted != len(channels.good) < len(channels):
            raise ValueError(
                f"denoiser was fitted to {n_fitted} channels, but only {len(channels.good)} of "
                f"these {len(channels)} are good data channels. Fit it to the Epochs, or to "
                "epochs.get_data('data'), which leaves out the rest, or pass it unfitted."
            )
        return channels.good
    spelled = {name: find_name(name, channels.names) for name in names}
    if missing := [name for name, own in spelled.items() if own is None]:
        raise ValueError(
            f"denoiser was fitted to channels that these data lack: {', '.join(missing)}. "
            "Fit it again without them."
        )
    places = places_of([own for own in spelled.values() if own], channels)
    if bad := [channels.names[place] for place in places if channels.bad[place]]:
        warn(
            "the denoiser uses bad channels",
            f"denoiser was fitted to channels that are marked as bad here: {', '.join(bad)}. "
            "It may spread their noise, so fit it again without them.",
        )
    if unseen := [channels.names[place] for place in np.setdiff1d(channels.good, places)]:
        warn(
            "channels not denoised",
            f"denoiser was not fitted to the channels {', '.join(unseen)}, and leaves them as is.",
        )
    return places


def channels_to_fit(
    epochs: mne.BaseEpochs, labels: ArrayLike | None
) -> tuple[Array, ArrayLike | None, list[str]]:
    """Return the good data channels' trials, the labels, and those channels' names."""
    loaded, labels = load_epochs(epochs, labels)
    channels = read_channels(loaded.info)
    if not len(channels.good):
        raise ValueError("X has no good channels to fit to. Check info['bads'].")
    names = [channels.names[place] for place in channels.good]
    return loaded.get_data(copy=False)[:, channels.good], labels, names


def values_by_name(data: Other, names: Sequence[str] | None, n_fitted: int) -> Array | Other:
    """The fitted channels of Epochs or an Evoked. Anything else is returned as it is."""
    if is_epochs(data):
        values = load_epochs(data)[0].get_data(copy=False)
    elif is_evoked(data):
        values = data.data
    else:
        return data
    return values.take(fitted_channels(read_channels(data.info), names, n_fitted), axis=-2)


def filter_by_name(
    data: mne.BaseEpochs | mne.Evoked,
    names: Sequence[str] | None,
    n_fitted: int,
    transform: Callable[[Array], Array],
) -> mne.BaseEpochs | mne.Evoked:
    """A filtered copy, with the baseline, reference and projectors that the data had."""
    result = data.copy()
    trials = result.load_data().get_data(copy=False) if is_epochs(result) else result.data[None]
    channels = read_channels(result.info)
    constraints = read_constraints(result, trials, channels)
    fitted = fitted_channels(channels, names, n_fitted)
    trials[:, fitted] = transform(trials[:, fitted])
    trials[:, fitted] = constraints.apply(trials, np.arange(len(channels)), fitted)
    return result
