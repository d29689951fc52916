"""Smooth frequency bands that keep time, on the discrete cosine transform."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _kernels
from .._base.types import Array


def dct(rows: Array, **options: Any) -> Array:
    from scipy import fft

    return fft.dct(rows, norm="ortho", workers=1, **options)


def idct(rows: Array, **options: Any) -> Array:
    from scipy import fft

    return fft.idct(rows, norm="ortho", workers=1, **options)


def in_place(transform: Callable[..., Array], rows: Array) -> Array:
    result = transform(rows, overwrite_x=True)
    if not np.may_share_memory(result, rows):  # SciPy does not promise to overwrite
        rows[...] = result
    return rows


class Bands:
    """Overlapping bands, each ``ratio`` times higher than the last, from coefficient ``first`` on.

    A band's coefficients, transformed back by themselves, give its course in time with
    no more samples than it needs. The squares of the windows sum to one, so joining
    undoes splitting exactly.
    """

    def __init__(
        self, n_times: int, first: float, ratio: float, lengths: list[int] | None = None
    ) -> None:
        from scipy.fft import next_fast_len

        place = np.log(np.maximum(np.arange(n_times) + 0.5, first) / first) / np.log(ratio)
        steps = round(place[-1])
        distance = np.abs(place * (steps and steps / place[-1]) - np.arange(steps + 1)[:, None])
        self.windows = np.where(distance < 1 - 1e-9, np.cos(np.pi / 2 * distance), 0)
        self.spans = [slice(used[0], used[-1] + 1) for used in map(np.flatnonzero, self.windows)]
        self.lengths = lengths or [
            next_fast_len(int(s.stop - s.start), real=True) for s in self.spans
        ]

    def __len__(self) -> int:
        return len(self.spans)

    def split(self, spectra: Array, band: int, out: Array | None = None) -> Array:
        """One band's course in time, from (trials, channels, coefficients)."""
        span, each = self.spans[band], np.ones(spectra.shape[1])
        if out is None:
            out = np.empty((*spectra.shape[:2], self.lengths[band]), spectra.dtype)
        _kernels.reweight.scale_rows(spectra[..., span], each, self.windows[band, span], out)
        return in_place(idct, out)

    def join(self, courses: list[Array]) -> Array:
        spectra = np.zeros((*courses[0].shape[:-1], self.windows.shape[1]))
        for course, span, window in zip(courses, self.spans, self.windows, strict=True):
            spectra[..., span] += dct(course)[..., : span.stop - span.start] * window[span]
        return spectra


def tents(length: int, n_spans: int) -> Array:
    """Triangles that sum to one, with a knot at each end of ``n_spans`` equal stretches."""
    place = (np.arange(length) + 0.5) / length * n_spans
    return np.maximum(0, 1 - np.abs(place - np.arange(n_spans + 1)[:, None]))


def running_mean(rows: Array, reach: Array | int) -> Array:
    """The mean of the samples within ``reach`` of each, for values that are not negative."""
    places = np.arange(rows.shape[-1])
    first, stop = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(places))
    sums = np.zeros((*rows.shape[:-1], len(places) + 1))
    # From the far end, since spectra fall and small sums would be lost behind large ones.
    np.cumsum(rows[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return (sums.take(first, axis=-1) - sums.take(stop, axis=-1)) / (stop - first)
