"""The wavelets' filters: those of PyWavelets, and the spline filters that it lacks."""

import math
from functools import reduce
from typing import Any

import numpy as np

from .._core.types import Array


def spline_filters(order: int) -> list[Array]:
    """The filter bank of bior3.<order>, in PyWavelets' order and alignment."""
    terms = (order + 3) // 2
    series = np.zeros(2 * terms - 1)
    for k in range(terms):
        power = reduce(np.convolve, [[-0.25, 0.5, -0.25]] * k, np.ones(1))
        series += math.comb(terms - 1 + k, k) * np.pad(power, terms - 1 - k)
    dec_lo = math.sqrt(2) * reduce(np.convolve, [[0.5, 0.5]] * order, series)
    rec_lo = math.sqrt(2) * np.pad([1, 3, 3, 1], (len(dec_lo) - 4) // 2) / 8
    signs = (-1) ** np.arange(len(dec_lo))
    return [dec_lo, -signs * rec_lo, rec_lo, signs * dec_lo]


def find_filters(wavelet: Any) -> Array:
    """The (4, taps) filter bank of a name or a ``pywt.Wavelet``."""
    import pywt

    if isinstance(wavelet, pywt.Wavelet):
        return np.array(wavelet.filter_bank)
    name = wavelet.lower() if isinstance(wavelet, str) else None
    if name == "bior3.15":
        return np.array(spline_filters(15))
    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(
            "wavelet must be 'bior3.15' or one of pywt.wavelist(kind='discrete'), such as "
            f"'haar' or 'coif3'; got {wavelet!r}."
        )
    return np.array(pywt.Wavelet(name).filter_bank)


def level_lengths(n_times: int, n_taps: int, n_levels: int) -> Array:
    """The number of samples, and then that of each level's details, finest first."""
    lengths = [n_times]
    for _ in range(n_levels):
        lengths.append((lengths[-1] + n_taps - 1) // 2)
    return np.array(lengths, np.intp)
