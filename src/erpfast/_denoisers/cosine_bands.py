"""Split waveforms into frequency bands that keep time, and join them again."""

import numpy as np

from .._averages.bands import band_windows
from .._core.types import Array


def dct(rows: Array) -> Array:
    from scipy import fft

    return fft.dct(rows, norm="ortho", workers=1)


def idct(rows: Array) -> Array:
    from scipy import fft

    return fft.idct(rows, norm="ortho", workers=1)


class Bands:
    """A band's cosines, transformed back by themselves, give a signal with few samples."""

    def __init__(
        self, n_times: int, first: float, ratio: float, lengths: list[int] | None = None
    ) -> None:
        from scipy.fft import next_fast_len

        self.windows = band_windows(n_times, first, ratio)
        self.spans = [slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, self.windows)]
        self.lengths = lengths or [
            next_fast_len(int(span.stop - span.start), real=True) for span in self.spans
        ]

    def __len__(self) -> int:
        return len(self.spans)

    def split(self, spectra: Array, band: int) -> Array:
        """One band's signal, from (trials, channels, cosines)."""
        span = self.spans[band]
        padded = np.zeros((*spectra.shape[:2], self.lengths[band]), spectra.dtype)
        padded[..., : span.stop - span.start] = spectra[..., span] * self.windows[band, span]
        return idct(padded)

    def join(self, signals: list[Array]) -> Array:
        spectra = np.zeros((*signals[0].shape[:-1], self.windows.shape[1]))
        for signal, span, window in zip(signals, self.spans, self.windows, strict=True):
            spectra[..., span] += dct(signal)[..., : span.stop - span.start] * window[span]
        return spectra
