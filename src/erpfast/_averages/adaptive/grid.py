"""How an epoch of some length is cut into bands and moments. It does not depend on the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ... import _kernels
from ..._core.types import Array
from ..bands import band_windows
from . import settings


@dataclass(frozen=True)
class Grid:
    """The slow part of a row is a sum of cosines, which its means over as many blocks give.

    The cosines fall into overlapping bands, and each band is turned into a short signal in time.
    """

    block_edges: Array
    from_blocks: Array  # (blocks, cosines)
    cosines: Array  # (cosines, times)
    windows: Array  # (slow bands, cosines), whose squares sum to 1
    to_signals: Array  # (cosines, samples): all slow bands, one after the other
    band_edges: Array  # among those samples
    pooling: Array  # (samples, knots): from squares to the local power at their band's knots
    lower_knots: Array  # for each of those samples, the knot before it, counted through all bands
    signal_rises: Array  # and how far it is on the way to the next
    spans: Array  # the same for the epoch's own samples: where each stretch between knots starts
    rises: Array
    step_counts: Array  # (knots,): how many steps between samples count toward each
    sketched: Array  # a few evenly spaced samples
    sizes: Array  # how many values each band has, the fast one last

    @property
    def interpolation(self) -> Array:
        """(knots, times): from weights at the knots to weights at the samples."""
        return _triangles(self.cosines.shape[1])

    def slow_part(self, rows: Array) -> Array:
        """The cosines' amplitudes in some rows."""
        sums = np.add.reduceat(rows, self.block_edges[:-1], axis=-1)
        return sums / np.diff(self.block_edges) @ self.from_blocks


@lru_cache(maxsize=8)
def grid_for(n_times: int) -> Grid:
    # Nearly all blocks have one length. With a few longer ones, the cosines would be ill-defined.
    block_length = max(1, round(n_times / settings.SLOW_COSINES))
    n_slow = math.ceil(n_times / block_length)
    n_knots = _kernels.reweight.N_KNOTS
    edges = np.arange(n_slow + 1, dtype=np.intp) * n_times // n_slow
    cosines = _cosines(n_slow, n_times)
    in_blocks = np.add.reduceat(cosines, edges[:-1], axis=1) / np.diff(edges)
    windows = band_windows(n_slow, settings.FIRST_BAND, settings.BAND_RATIO)

    to_signals, poolings, lower_knots, signal_rises = [], [], [], []
    for band, window in enumerate(windows):
        used = np.flatnonzero(window)
        to_signals.append(np.diag(window)[:, used] @ _cosines(len(used), len(used)))
        place = (np.arange(len(used)) + 0.5) / len(used) * n_knots - 0.5
        width = max(1, n_knots / len(used))
        pooling = np.maximum(0, 1 - np.abs(place[:, None] - np.arange(n_knots)) / width)
        poolings.append(pooling / pooling.sum(axis=0))
        lower, rises = _between_knots(len(used))
        lower_knots.append(band * n_knots + lower)
        signal_rises.append(rises)
    sizes = [len(rises) for rises in signal_rises]
    lower, rises = _between_knots(n_times)
    n_sketched = min(n_times, _kernels.sketches.N_SAMPLES)
    return Grid(
        block_edges=edges,
        from_blocks=np.linalg.inv(in_blocks),
        cosines=cosines,
        windows=windows,
        to_signals=np.hstack(to_signals),
        band_edges=np.cumsum([0, *sizes], dtype=np.intp),
        pooling=np.vstack(poolings),
        lower_knots=np.concatenate(lower_knots),
        signal_rises=np.concatenate(signal_rises),
        spans=np.searchsorted(lower, np.arange(n_knots)),
        rises=rises,
        step_counts=_triangles(n_times)[:, :-1].sum(axis=1),
        sketched=(2 * np.arange(n_sketched, dtype=np.intp) + 1) * n_times // (2 * n_sketched),
        sizes=np.array([*sizes, n_times / settings.SAMPLES_PER_FAST_VALUE]),
    )


def _cosines(n_cosines: int, n_times: int) -> Array:
    """The first rows of the orthonormal discrete cosine transform."""
    angles = np.pi * np.outer(np.arange(n_cosines), np.arange(n_times) + 0.5) / n_times
    return np.cos(angles) * np.sqrt(np.where(np.arange(n_cosines), 2, 1) / n_times)[:, None]


def _between_knots(n_samples: int) -> tuple[Array, Array]:
    """Knots stand in the middles of equal stretches. Beyond the outer ones, weights are level."""
    n_knots = _kernels.reweight.N_KNOTS
    place = np.clip((np.arange(n_samples) + 0.5) / n_samples * n_knots - 0.5, 0, n_knots - 1)
    lower = np.minimum(place.astype(np.intp), n_knots - 2)
    return lower, place - lower


@lru_cache(maxsize=8)
def _triangles(n_samples: int) -> Array:
    lower, rises = _between_knots(n_samples)
    return np.maximum(0, 1 - np.abs(lower + rises - np.arange(_kernels.reweight.N_KNOTS)[:, None]))
