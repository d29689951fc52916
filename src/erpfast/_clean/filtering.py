"""MNE's default filter, a zero-phase FIR with a Hamming window, on one unbroken stretch."""

import math

import numpy as np

from .. import _kernels
from .._core.types import Array, Band

_HAMMING_CYCLES = 3.3  # a filter lasts this long, over its transition's width in Hz
_LONGEST_FILTER = 1 << 22  # samples. Its transforms take half a gigabyte.
_SMALLEST_TRANSFORM = 256
_PASSES_BESIDE_FFT = 4  # reading and writing a piece cost as much as this many of its stages


def band_pass(data: Array, sfreq: float, band: Band, rows: Array) -> None:
    """Filter these rows of (channels, times) in place, as ``raw.filter(*band)`` does.

    The filter sees a straight line across NaN and infinity, which are NaN afterwards.
    A constant row stays constant.
    """
    taps = design_filter(sfreq, band)
    if len(taps) == 1 or not data.size:
        return
    keeps_offset = not band[0]

    missing, varying, offsets = {}, [], []
    for pick in rows:
        row = data[pick]
        with np.errstate(invalid="ignore", over="ignore"):
            offset = row.mean()
        if not np.isfinite(offset):
            missing[pick] = bridge_missing(row)
            offset = row.mean(dtype=float)
        if row[0] == row[len(row) // 2] == row[-1] and (row == row[0]).all():
            row *= keeps_offset
        else:
            varying.append(pick)
            offsets.append(offset)
    if varying:
        _convolve(data, np.array(varying, np.intp), np.array(offsets, float), taps, keeps_offset)
    for pick, is_missing in missing.items():
        data[pick, is_missing] = np.nan


def bridge_missing(row: Array) -> Array:
    """Draw a line across a row's NaN and infinities, in place, and mark where those were."""
    is_missing = ~np.isfinite(row)
    lost, known = np.flatnonzero(is_missing), np.flatnonzero(~is_missing)
    row[lost] = np.interp(lost, known, row[known]) if len(known) else 0
    return is_missing


def design_filter(sfreq: float, band: Band) -> Array:
    """The taps of MNE's filter. An edge of None or 0 is left open."""
    low, high = band
    taps = _low_pass(sfreq, high, stop_band_edge(sfreq, high)) if high else np.ones(1)
    if not low:
        return taps
    slow = _low_pass(sfreq, low - _transition(low), low)
    length = max(len(taps), len(slow))
    return np.pad(taps, (length - len(taps)) // 2) - np.pad(slow, (length - len(slow)) // 2)


def high_pass_seconds(low: float, sfreq: float) -> float:
    seconds = _HAMMING_CYCLES / _transition(low)
    if seconds * sfreq > _LONGEST_FILTER:
        raise ValueError(
            f"the band's low edge of {low:g} Hz is too low to filter at {sfreq:g} Hz. Raise it, "
            "lower the rate, or give 0 for none."
        )
    return seconds


def _transition(low: float) -> float:
    return min(max(low / 4, 2), low)


def stop_band_edge(sfreq: float, high: float) -> float:
    """The frequency from which MNE's low-pass filter at ``high`` lets nothing through."""
    return min(high + max(high / 4, 2), sfreq / 2)


def _low_pass(sfreq: float, passed: float, stopped: float) -> Array:
    # The order of the operations is MNE's, since a length that ends in .5 could round either way.
    nyquist = sfreq / 2
    length = round(_HAMMING_CYCLES / ((stopped / nyquist - passed / nyquist) / 2)) | 1
    if length > _LONGEST_FILTER:
        raise ValueError(
            f"A filter whose edge runs from {passed:g} to {stopped:g} Hz would last "
            f"{length / sfreq:.3g} s, which is too long at {sfreq:g} Hz. Move that edge of the "
            "band, or give None for it."
        )
    taps = np.sinc((passed + stopped) / sfreq * (np.arange(length) - length // 2))
    taps *= np.hamming(length)
    return taps / taps.sum()


def _convolve(data: Array, rows: Array, offsets: Array, taps: Array, keeps_offset: bool) -> None:
    n_times, half = data.shape[1], len(taps) // 2
    # Each end is turned about its last sample, as far as the data last. Zeros follow.
    n_turned = min(half, n_times - 1)
    before, after = np.zeros((2, len(rows), half), data.dtype)
    before[:, half - n_turned :] = 2 * data[rows, :1] - data[rows, n_turned:0:-1]
    after[:, :n_turned] = 2 * data[rows, -1:] - data[rows, -2 : -n_turned - 2 : -1]

    size = _transform_size(n_times, len(taps))
    gains = np.fft.fft(np.roll(np.pad(taps, (0, size - len(taps))), -half)).real
    kernel = _kernels.signals32 if data.dtype == np.float32 else _kernels.signals
    order = np.zeros(1, np.intp)  # of the frequencies in the kernel: their bits reversed
    while len(order) < size:
        order = np.r_[2 * order, 2 * order + 1]
    roots = np.exp(2j * np.pi / size * np.outer(order[: size // 4] // 4, [1, 2, 3])).view(float)
    gains, roots = (table.astype(data.dtype).reshape(1, -1) for table in (gains[order], roots))
    kernel.convolve(data, rows, offsets, before, after, gains, roots, keeps_offset)


def _transform_size(n_times: int, n_taps: int) -> int:
    """The cheapest power of 2. Each transform filters two pieces, and the last may be smaller."""

    def cost(size: int) -> float:
        n_transforms = max(1, n_times / (2 * (size - n_taps + 1)) + 0.25)
        return n_transforms * size * (math.log2(size) + _PASSES_BESIDE_FFT)

    smallest = max(_SMALLEST_TRANSFORM, 1 << math.ceil(math.log2(1.5 * n_taps)))
    return min((smallest, 2 * smallest, 4 * smallest), key=cost)
