"""The wavelet transform, through PyWavelets, and the spline filters that it lacks."""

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


class Transform:
    """Level by level, because ``pywt.wavedec`` warns of depths that invert exactly all the same."""

    def __init__(self, filters: Array, n_levels: int, n_times: int) -> None:
        import pywt

        self._dwt, self._idwt = pywt.dwt, pywt.idwt
        self._wavelet = pywt.Wavelet(filter_bank=filters.tolist())
        self.lengths = [n_times]
        for _ in range(n_levels):
            self.lengths.append(pywt.dwt_coeff_len(self.lengths[-1], filters.shape[1], "symmetric"))

    def forward(self, rows: Array) -> tuple[Array, list[Array]]:
        """Return the approximation, and the details from finest to coarsest."""
        approximation, details = np.array(rows, dtype=float, order="C"), []
        for _ in self.lengths[1:]:
            approximation, detail = self._dwt(approximation, self._wavelet, "symmetric")
            details.append(detail)
        return approximation, details

    def inverse(self, approximation: Array, details: list[Array]) -> Array:
        for detail, length in zip(details[::-1], self.lengths[-2::-1], strict=True):
            finer = self._idwt(approximation, detail, self._wavelet, "symmetric")
            approximation = finer[..., :length]
        return approximation
