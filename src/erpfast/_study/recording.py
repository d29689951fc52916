"""Trials with what the jobs need to know of them: conditions, channels, baseline and reference."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.arrays import as_numbers, check_trial_axes, check_trial_count, is_masked
from .._base.errors import NotFinite
from .._base.labels import encode_labels, is_missing
from .._base.notices import warn
from .._base.types import Array


class Recording:
    """A plain array, of which nothing is known but its values. The MNE adapter knows more."""

    times: Array | None = None
    baseline: slice | None = None

    def __init__(self, data: Any, by: Any, picks: Any) -> None:
        self.trials: Array = data if is_masked(data) else as_numbers(data, "data")
        check_trial_axes(self.trials.shape, "data")
        check_trial_count(len(self.trials), 1, "An average")
        if isinstance(by, str):
            raise ValueError(
                f"by={by!r} needs MNE Epochs. With an array, give one label per trial."
            )
        self.good = np.arange(self.trials.shape[1])  # the channels to fit on
        self.referenced = self.good[:0]  # channels that sum to zero
        self.baselined = self.good[:0]  # channels whose baseline is zero
        self.picks = self.good if picks is None else _check_picks(picks, self.good)
        self.conditions = group(by, len(self.trials))

    def channel_name(self, channel: int) -> str:
        return str(channel)

    def scales(self) -> Array:
        """Factors that bring the channels to one unit."""
        return np.ones(self.trials.shape[1])

    def wrap_average(self, waveform: Array, label: Any, description: str) -> Any:
        """Make a result of the input's kind from a waveform of the picked channels."""
        return waveform

    def wrap_trials(self, trials: Array, description: str) -> Any:
        """Make a result of the input's kind from trials of every channel."""
        return take(trials, self.picks)

    def restore(self, waveforms: Array, channels: Array, baseline: slice | None) -> None:
        """Put back, in place, the baseline and average reference that an estimator breaks."""
        self.restore_baseline(waveforms, channels, baseline)
        referenced = np.isin(channels, self.referenced)
        if referenced.any():
            common = waveforms[..., referenced, :].mean(axis=-2, keepdims=True)
            waveforms[..., referenced, :] -= np.where(np.isfinite(common), common, 0)

    def restore_baseline(self, waveforms: Array, channels: Array, baseline: slice | None) -> None:
        if baseline is not None:
            offsets = _finite_mean(waveforms[..., baseline])
            waveforms -= np.where(np.isin(channels, self.baselined)[:, None], offsets, 0)

    @contextmanager
    def locating_errors(self, rows: Array, channels: Array) -> Iterator[None]:
        """Have an error about a subset of the data name the trial and channel as the user would."""
        try:
            yield
        except NotFinite:
            part = ~np.isfinite(self.trials[rows][:, channels])
            if not part.any():
                raise
            trial, channel, sample = np.unravel_index(part.argmax(), part.shape)
            place = (rows[trial], self.channel_name(channels[channel]), sample)
            raise NotFinite.at(
                "data", self.trials[rows[trial], channels[channel], sample], place
            ) from None


def _finite_mean(rows: Array) -> Array:
    """So that a NaN spoils its own sample only."""
    finite = np.isfinite(rows)
    total = np.where(finite, rows, 0).sum(axis=-1, keepdims=True)
    return total / np.maximum(finite.sum(axis=-1, keepdims=True), 1)


def take(trials: Array, channels: Array) -> Array:
    """Select channels, without a copy if they are neighbours."""
    if (np.diff(channels) == 1).all():
        return trials[..., channels[0] : channels[-1] + 1, :]
    return trials.take(channels, axis=-2)


def group(by: Any, n_trials: int) -> dict[Any, Array]:
    """The trials of each condition."""
    if by is None:
        return {None: np.arange(n_trials)}
    values = np.asarray(by, dtype=object)
    if values.shape != (n_trials,):
        raise ValueError(
            f"by needs one label for each of {n_trials} trials; got shape {values.shape}."
        )
    rows = np.flatnonzero([not is_missing(value) for value in values])
    if not len(rows):
        raise ValueError("by has no labels: every one is None or NaN.")
    if len(rows) < n_trials:
        n_left = n_trials - len(rows)
        warn(f"{n_left} of {n_trials} trials have no label in by, and join no condition.")
    labels, codes = encode_labels(values[rows], len(rows), "by")
    return {label: rows[codes == code] for code, label in enumerate(labels)}


def _check_picks(picks: Any, channels: Array) -> Array:
    try:
        picked = np.atleast_1d(channels[picks if isinstance(picks, slice) else np.asarray(picks)])
    except IndexError:
        picked = channels[:0]
    if picked.ndim != 1 or not len(picked):
        raise ValueError(
            f"picks must select some of the {len(channels)} channels by index; got {picks!r}. "
            "Names need MNE Epochs."
        )
    return picked
