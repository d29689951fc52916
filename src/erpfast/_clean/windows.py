"""A compact sample of a run, from which bad channels and the ICA are found.

It has the same band and rate whatever the recording's, so the rules see the same kind of data.
"""

from typing import NamedTuple

import numpy as np

from .._core.types import Array
from .stretches import Stretches

_SECONDS = 1.0
_TOP = 30.0  # Hz, under hum and most muscle
_RATE = 64.0  # Hz
_FEWEST_SAMPLES = 8


class Windows(NamedTuple):
    data: Array  # (channels, windows, times), as float32 in µV
    places: Array  # equal for windows that lie at the same delay after events of the same name


def take_windows(run: Stretches, rows: Array, sfreq: float, at_most: int) -> Windows:
    """Windows of about a second, evenly spread. Those with NaN are left out."""
    lengths = run.bounds[:, 1] - run.bounds[:, 0]
    longest = int(lengths.max(initial=0))
    length = min(round(_SECONDS * sfreq), longest)
    if run.are_epochs:
        length = longest // max(1, round(longest / (_SECONDS * sfreq)))
    if length < _FEWEST_SAMPLES:
        return Windows(np.empty((len(rows), 0, 1), np.float32), np.empty(0, int))
    starts, places = _tile(run, length)
    chosen = np.linspace(0, len(starts) - 1, min(at_most, len(starts))).round().astype(int)
    starts, places = starts[chosen], places[chosen]

    to_band = _band_matrix(length, sfreq).astype(run.data.dtype)
    data = np.empty((len(rows), len(starts), to_band.shape[1]), np.float32)
    every_window = np.lib.stride_tricks.sliding_window_view(run.data, length, axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        for index, row in enumerate(rows):
            data[index] = every_window[row, starts] @ to_band
        is_finite = np.isfinite(data[:, :, 0]).all(axis=0)
    return Windows(data if is_finite.all() else data[:, is_finite], places[is_finite])


def _tile(run: Stretches, length: int) -> tuple[Array, Array]:
    """Lay windows end to end, and start afresh at each event that no window covers."""
    onsets = np.round(run.onsets).astype(int)
    codes = np.unique(run.events, return_inverse=True)[1] + 1
    anchors = np.r_[onsets, run.bounds[:, 0]]
    order = np.argsort(anchors, kind="stable")
    anchors, codes = anchors[order], np.r_[codes, np.zeros(len(run.bounds), int)][order]
    stops = np.where(run.holds(anchors), run.bounds_at(anchors)[1], 0)
    starts: list[int] = []
    places: list[int] = []
    n_codes, free = int(codes.max()) + 1, 0
    following = np.r_[anchors[1:], run.data.shape[1]]
    for anchor, code, stop, after in np.c_[anchors, codes, stops, following].tolist():
        if anchor < free:
            anchor, code = free, 0
            last = min(after, stop) - length
        else:
            last = min(max(after - length, anchor if code else -1), stop - length)
        for step, start in enumerate(range(anchor, last + 1, length)):
            starts.append(start)
            places.append(step * n_codes + code if code else -len(starts))
            free = start + length
    return np.array(starts, int), np.array(places, int)


def _band_matrix(length: int, sfreq: float) -> Array:
    """From a window in volts to its cosines under the top frequency, at the low rate, in µV.

    Only the mean is taken out, since slow noise is what spoils a score.
    """
    seconds = length / sfreq
    n_new = min(length, max(round(_RATE * seconds), _FEWEST_SAMPLES))
    orders = np.arange(1, min(max(round(2 * _TOP * seconds), _FEWEST_SAMPLES), n_new - 1) + 1)
    old, new = (np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, orders)) for n in (length, n_new))
    return 2e6 / length * old @ new.T
