"""The adaptive mean's kernels against plain NumPy, on every instruction set."""

from itertools import pairwise

import numpy as np
import pytest
from adaptive_twin import KNOTS, lines_between_knots, near_knots
from helpers import assert_close

from erpfast import _kernels
from erpfast._averages.adaptive.grid import grid_for

pytestmark = pytest.mark.usefixtures("instruction_set")

ROWS, STARTS = np.array([4, 0, 2, 6, 1, 4, 3]), np.array([0, 2, 7])  # trial 4 is in both groups
GROUPS = np.repeat([0, 1], np.diff(STARTS))
LENGTHS = [1, 2, 7, 16, 47, 49, 101, 256]


def sums(values):
    return np.array([values[group == GROUPS].sum(axis=0) for group in (0, 1)])


def block_means(rows, edges):
    return np.stack([rows[..., a:b].mean(axis=-1) for a, b in pairwise(edges)], axis=-1)


@pytest.fixture(params=["float64", "float32", "strided"])
def make(request, rng):
    def make(n_times):
        trials = rng.standard_normal((7, 3, n_times)).round(1) + 100
        trials = trials.astype("float32") if request.param == "float32" else trials
        trials = np.asfortranarray(trials)[::-1] if request.param == "strided" else trials
        centres, amplitudes = 100 + rng.random((2, 3, n_times)), rng.random((7, 3, 2))
        nuisance = rng.random((2, n_times))
        kernel = _kernels.residuals.Residuals(trials, ROWS, STARTS, centres, amplitudes, nuisance)
        own = trials[ROWS].astype(float)
        return kernel, own, own - centres[GROUPS] - amplitudes @ nuisance

    return make


@pytest.mark.parametrize("n_times", LENGTHS)
def test_describe_and_split(make, n_times):
    (kernel, own, residuals), grid = make(n_times), grid_for(n_times)
    expected = [residuals.mean(2), residuals.var(2), own.var(2), (np.diff(own) == 0).sum(2)]
    assert_close(kernel.describe(True), np.dstack(expected))
    assert_close(kernel.describe(False), np.dstack(expected[:2]))
    units = np.array([1, 0.3, 7])
    blocks, steps, sketches, power = kernel.split(
        units, grid.block_edges, grid.spans, grid.rises, grid.sketched, 32
    )
    residuals /= units[:, None]
    assert_close(sketches.swapaxes(0, 1)[..., :n_times], residuals[..., grid.sketched])
    assert not sketches[..., n_times:].any()
    assert_close(power, np.mean(residuals**2, axis=2))
    assert_close(blocks, block_means(residuals, grid.block_edges))
    assert_close(steps, np.diff(residuals) ** 2 @ lines_between_knots(n_times)[:, :-1].T)


@pytest.mark.parametrize("n_times", LENGTHS)
def test_sums_and_each_member_left_out(make, rng, n_times):
    (kernel, _, residuals), grid = make(n_times), grid_for(n_times)
    knots, mixing = 0.1 + rng.random((7, 3, KNOTS)), np.array([[0, 0, 2], [-1, 0, 0.5]])
    weights = knots @ lines_between_knots(n_times)
    weighted, totals = sums(weights * residuals), sums(weights)
    assert_close(kernel.sum(knots, grid.spans, grid.rises), weighted)
    assert_close(kernel.sum(knots[..., :1].copy()), sums(knots[..., :1] * residuals))

    means, rows = weighted / totals, np.empty((7, 2, n_times))
    without = (weighted[GROUPS] - weights * residuals) / (totals[GROUPS] - weights)
    blocks = kernel.weigh(
        knots, grid.spans, grid.rises, totals, means, grid.block_edges, mixing, rows
    )
    assert_close(rows, mixing @ (means[GROUPS] - without), 1e-10)
    assert_close(blocks, block_means(rows, grid.block_edges))


@pytest.mark.parametrize("n_times", LENGTHS)
def test_band_powers_and_averages(rng, n_times):
    grid, kernel = grid_for(n_times), _kernels.reweight
    signals, steps = rng.standard_normal((7, 3, grid.band_edges[-1])), rng.random((7, 3, KNOTS))
    bands = np.split(signals, grid.band_edges[1:-1], axis=2)
    local, means = kernel.local_power(signals, grid.band_edges, grid.pooling, steps)
    assert_close(means, local.mean(axis=3))
    assert_close(local, np.stack([*(b**2 @ near_knots(b.shape[2]) for b in bands), steps], 2))

    factors, shares = rng.random(local.shape[:3]), rng.random(local.shape[2])
    capped = 1 / (1 / (local * factors[..., None]) + 1 / 5)
    over_bands, over_channels = kernel.pool(local, factors, 5, shares)
    assert_close(over_bands, shares @ capped)
    assert_close(over_channels, capped.sum(axis=1))

    by_band, by_moment, shared = 0.1 + factors, 0.1 + steps, 0.1 + over_channels
    knots = by_band[..., None] * by_moment[:, :, None] * shared[:, None]
    weights = np.dstack(
        [knots[:, :, b] @ lines_between_knots(band.shape[2]) for b, band in enumerate(bands)]
    )
    arguments = signals, STARTS, grid.lower_knots, grid.signal_rises, by_band, by_moment, shared
    means, influences = kernel.average(*arguments, with_influences=True)
    weighted, totals = sums(weights * signals), sums(weights)
    assert_close(means, weighted / totals)
    without = (weighted[GROUPS] - weights * signals) / (totals[GROUPS] - weights)
    assert_close(influences, means[GROUPS] - without, 1e-6)


@pytest.mark.parametrize("as_units", [False, True])
def test_sketches_have_the_concentration_of_their_gram_matrix(rng, as_units):
    sketches, starts = rng.standard_normal((3, 160, 32)).cumsum(axis=2), np.array([0, 5, 150])
    shares, is_used = rng.random((150, 3)) / 100, rng.random((150, 3)) < [0.9, 0.2, 0]
    means, power, concentration = _kernels.sketches.describe(
        sketches, starts, shares, is_used, as_units=as_units
    )
    rows = sketches[:, :150].swapaxes(0, 1)
    assert_close(means, np.add.reduceat(shares[..., None] * rows, starts[:-1]))
    residuals = rows - means.repeat(np.diff(starts), axis=0)
    assert_close(power, np.sum(residuals**2, axis=2))
    residuals *= (is_used / (np.sqrt(power) if as_units else 1))[..., None]
    grams = np.einsum("mck,nck->cmn", residuals, residuals)
    assert_close(concentration, [*(np.sum(g**2) / np.trace(g) ** 2 for g in grams[:2]), 0])
