"""The trials of all conditions in one list, in which a trial of two conditions stands twice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ... import _kernels
from ..._core.arrays import reciprocal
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

    @cached_property
    def slices(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.starts.tolist())]

    def weighted_sums(self, weights: Array, values: Array) -> Array:
        """From (members, channels) and (members, channels, values), to each group's sums."""
        rows, matrices = np.ascontiguousarray(weights.T)[:, None], values.transpose(1, 0, 2)
        return np.array([(rows[..., some] @ matrices[:, some])[:, 0] for some in self.slices])

    def products(self, values: Array, by_group: Array) -> Array:
        """(n, members, channels): the values times each group's (channels, values, n)."""
        result = np.empty((values.shape[1], len(values), by_group.shape[3]))
        for some, columns in zip(self.slices, by_group, strict=True):
            np.matmul(values[some].transpose(1, 0, 2), columns, out=result[:, some])
        return np.ascontiguousarray(result.T)

    def subtract(self, values: Array, by_group: Array) -> Array:
        result = np.empty_like(values)
        for some, subtracted in zip(self.slices, by_group, strict=True):
            np.subtract(values[some], subtracted, out=result[some])
        return result

    def sums(self, values: Array) -> Array:
        """Over each group's members, which are the first axis."""
        return np.array([values[some].sum(axis=0) for some in self.slices])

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
    ordered = np.multiply(power.T, teaches.T, order="C").reshape(-1, len(power))
    ordered.sort()
    n_left_out = np.minimum(np.count_nonzero(ordered == 0, axis=1), len(power) - 1)
    places = n_left_out + (quantile * (len(power) - 1 - n_left_out)).astype(int)
    found = ordered[np.arange(len(ordered)), places].reshape(power.shape[:0:-1])
    return np.ascontiguousarray(found.T)


def leverage(shares: Array) -> Array:
    """The share of its residual by which a weighted mean moves, when a member is left out."""
    return shares / (settings.ABOVE_ONE - shares)


def relative(power: Array, usual: Array) -> Array:
    with np.errstate(over="ignore"):
        ratios = power * reciprocal(usual)
    return np.minimum(ratios, settings.LARGEST_POWER, out=ratios)


def falling(power: Array, constants: tuple[float, float], strength: Array | float = 1.0) -> Array:
    """A weight of 1 for no power, which falls as a power of it beyond the first constant."""
    scale, exponent = constants
    weights = power * (1 / scale)
    weights += 1
    # Logarithms are several times faster in float32, whose range the weight itself may pass.
    roots = weights.astype(np.float32)
    np.log(roots, out=roots)
    roots *= np.float32(-exponent / 4) * np.float32(strength)
    weights[:] = np.exp(roots, out=roots)
    return np.square(np.square(weights, out=weights), out=weights)
