"""The trials of all conditions in one list, in which a trial of two conditions stands twice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ... import _kernels
from ..._core.arrays import reciprocal
from ..._core.trial_power import typical_power
from ..._core.types import Array
from . import settings


@dataclass(frozen=True)
class Members:
    trials: Array  # the recording's, of which `rows` are used
    rows: Array
    starts: Array  # where each group's members start, and where the last one's end
    groups: Array  # each member's
    n_teaching: int  # the first members, among which each trial stands once, show the noise

    @classmethod
    def of(cls, trials: Array, groups: Sequence[Array], n_teaching_groups: int) -> Members:
        counts = [len(rows) for rows in groups]
        starts = np.cumsum([0, *counts], dtype=np.intp)
        rows = np.concatenate(groups).astype(np.intp)
        codes = np.repeat(np.arange(len(groups)), counts)
        return cls(trials, rows, starts, codes, int(starts[n_teaching_groups]))

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @property
    def teachers(self) -> Members:
        size = self.n_teaching
        starts = self.starts[self.starts <= size]
        return Members(self.trials, self.rows[:size], starts, self.groups[:size], size)

    @property
    def slices(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.starts.tolist())]

    def weighted_sums(self, weights: Array, values: Array) -> Array:
        """From (members, channels) and (members, channels, values), to each group's sums."""
        rows, matrices = np.ascontiguousarray(weights.T)[:, None], values.transpose(1, 0, 2)
        return np.array([(rows[..., some] @ matrices[:, some])[:, 0] for some in self.slices])

    def products(self, values: Array, by_group: Array) -> Array:
        """(members, channels): each row of the values, times that of its group and channel."""
        pairs = zip(self.slices, by_group, strict=True)
        return np.vstack([np.einsum("mck,ck->mc", values[some], rows) for some, rows in pairs])

    def sums(self, values: Array) -> Array:
        """Over each group's members, which are the first axis."""
        return np.add.reduceat(values, self.starts[:-1])

    def shares(self, weights: Array) -> Array:
        return weights / self.sums(weights)[self.groups]

    def residuals(
        self, centres: Array, amplitudes: Array | None = None, nuisance: Array | None = None
    ) -> _kernels.residuals.Residuals:
        """The kernel's view of the members, less their groups' centres and any nuisance."""
        kernel = _kernels.residuals
        return kernel.Residuals(self.trials, self.rows, self.starts, centres, amplitudes, nuisance)


def typical(power: Array, teaches: Array, quantile: float = 0.5) -> Array:
    """A quantile over the members, which are the first axis, of those that show the noise."""
    shown = (power * teaches).reshape(len(power), -1)
    return typical_power(np.ascontiguousarray(shown.T), quantile).reshape(power.shape[1:])


def relative(power: Array, usual: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(power * reciprocal(usual), settings.LARGEST_POWER)


def falling(power: Array, constants: tuple[float, float], strength: Array | float = 1.0) -> Array:
    """A weight of 1 for no power, which falls as a power of it beyond the first constant."""
    scale, exponent = constants
    # Logarithms are several times faster in float32, whose range the weight itself may pass.
    logarithm = np.log((1 + power / scale).astype(np.float32))
    root = np.exp(logarithm * np.float32(-exponent / 4) * np.float32(strength)).astype(float)
    return np.square(np.square(root, out=root), out=root)
