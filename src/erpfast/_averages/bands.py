"""Smooth, overlapping frequency bands on the discrete cosine transform."""

import numpy as np

from .._core.types import Array


def band_windows(n_cosines: int, first: float, ratio: float) -> Array:
    """(bands, cosines). Each band is about ``ratio`` times higher than the last, from ``first`` on.

    The squares of the windows sum to one, so applying them twice and adding undoes the split.
    """
    place = np.log(np.maximum(np.arange(n_cosines) + 0.5, first) / first) / np.log(ratio)
    steps = round(place[-1])
    distance = np.abs(place * (steps and steps / place[-1]) - np.arange(steps + 1)[:, None])
    return np.where(distance < 1 - 1e-9, np.cos(np.pi / 2 * distance), 0)


def running_mean(rows: Array, half_width: Array | int) -> Array:
    """The mean of the samples within ``half_width`` of each, for values that are not negative."""
    places = np.arange(rows.shape[-1])
    first, stop = (
        np.maximum(places - half_width, 0),
        np.minimum(places + half_width + 1, len(places)),
    )
    sums = np.zeros((*rows.shape[:-1], len(places) + 1))
    # From the far end, since spectra fall and small sums would be lost behind large ones.
    np.cumsum(rows[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return (sums.take(first, axis=-1) - sums.take(stop, axis=-1)) / (stop - first)
