"""The rate and the gaps of samples that each carry a time stamp, which jitters."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.types import Array
from .guards import Unusable

_N_AROUND = 100  # samples on each side of a step, whose median lateness shows if it lasts
_SMALLEST_GAP = 0.01  # seconds: wireless links delay their packets by this much
_RATE_TOLERANCE = 2e-3  # a clock's error, within which the rate is the nominal one


class Clock(NamedTuple):
    sfreq: float
    breaks: Array  # the first sample after each gap
    locate: Callable[[Array], Array]  # from time stamps to positions; NaN in a gap


def fit_clock(stamps: Array, nominal_rate: float = 0) -> Clock:
    """A straight line is fitted to each unbroken stretch of the stamps, which are in seconds."""
    lag = max(1, min(5 * _N_AROUND, len(stamps) // 20))
    period = np.median(stamps[lag:] - stamps[:-lag]) / lag if len(stamps) > 1 else np.nan
    if not (period > 0 and np.isfinite(stamps).all()):
        raise Unusable("its time stamps are missing or do not rise, so its rate is unknown.")
    breaks = _find_gaps(stamps - period * np.arange(len(stamps)), period)
    stretches = [np.arange(*ends) for ends in pairwise([0, *breaks, len(stamps)])]
    lines = [
        np.polyfit(samples, stamps[samples] - stamps[0], 1)
        if len(samples) > _N_AROUND
        else (period, np.mean(stamps[samples] - stamps[0] - period * samples))
        for samples in stretches
    ]
    sfreq = 1 / np.average([slope for slope, _ in lines], weights=list(map(len, stretches)))
    plain = nominal_rate or round(sfreq)
    if len(breaks):
        warn("gaps", f"its time stamps show {len(breaks)} gaps, which were taken as breaks.")

    def locate(times: Array) -> Array:
        positions = np.full(len(times), np.nan)
        for samples, (slope, start) in zip(stretches, lines, strict=True):
            own = (times - stamps[0] - start) / slope
            positions = np.where((own > samples[0] - 1) & (own < samples[-1] + 1), own, positions)
        return positions

    return Clock(
        float(plain if abs(plain / sfreq - 1) < _RATE_TOLERANCE else sfreq), breaks, locate
    )


def _find_gaps(lateness: Array, period: float) -> Array:
    """After a lost packet, the stamps stay late. After a delayed one, they catch up."""
    smallest = max(0.75 * period, _SMALLEST_GAP)
    steps = np.diff(lateness)
    usual = pd.Series(lateness).rolling(2 * _N_AROUND + 1, 1, center=True).median().to_numpy()
    half = _N_AROUND // 2
    padded = np.pad(usual, half, "edge")
    lasting = padded[2 * half + 1 :] - padded[: -2 * half - 1]
    is_gap = (np.abs(steps) > smallest) & (np.abs(lasting) > smallest) & (steps * lasting > 0)
    return np.flatnonzero(is_gap) + 1
