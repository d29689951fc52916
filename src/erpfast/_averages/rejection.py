"""Usual practice, for `compare` to measure against: the mean of the trials within a limit."""

from __future__ import annotations

import numpy as np

from .._core.arrays import as_trials, reciprocal
from .._core.trial_power import typical_power
from .._core.types import Array, ArrayLike

_EEG_LIMITS = (100, 150, 200)  # µV, peak to peak
_RELATIVE_LIMITS = (2, 3, 5)  # times the peak to peak of a clean trial on that channel
_CLEAN = 0.25  # the quantile of trials that counts as clean


class RejectThenMean(str):
    """The name of a row in the table of `compare`, and also a method that `average` takes."""

    limit: float
    is_relative: bool

    def __new__(cls, limit: float, is_relative: bool) -> RejectThenMean:
        rule = super().__new__(cls, f"mean, reject > {limit:g}{'×' if is_relative else ' µV'}")
        rule.limit, rule.is_relative = limit, is_relative
        return rule

    def __getnewargs__(self) -> tuple[float, bool]:  # type: ignore[override]
        return self.limit, self.is_relative

    def __call__(self, trials: ArrayLike) -> Array:
        """If every trial is over the limit, the cleanest is kept."""
        data = as_trials(trials, "trials", "A mean", 1)
        spans = np.ptp(data, axis=2)
        scale = reciprocal(typical_power(spans.T, _CLEAN)) if self.is_relative else 1e6
        worst = (spans * scale).max(axis=1)
        return data[worst <= max(self.limit, worst.min())].mean(axis=0)


def rejection_rules(is_eeg: bool) -> list[RejectThenMean]:
    """Limits in µV need EEG in volts. Those of other data are relative to its clean trials."""
    return [RejectThenMean(n, not is_eeg) for n in (_EEG_LIMITS if is_eeg else _RELATIVE_LIMITS)]
