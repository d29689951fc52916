"""Amplitudes and latencies of many waveforms at once.

Each function takes (waveforms, times) within the window, turned so that the peak sought
is positive, and returns the values with a flag for each: an index into FLAGS.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.types import Array

FLAGS = (
    "",
    "peak on the window's edge",
    "flat window",
    "nothing of this polarity in the window",
    "onset before the window",
    "NaN in the window",
)
_EDGE, _FLAT, _ABSENT, _EARLY, _NAN = range(1, 6)
HALF = 0.5  # the usual fraction of an area or a peak
_ROUNDING = 1e-12  # a window that varies by less than this share of its peak is flat


def _peak(waves: Array) -> tuple[Array, Array, Array]:
    index, top = waves.argmax(axis=1), waves.max(axis=1)
    flat = top - waves.min(axis=1) <= _ROUNDING * np.abs(top)
    on_edge = (waves[:, 0] == top) | (waves[:, -1] == top)
    return index, top, np.select([flat, on_edge], [_FLAT, _EDGE])


def _at(waves: Array, index: Array) -> Array:
    return waves[np.arange(len(waves)), index.clip(0, waves.shape[1] - 1)]


def _time(times: Array, position: Array) -> Array:
    return np.interp(position, np.arange(len(times)), times)


def mean_amplitude(waves: Array, times: Array) -> tuple[Array, Array]:
    return waves.mean(axis=1), np.zeros(len(waves), int)


def peak_amplitude(waves: Array, times: Array) -> tuple[Array, Array]:
    return _peak(waves)[1:]


def peak_latency(waves: Array, times: Array) -> tuple[Array, Array]:
    """The top of the parabola through the largest sample and its neighbours."""
    index, top, flags = _peak(waves)
    left, right = top - _at(waves, index - 1), top - _at(waves, index + 1)
    shift = np.where(flags, 0, (left - right) / (2 * (left + right)))
    return _time(times, index + shift), flags


def area_latency(waves: Array, times: Array, fraction: float) -> tuple[Array, Array]:
    """The time by which this fraction of the positive area has passed, by the trapezoid rule."""
    height = np.maximum(waves, 0)
    area = np.zeros(waves.shape)
    np.cumsum(height[:, 1:] + height[:, :-1], axis=1, out=area[:, 1:])
    part = area[:, -1] * fraction
    after = (area >= part[:, None]).argmax(axis=1)
    position = after - (_at(area, after) - part) / (_at(area, after) - _at(area, after - 1))
    return _time(times, position), np.where(part > 0, 0, _ABSENT)


def onset_latency(waves: Array, times: Array, fraction: float) -> tuple[Array, Array]:
    """The last time before the peak at which the waveform is at this fraction of its height."""
    index, top, flags = _peak(waves)
    below = (waves < top[:, None] * fraction) & (np.arange(waves.shape[1]) < index[:, None])
    last = waves.shape[1] - 1 - below[:, ::-1].argmax(axis=1)
    position = last + (top * fraction - _at(waves, last)) / (
        _at(waves, last + 1) - _at(waves, last)
    )
    position = np.where(top > 0, np.where(below.any(axis=1), position, 0), np.nan)
    flags = np.select([flags > 0, top <= 0, ~below.any(axis=1)], [flags, _ABSENT, _EARLY])
    return _time(times, position), flags


class ScoreKind(NamedTuple):
    function: Callable[..., tuple[Array, Array]]
    title: str
    is_latency: bool
    # A score that is linear in the waveform is unbiased, and so can be tested against zero.
    is_linear: bool = False
    takes_fraction: bool = False

    def describe(self, fraction: float | None = None) -> str:
        return self.title.format(percent=f"{100 * (fraction or HALF):g}%")

    def __call__(
        self, waveforms: Array, times: Array, sign: int, fraction: float = HALF
    ) -> tuple[Array, Array]:
        options = [fraction] if self.takes_fraction else []
        with np.errstate(invalid="ignore", divide="ignore"):
            values, flags = self.function(waveforms if sign > 0 else -waveforms, times, *options)
        spoiled = ~np.isfinite(waveforms).all(axis=1)
        values = np.where(spoiled, np.nan, values if self.is_latency else sign * values)
        return values, np.where(spoiled, _NAN, flags)


SCORES = {
    "mean_amplitude": ScoreKind(mean_amplitude, "mean amplitude", False, is_linear=True),
    "peak_amplitude": ScoreKind(peak_amplitude, "peak amplitude", False),
    "peak_latency": ScoreKind(peak_latency, "peak latency", True),
    "area_latency": ScoreKind(area_latency, "{percent} area latency", True, takes_fraction=True),
    "onset_latency": ScoreKind(
        onset_latency, "onset latency ({percent} of the peak)", True, takes_fraction=True
    ),
}
