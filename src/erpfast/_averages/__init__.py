"""Averages reduce trials to one waveform. A new one needs a file and a row in AVERAGES."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .._base.checks import check_option
from .._base.types import MethodLike
from .adaptive import adaptive_mean
from .ranked import mean, median, rank_weighted_mean, tanh_mean, tl_mean, trim_mean, winsorized_mean
from .weighted import weighted_mean


class Average(NamedTuple):
    function: Callable[..., Any]
    title: str  # for a methods paragraph
    source: str = ""  # a key into the references
    pointwise: bool = False  # each sample on its own; such a function also takes Draws
    mixes_channels: bool = False
    is_ours: bool = True

    @property
    def is_mean(self) -> bool:
        return self.function is mean

    @property
    def root(self) -> Callable[..., Any]:
        return self.function.func if isinstance(self.function, partial) else self.function


AVERAGES = {
    "mean": Average(mean, "the arithmetic mean", pointwise=True),
    "median": Average(median, "the median", "leonowicz", pointwise=True),
    "trimmed": Average(trim_mean, "a trimmed mean", "leonowicz", pointwise=True),
    "winsorized": Average(winsorized_mean, "a Winsorized mean", "leonowicz", pointwise=True),
    "tl": Average(tl_mean, "a trimmed L-mean", "leonowicz", pointwise=True),
    "tanh": Average(tanh_mean, "a tanh-weighted mean", "leonowicz", pointwise=True),
    "weighted": Average(weighted_mean, "an inverse-variance weighted mean", "ivannikov"),
    "adaptive": Average(adaptive_mean, "erpfast's adaptive mean", mixes_channels=True),
}


def find_average(method: MethodLike) -> Average:
    """Look up a name, or describe a callable. One that is not ours might mix anything."""
    if not callable(method):
        check_option("method", method, AVERAGES, " or a callable")
        return AVERAGES[method]
    given = Average(method, "a custom average", mixes_channels=True, is_ours=False)
    if given.root is rank_weighted_mean:
        return Average(method, "a rank-weighted mean", "leonowicz", pointwise=True)
    row = next((row for row in AVERAGES.values() if row.function is given.root), given)
    return row._replace(function=method)
