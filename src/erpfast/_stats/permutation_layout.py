"""Lay out people's data and channels' neighbours as the kernel reads them.

The kernel numbers points time × channels + channel, so that neighbours lie close in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _kernels
from .._core.arrays import reciprocal
from .._core.types import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .._kernels.clusters import Grid, Statistic

TRIMMED_SHARE = 0.2  # of each group, at either end
_LARGEST_EXPONENT = 1000  # both 2 to this power and its reciprocal are ordinary doubles


def n_cut(size: int, statistic: str) -> int:
    """How many of a group's people the statistic leaves out at either end."""
    return int(TRIMMED_SHARE * size) if statistic == "trimmed" else 0


def as_map(points: Array, n_channels: int) -> Array:
    """Return (channels, times)."""
    return np.ascontiguousarray(points.reshape(-1, n_channels).T)


def prepare_statistic(groups: Sequence[Array], statistic: str, sign: int) -> Statistic:
    """Take groups of (people, channels, times). A ``sign`` of -1 negates the statistic."""
    sizes, n_points = [len(group) for group in groups], groups[0][0].size
    tiles = _tiles(groups)
    # Powers of two round nothing, and keep squares in range whatever the unit.
    exponents = np.frexp(np.maximum(tiles.max(axis=1), -tiles.min(axis=1)))[1]
    tiles *= np.ldexp(float(sign), -exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))[:, None]

    if statistic == "trimmed":
        order = _rising_order(tiles, with_negatives=len(groups) == 1)
        if len(groups) == 2:  # an offset would round the groups' means, and so break ties
            tiles -= np.take_along_axis(tiles, order[:, None, :, sum(sizes) // 2], axis=1)
        cuts = [n_cut(size, statistic) for size in sizes]
        return _kernels.clusters.Statistic(tiles, n_points, sizes, order=order, cuts=cuts)

    signs_squared = float(sum(sizes))  # the sum of squares of an arrangement's ±1, about its mean
    if len(groups) == 2:
        tiles -= tiles[:, :1].copy()  # first, so that an offset does not round the mean
        tiles -= tiles.mean(axis=1, keepdims=True)
        signs_squared = 4 * sizes[0] * sizes[1] / sum(sizes)
    scales = reciprocal(np.sqrt(signs_squared * np.einsum("tpi,tpi->ti", tiles, tiles)))
    return _kernels.clusters.Statistic(tiles, n_points, sizes, scales=scales)


def _tiles(groups: Sequence[Array]) -> Array:
    """Return a copy in float64, as (tiles, people, points of a tile)."""
    width = _kernels.clusters.POINTS_PER_TILE
    people = [person for group in groups for person in group]
    n_channels, n_times = people[0].shape
    n_points = n_channels * n_times
    tiles = np.empty((-(-n_points // width), len(people), width))
    padded = np.empty(len(tiles) * width)
    for index, person in enumerate(people):
        padded[:n_points].reshape(n_times, n_channels)[:] = person.T
        padded[n_points:] = padded[n_points - 1]
        tiles[:, index] = padded.reshape(-1, width)
    return tiles


def _rising_order(tiles: Array, with_negatives: bool) -> Array:
    """Return (tiles, points of a tile, rows). Row ``n_people + i`` is person i's negative."""
    n_tiles, n_people, width = tiles.shape
    order = np.empty((n_tiles, width, 2 * n_people if with_negatives else n_people), np.uint16)
    for tile, out in zip(tiles, order, strict=True):
        rows = np.concatenate([tile, -tile]) if with_negatives else tile
        out[:] = rows.T.argsort(axis=1)
    return order


def prepare_grid(neighbours: csr_array, n_times: int) -> Grid:
    """Join each point to the samples before and after it, and to its channel's neighbours."""
    n_channels, per_round = neighbours.shape[0], _kernels.clusters.LINKS_PER_ROUND
    counts = np.diff(neighbours.indptr)
    n_rounds = -(-(counts + 2) // per_round)
    starts = np.concatenate([[0], np.cumsum(n_rounds * per_round)]).astype(np.intp)
    offsets = np.zeros(starts[-1], np.intc)
    offsets[starts[:-1]] = -n_channels
    offsets[starts[:-1] + 1] = n_channels
    channels = np.repeat(np.arange(n_channels), counts)
    place_in_list = np.arange(len(channels)) - neighbours.indptr[channels]
    offsets[starts[channels] + 2 + place_in_list] = neighbours.indices - channels
    return _kernels.clusters.Grid(starts, offsets, n_times)
