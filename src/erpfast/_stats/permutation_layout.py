"""Lay out people's data and channels' neighbours as the kernel reads them.

The kernel numbers points time × channels + channel, so that neighbours lie close in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import reciprocal
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .design import Hypothesis, leverages
from .permutation_arrangements import observed_arrangement

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .._kernels.clusters import Grid, Statistic

TRIMMED_SHARE = 0.2  # of each group, at either end
ROUNDING = 1e-14  # residuals under this share of the largest value are no spread
# Values this close, relative to their size, differ only by rounding. The kernel's statistics are
# good to about 1e-12, and real arrangements all but never come so close by chance.
TIE = 1e-10
_LARGEST_EXPONENT = 1000  # both 2 to this power and its reciprocal are ordinary doubles


class Prepared(NamedTuple):
    observed: Array  # the statistic at each point
    rearranged: Statistic


def share_at_least(null: Array, scores: Array) -> Array:
    """Scores have no unit, and one near 0 is the difference of terms near 1, and so rounded."""
    least = scores - TIE * np.maximum(np.abs(scores), 1)
    return (len(null) - np.searchsorted(np.sort(null), least)) / len(null)


def n_cut(size: int, statistic: str) -> int:
    """How many of a group's people the statistic leaves out at either end."""
    return int(TRIMMED_SHARE * size) if statistic == "trimmed" else 0


def as_map(points: Array, n_channels: int) -> Array:
    """Return (channels, times)."""
    return np.ascontiguousarray(points.reshape(-1, n_channels).T)


def prepare_statistic(
    groups: Sequence[Array], statistic: str, sign: int, *, wild: bool = False
) -> Prepared:
    """Take groups of (people, channels, times). A ``sign`` of -1 negates the statistic.

    With ``wild``, two groups' people stay in their groups, and their residuals' signs are flipped.
    """
    sizes, n_points = tuple(len(group) for group in groups), groups[0][0].size
    tiles = _tiles([person for group in groups for person in group], sign)
    if statistic == "trimmed":
        made = _trimmed(tiles, n_points, sizes, wild)
    elif wild:
        return _welch(tiles, n_points, sizes)
    else:
        made = _student(tiles, n_points, sizes)
    return Prepared(
        made.at_every_point(observed_arrangement((sum(sizes),) if wild else sizes))[0], made
    )


def prepare_model(
    values: Array, hypothesis: Hypothesis, *, rooted: bool, sign: int = 1
) -> Prepared:
    """Take (people, cells, channels, times). The statistic is F, or if ``rooted``, t or √F.

    What is flipped is what the model leaves without the effect, grown to the size of the errors.
    """
    n_people, n_cells = values.shape[:2]
    n_points, basis = values[0, 0].size, np.ascontiguousarray(hypothesis.basis)
    tested, rest = np.hsplit(basis, [hypothesis.n_tested])
    tiles = _tiles([person[cell] for cell in range(n_cells) for person in values], sign)
    shape = len(tiles), -1, n_people, tiles.shape[2]
    with single_threaded_blas():
        residuals = (hypothesis.within @ tiles.reshape(len(tiles), n_cells, -1)).reshape(shape)
        residuals -= rest @ (rest.T @ residuals)
    residuals *= np.abs(residuals).max(axis=(1, 2), keepdims=True) > ROUNDING
    rows, columns = np.tril_indices(hypothesis.n_tested)
    weights = np.ascontiguousarray(tested.T[rows] * tested.T[columns] / (1 - leverages(basis)))

    def statistic(data: Array) -> Statistic:
        data = data.reshape(len(tiles), -1, tiles.shape[2])
        scaled = data * reciprocal(np.sqrt(np.einsum("tpi,tpi->ti", data, data)))[:, None]
        kernel = _kernels.clusters.Statistic
        return kernel.wald(scaled, n_points, basis, hypothesis.n_tested, weights, rooted)

    (observed,) = statistic(residuals).at_every_point(observed_arrangement((n_people,)))
    return Prepared(observed, statistic(residuals / np.sqrt(1 - leverages(rest))[:, None]))


def _student(tiles: Array, n_points: int, sizes: tuple[int, ...]) -> Statistic:
    signs_squared = float(sum(sizes))  # the sum of squares of an arrangement's ±1, about its mean
    if len(sizes) == 2:
        _centre(tiles)
        signs_squared = 4 * sizes[0] * sizes[1] / sum(sizes)
    scales = reciprocal(np.sqrt(signs_squared * np.einsum("tpi,tpi->ti", tiles, tiles)))
    return _kernels.clusters.Statistic.student(tiles, n_points, sizes, scales)


def _welch(tiles: Array, n_points: int, sizes: tuple[int, ...]) -> Prepared:
    """The observed t is taken from the data, since the kernel's sums round a very large one."""

    def squared_error(groups: Sequence[Array]) -> Array:
        squares = [np.einsum("tpi,tpi->ti", group, group) for group in groups]
        return np.asarray(sum(s / (n * (n - 1)) for s, n in zip(squares, sizes, strict=True)))

    _centre(tiles)
    groups = np.split(tiles, sizes[:1], axis=1)
    about_own_mean = [group.copy() for group in groups]
    first, second = map(_centre, about_own_mean)
    observed = (first - second) * reciprocal(np.sqrt(squared_error(about_own_mean)))
    tiles *= reciprocal(np.sqrt(squared_error(groups)))[:, None]
    made = _kernels.clusters.Statistic.welch(tiles, n_points, sizes)
    return Prepared(observed.ravel()[:n_points], made)


def _trimmed(tiles: Array, n_points: int, sizes: tuple[int, ...], wild: bool) -> Statistic:
    """Each point's order lists rows by rising value. Row ``n_people + i`` is i's negative."""
    n_tiles, n_people, width = tiles.shape
    people = np.arange(n_people)
    flipped = wild or len(sizes) == 1
    row_sets = [people]
    if flipped:
        row_sets = [np.r_[own, n_people + own] for own in np.split(people, sizes[:-1])]
    order = np.empty((n_tiles, width, sum(map(len, row_sets))), np.uint16)
    for tile, out in zip(tiles, order, strict=True):
        if len(sizes) == 2:  # which also keeps an offset from rounding the groups' means
            rising = np.sort(tile.T, axis=1)
            tile -= (rising[:, n_people // 2] + rising[:, (n_people - 1) // 2]) / 2
        values = np.concatenate([tile, -tile]).T
        out[:] = np.hstack([rows[values[:, rows].argsort(axis=1)] for rows in row_sets])
    cuts = [n_cut(size, "trimmed") for size in sizes]
    return _kernels.clusters.Statistic.trimmed(tiles, n_points, sizes, order, cuts)


def _centre(tiles: Array) -> Array:
    """In place, and return the means. Equal values are left with no spread at all."""
    origin = tiles[:, :1].copy()
    tiles -= origin
    mean = tiles.mean(axis=1, keepdims=True)
    tiles -= mean
    return (origin + mean)[:, 0]


def _tiles(maps: Sequence[Array], sign: int) -> Array:
    """Return a copy in float64, as (tiles, maps, points of a tile). Each point is under 1."""
    width = _kernels.clusters.POINTS_PER_TILE
    n_channels, n_times = maps[0].shape
    n_points = n_channels * n_times
    tiles = np.empty((-(-n_points // width), len(maps), width))
    padded = np.empty(len(tiles) * width)
    for index, one in enumerate(maps):
        padded[:n_points].reshape(n_times, n_channels)[:] = one.T
        padded[n_points:] = padded[n_points - 1]
        tiles[:, index] = padded.reshape(-1, width)
    # Powers of two round nothing, and keep squares in range whatever the unit.
    exponents = np.frexp(np.maximum(tiles.max(axis=1), -tiles.min(axis=1)))[1]
    tiles *= np.ldexp(float(sign), -exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))[:, None]
    return tiles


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
