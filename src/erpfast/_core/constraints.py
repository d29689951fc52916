"""The baseline, reference and projectors that trials satisfy, and that robust estimates break."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .arrays import as_real, take_channels
from .trial_power import TrialPower
from .types import Array, Window

_TRIALS_CHECKED = 8
_PROJECTION_TOLERANCE = 1e-3  # of the channels' size; saving as float32 leaves far less
_BASELINE_TOLERANCE = 0.05  # of a trial's SD: MNE decimates after it subtracts the baseline
_ROUNDING = 1e-4  # of a trial's SD: what saving as float32 leaves of an exact baseline
_REPEATED_DIRECTION = 1e-2  # MNE drops a projector that adds less than this to the others


@dataclass(frozen=True)
class Projection:
    """Directions across some channels in which the trials have nothing.

    An average reference is one such direction, and so is each applied SSP projector.
    """

    channels: Array
    directions: Array  # orthonormal rows


@dataclass(frozen=True)
class Constraints:
    baseline: Array = field(default_factory=lambda: np.empty(0, int))  # its samples
    baselined: Array = field(default_factory=lambda: np.empty(0, int))  # channels that are 0 there
    projections: tuple[Projection, ...] = ()  # no two share a channel
    spatial_names: tuple[str, ...] = ()  # what the projections stand for, for a methods section

    @property
    def names(self) -> tuple[str, ...]:
        return ("baseline", *self.spatial_names) if len(self.baselined) else self.spatial_names

    def without_baseline(self) -> Constraints:
        return Constraints(projections=self.projections, spatial_names=self.spatial_names)

    def only_baseline(self) -> Constraints:
        return Constraints(self.baseline, self.baselined)

    def channels_needed(self, wanted: Array) -> Array:
        """The wanted channels, and those that `apply` needs beside them, in order."""
        linked = [p.channels for p in self.projections if np.isin(p.channels, wanted).any()]
        return np.unique(np.concatenate([wanted, *linked]))

    def apply(self, waveforms: Array, channels: Array, wanted: Array) -> Array:
        """Return the wanted channels of (..., channels, times), with every constraint restored.

        ``channels`` is in order, and holds `channels_needed`. A NaN spoils its own sample only.
        """
        result = waveforms.take(np.searchsorted(channels, wanted), axis=-2)
        for projection in self.projections:
            inside = np.isin(wanted, projection.channels)
            if inside.any():
                directions = projection.directions.astype(result.real.dtype)
                linked = take_channels(waveforms, np.searchsorted(channels, projection.channels))
                with np.errstate(invalid="ignore"):
                    amounts = directions @ linked
                amounts[~np.isfinite(amounts)] = 0
                patterns = np.zeros((len(wanted), len(directions)), directions.dtype)
                patterns[inside] = directions.T[
                    np.searchsorted(projection.channels, wanted[inside])
                ]
                result -= patterns @ amounts
        if len(self.baselined):
            result -= self.levels(result, wanted)
        return result

    def levels(self, waveforms: Array, channels: Array) -> Array:
        """What `apply` subtracts from each row for the baseline's sake."""
        stretch = waveforms[..., self.baseline[0] : self.baseline[-1] + 1]
        return np.where(np.isin(channels, self.baselined)[:, None], _finite_mean(stretch), 0)


def find_constraints(
    trials: Array, types: Array, baseline: Array, directions: Sequence[tuple[str, Array]]
) -> Constraints:
    """Keep those of the stated constraints that the trials really satisfy.

    Epochs go on claiming a baseline after a filter, and a projector after channels are dropped.
    Each direction has a name, and a weight for every channel.
    """
    sample = _some_of(trials)
    baselined = baseline[:0]
    if len(baseline):
        baselined = _zero_over(sample, types, baseline, _BASELINE_TOLERANCE)
    holding = [(name, vector) for name, vector in directions if _has_nothing_in(sample, vector)]
    return Constraints(
        baseline if len(baselined) else baseline[:0],
        baselined,
        _join([vector for _, vector in holding]),
        tuple(dict.fromkeys(name for name, _ in holding)),
    )


def baseline_samples(times: Array, sfreq: float, window: Window) -> Array:
    """The samples within a baseline, ends included as in MNE. None, if it is not in the epoch."""
    start, stop = window
    step = 1 / sfreq
    if start < times[0] - step or stop > times[-1] + step:
        return np.empty(0, int)
    slack = step / 1000  # FIF stores the bounds as float32
    return np.flatnonzero((times >= start - slack) & (times <= stop + slack))


def is_baselined(trials: Array, channels: Array, baseline: Array) -> bool:
    """Whether these channels' trials have a mean of zero over those samples."""
    sample = take_channels(_some_of(trials), channels)
    return bool(len(_zero_over(sample, np.zeros(len(channels)), baseline, _ROUNDING)))


def guess_baseline(trials: Array, rows: Array) -> Constraints:
    """The baseline of a plain array, which states none, if it starts at the first sample.

    Its mark is that the trials agree, to rounding, on their sum over that stretch.
    """
    first, second, third = trials[rows[[0, len(rows) // 2, -1]]].astype(float)
    difference = 2.0 * first - second - third
    limits = _ROUNDING * np.abs(difference).mean(axis=1)
    agree = (np.abs(difference.cumsum(axis=1)) < limits[:, None])[:, 1:-1]
    if not agree.any():
        return Constraints()
    length = int(agree.sum(axis=0).argmax()) + 2
    channels = np.flatnonzero(agree[:, length - 2])
    # Three trials may agree by chance.
    sums = take_channels(trials[..., :length], channels).sum(axis=2, dtype=float)[rows]
    channels = channels[np.quantile(np.abs(sums - sums[0]), 0.75, axis=0) < limits[channels]]
    return Constraints(np.arange(length), channels) if len(channels) else Constraints()


def _some_of(trials: Array) -> Array:
    return trials[:: max(1, len(trials) // _TRIALS_CHECKED)]


def _zero_over(trials: Array, types: Array, baseline: Array, tolerance: float) -> Array:
    """Channels of one type go together, so that no topography is bent by a close call."""
    trial_power = TrialPower.of(as_real(trials.real, "data"))
    with np.errstate(invalid="ignore"):
        offsets = np.abs(trials[..., baseline[0] : baseline[-1] + 1].mean(axis=2)).T
        margins = tolerance * np.sqrt(trial_power.variances) - offsets
    votes = np.sign(margins).sum(axis=1, where=trial_power.is_finite)
    kept = [kind for kind in set(types) if votes[types == kind].sum() >= 0]
    return np.flatnonzero(np.isin(types, kept))


def _has_nothing_in(trials: Array, direction: Array) -> bool:
    channels = np.flatnonzero(direction)
    if len(channels) < 2:
        return False
    linked = take_channels(trials, channels)
    with np.errstate(invalid="ignore"):
        amount = np.abs(direction[channels] @ linked)
        size = np.abs(direction[channels]) @ np.abs(linked)
    finite = np.isfinite(size)
    return bool(amount[finite].sum() < _PROJECTION_TOLERANCE * size[finite].sum())


def _join(directions: Sequence[Array]) -> tuple[Projection, ...]:
    """Directions that share channels must be removed in one step."""
    groups: list[Array] = []
    for direction in directions:
        unit = direction[None] / np.linalg.norm(direction)
        touched = [group[:, direction != 0].any() for group in groups]
        merged = np.vstack([unit, *(g for g, hit in zip(groups, touched, strict=True) if hit)])
        groups = [*(g for g, hit in zip(groups, touched, strict=True) if not hit), merged]
    projections = []
    for group in groups:
        channels = np.flatnonzero(group.any(axis=0))
        _, sizes, axes = np.linalg.svd(group[:, channels], full_matrices=False)
        projections.append(Projection(channels, axes[sizes > _REPEATED_DIRECTION * sizes[0]]))
    return tuple(projections)


def _finite_mean(rows: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        means = rows.mean(axis=-1, keepdims=True)
    if np.isfinite(means).all():
        return means
    finite = np.isfinite(rows)
    total = np.where(finite, rows, 0).sum(axis=-1, keepdims=True)
    return total / np.maximum(finite.sum(axis=-1, keepdims=True), 1)
