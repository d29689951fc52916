"""What a permutation test returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.optional import require
from .._core.types import Array

if TYPE_CHECKING:
    import pandas as pd

ALPHA = 0.05  # the level of the default threshold, and of what counts as significant


class PermutationSettings(NamedTuple):
    """The test as it was run, with its defaults filled in."""

    statistic: str  # "t", "trimmed" or "F"
    correction: str
    threshold: float | None  # a magnitude; only cluster mass has one
    tail: int
    n_subjects: tuple[int, ...]  # in the one sample, or in each of the two groups
    n_permutations: int  # the arrangements tried, with the observed one
    exact: bool  # whether those were all that there are
    shuffled_labels: bool = False  # or else signs were flipped

    @property
    def arranged(self) -> tuple[int, ...]:
        """The sizes from which the arrangements are made."""
        return self.n_subjects if self.shuffled_labels else (sum(self.n_subjects),)


@dataclass(frozen=True, eq=False)
class PermutationTest:
    """The result of `erpfast.stats.permutation_test`, which describes the attributes."""

    statistic: Array = field(repr=False)
    p: Array = field(repr=False)
    null: Array = field(repr=False)
    times: Array | None = field(repr=False)
    ch_names: tuple[str, ...] | None = field(repr=False)
    settings: PermutationSettings
    _labels: Array = field(repr=False)  # a positive number for each cluster's points, or else 0

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """A row for each cluster, from the lowest p up. Only this attribute needs pandas."""
        pandas = require("pandas")
        n_channels, n_times = self.p.shape
        times = np.arange(n_times) if self.times is None else self.times
        names: Sequence[str | int] = self.ch_names or range(n_channels)
        types = {
            "sign": int,
            "start": times.dtype,
            "stop": times.dtype,
            "channels": object,
            "n_points": int,
            "mass": float,
            "peak_channel": object if self.ch_names else int,
            "peak_time": times.dtype,
            "peak_statistic": float,
            "p": float,
        }
        rows = [self._describe(points, times, names) for points in _points_by_label(self._labels)]
        table = pandas.DataFrame(rows, columns=list(types)).astype(types)
        order = np.lexsort(np.array([-table["mass"].abs(), table["p"]]))
        return table.iloc[order].reset_index(drop=True)

    def _describe(
        self, points: Array, times: Array, names: Sequence[str | int]
    ) -> dict[str, object]:
        channels, samples = np.divmod(points, len(times))
        values = self.statistic[channels, samples]
        peak = np.abs(values).argmax()
        return {
            "sign": np.sign(values[peak]),
            "start": times[samples.min()],
            "stop": times[samples.max()],
            "channels": tuple(names[channel] for channel in np.unique(channels)),
            "n_points": len(points),
            "mass": values.sum(),
            "peak_channel": names[channels[peak]],
            "peak_time": times[samples[peak]],
            "peak_statistic": values[peak],
            "p": self.p[channels, samples].min(),
        }


def _points_by_label(labels: Array) -> list[Array]:
    points = np.flatnonzero(labels)
    points = points[np.argsort(labels.flat[points], kind="stable")]
    starts = np.unique(labels.flat[points], return_index=True)[1]
    return np.split(points, starts)[1:]
