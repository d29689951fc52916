"""The windowed sinc that reads a signal between its samples, for resampling and for cutting."""

import math

import numpy as np

from .._core.types import Array

# Positions are rounded to this many steps of a sample, which holds halves, thirds and fifths.
N_PHASES = 3840
WIDEST_BAND = 0.45  # of the sampling rate. A sharper edge than this needs a far longer filter.
_ATTENUATION = 80.0  # dB, so that a millivolt of hum leaves 0.1 µV, and the gain is 1 within 1e-4
_KAISER_BETA = 0.1102 * (_ATTENUATION - 8.7)


def half_length(bandwidth: float, period: float) -> int:
    """How many samples the filter takes from each side, by Kaiser's formula.

    ``period`` is that of the lower sampling rate, in samples, and ``bandwidth`` is the share of
    that rate to keep. Only what would fold back into that band has to be stopped.
    """
    transition = (1 - 2 * min(bandwidth, WIDEST_BAND)) / period
    return math.ceil((_ATTENUATION - 7.95) / (14.36 * transition) / 2) + 1


def split_positions(positions: Array) -> tuple[Array, Array]:
    """Return the sample at or before each position, and the phase by which it lies past that."""
    return np.divmod(np.rint(positions * N_PHASES).astype(np.intp), N_PHASES)


def sinc_taps(phases: Array, bandwidth: float, period: float) -> tuple[Array, Array]:
    """Return a table of filters that each sum to 1, and the row in it for each of the phases.

    With n for the half length, a filter weighs the samples from n - 1 before to n after.
    """
    is_used = np.bincount(phases, minlength=1) > 0
    half = half_length(bandwidth, period)
    distances = np.arange(1 - half, half + 1) - np.flatnonzero(is_used)[:, None] / N_PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / half) ** 2))
    taps = np.sinc(distances / period) * window
    return taps / taps.sum(axis=1, keepdims=True), (np.cumsum(is_used) - 1)[phases]
