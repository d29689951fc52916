"""Change the sampling rate piece by piece, so that the full rate is never in memory."""

import math
from collections.abc import Callable

import numpy as np

from .. import _kernels
from .._core.types import Array
from .._read.guards import check_size
from .filtering import stop_band_edge
from .sinc import WIDEST_BAND, sinc_taps, split_positions

Reader = Callable[[int, int], Array]  # samples from, and up to -> (channels, samples)

_PIECE_VALUES = 1 << 22  # 32 MB as float64, and enough for a reader's overhead not to count
_SAMPLE_TYPES = (np.int16, np.int32, np.float32, np.float64)
_ROUNDING = 1e-6  # samples; a position this near a recording's end is still in it


def resample(
    read: Reader, start: int, stop: int, step: float, bandwidth: float, scales: Array, out: Array
) -> None:
    """Fill ``out`` from samples ``start:stop``. Its sample k lies at ``start + k * step``.

    ``read`` gives floats or integers in any layout, and each channel is multiplied by its scale.
    Only the ``bandwidth`` is protected from aliasing: see `kept_bandwidth`.
    """
    _read_at(read, start, stop, np.arange(out.shape[1]) * step, step, bandwidth, scales, out)


def resample_epochs(trials: Array, times: Array, new_times: Array) -> Array:
    """Return (trials, channels, times) at ``new_times``, in the precision that they have.

    Both axes are evenly spaced. A new time may lie up to one old sample outside the old ones,
    and then takes the value at the edge.
    """
    n_trials, n_channels, n_times = trials.shape
    check_size(n_trials, n_channels, len(new_times))
    interval = (times[-1] - times[0]) / (n_times - 1)
    positions = (new_times - times[0]) / interval
    if positions[0] < -1 - _ROUNDING or positions[-1] > n_times + _ROUNDING:
        raise ValueError(
            f"new_times run from {new_times[0]:g} to {new_times[-1]:g} s, but the epochs only "
            f"from {times[0]:g} to {times[-1]:g} s. Ask for times within the epochs."
        )
    step = (positions[-1] - positions[0]) / (len(positions) - 1) if len(positions) > 1 else 1.0
    rows = trials.reshape(-1, n_times)
    dtype = np.float32 if trials.dtype == np.float32 else np.float64
    positions = positions.clip(0, n_times - 1)
    out, scales = np.empty((len(rows), len(positions)), dtype), np.ones(len(rows))
    _read_at(lambda a, b: rows[:, a:b], 0, n_times, positions, step, WIDEST_BAND, scales, out)
    return out.reshape(n_trials, n_channels, len(new_times))


def times_within(wanted: Array, times: Array, sfreq: float) -> Array:
    """Those of the wanted times that epochs with these times can be resampled to."""
    within = wanted[np.abs(wanted - wanted.clip(times[0], times[-1])) * sfreq <= 1]
    if len(within) < 2 or len(times) < 2:
        raise ValueError(
            f"its epochs, from {times[0]:.4g} to {times[-1]:.4g} s, would have under two samples "
            "at the new rate. Give a higher rate."
        )
    return within


def n_resampled(n_times: int, sfreq: float, rate: float) -> int:
    """How many new samples lie from the first old one to the last."""
    return max(0, math.floor((n_times - 1 + _ROUNDING) * rate / sfreq) + 1) if n_times else 0


def kept_bandwidth(rate: float, low_pass: float | None) -> float:
    """The share of the sampling rate that holds signal, after a low-pass at this edge."""
    return min(stop_band_edge(rate, low_pass) / rate, WIDEST_BAND) if low_pass else WIDEST_BAND


def _read_at(
    read: Reader,
    start: int,
    stop: int,
    positions: Array,
    step: float,
    bandwidth: float,
    scales: Array,
    out: Array,
) -> None:
    """The signal at rising positions, which count from ``start`` and lie ``step`` apart."""
    n_channels, dtype = len(out), out.dtype
    if not out.size:
        return
    if stop - start == 1:
        out[:] = read(start, stop) * scales[:, None]
        return

    centres, phases = split_positions(positions)
    if math.isclose(step, 1) and not phases.any():
        taps = np.empty((1, 0), dtype)
    else:
        weights, phases = sinc_taps(phases, bandwidth, max(step, 1))
        taps = _for_steps(weights).astype(dtype)
    margin = taps.shape[1] // 2 + 2
    kernel = _kernels.signals32 if dtype == np.float32 else _kernels.signals
    length = math.ceil(max(_PIECE_VALUES / n_channels, 8 * margin) / step)
    for first in range(0, len(positions), length):
        piece = slice(first, first + length)
        begin = max(int(centres[piece][0]) - margin, 0)
        end = min(int(centres[piece][-1]) + margin + 1, stop - start)
        block = _as_samples(read(start + begin, start + end), (n_channels, end - begin))
        kernel.resample(block, scales, centres[piece] - begin, phases[piece], taps, out[:, piece])


def _for_steps(weights: Array) -> Array:
    """The same filters, as weights on the steps between samples, to add to the centre sample."""
    n_steps = weights.shape[1] - 1
    return (np.arange(n_steps) >= n_steps // 2) - np.cumsum(weights, axis=1)[:, :-1]


def _as_samples(block: Array, shape: tuple[int, int]) -> Array:
    if block.shape != shape:
        raise ValueError(f"Expected {shape} channels and samples, but read {block.shape}.")
    native = block.dtype.newbyteorder("=")
    return np.require(block, native if native in _SAMPLE_TYPES else np.float64, "A")
