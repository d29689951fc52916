"""The order kernel against sorting in NumPy, on every instruction set."""

import numpy as np
import pytest
import twins
from helpers import RANKED, assert_close

import erpfast
from erpfast import _kernels
from erpfast._averages import columns
from erpfast._averages.reduction import Draws

pytestmark = pytest.mark.usefixtures("instruction_set")
dtypes = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@dtypes
def test_every_trial_count_sorts_with_ragged_tails(rng, dtype):
    for n in range(1, 301):
        x = rng.standard_normal((n, 17 + n % 53)).astype(dtype)
        np.testing.assert_array_equal(erpfast.rank_weighted_mean(x, np.eye(n)), np.sort(x, axis=0))


@dtypes
@pytest.mark.parametrize("average", RANKED)
def test_every_trial_count_averages(rng, average, dtype):
    for n in range(3, 301):
        x = (1 + rng.standard_normal((n, 1 + n % 37))).astype(dtype)
        assert_close(average(x), twins.rank_mean(x, RANKED[average](n)))


@dtypes
@pytest.mark.parametrize("n", [511, 513, 514, 1025, 2049, 4099, 10_000, 24_576])
@pytest.mark.parametrize("by_network", [True, False])
def test_long_columns_by_either_route(rng, n, dtype, by_network, monkeypatch):
    monkeypatch.setattr(columns, "_suits_network", lambda *_: by_network)
    monkeypatch.setattr(columns, "suits_selection", lambda *_: False)
    x = rng.standard_normal((n, 19)).astype(dtype)
    for weights in (rng.random(n), twins.trimmed_weights(n), twins.median_weights(n)):
        assert_close(erpfast.rank_weighted_mean(x, weights), twins.rank_mean(x, weights))


@pytest.mark.parametrize("n", [16, 17, 33, 40])
def test_every_band_of_ranks_with_ties(rng, n):
    x = rng.integers(0, 12, (n, 21)).astype(float)
    for first in range(n):
        for stop in range(first + 1, n + 1):
            weights = np.zeros(n)
            weights[first:stop] = 1
            assert_close(erpfast.rank_weighted_mean(x, weights), twins.rank_mean(x, weights))
            low, high = (first + 0.1) / n, (n - stop + 0.1) / n
            clipped = np.clip(x, *np.sort(x, axis=0)[[first, stop - 1]])
            assert_close(erpfast.winsorized_mean(x, (low, high)), clipped.mean(axis=0))


@dtypes
@pytest.mark.parametrize("average", RANKED)
@pytest.mark.parametrize("shape", [(7, 1100), (100, 1100), (700, 37), (5000, 2), (30_000, 3)])
@pytest.mark.filterwarnings("ignore:After omitting NaNs")
def test_nans_follow_each_column(rng, average, dtype, shape):
    clean = rng.standard_normal(shape).astype(dtype)
    x = np.where(rng.random(shape) < rng.random(shape[1]) ** 4, np.nan, clean)
    x[:, ::3] = clean[:, ::3]
    x[0, 1] = np.nan
    whole = ~np.isnan(x).any(axis=0)

    omitted, propagated = average(x, nan_policy="omit"), average(x)
    assert_close(omitted, twins.rank_mean_omitting(x, RANKED[average]))
    np.testing.assert_array_equal(np.isnan(propagated), ~whole)
    for result in (omitted, propagated):
        np.testing.assert_array_equal(result[whole], average(clean)[whole])


@dtypes
def test_one_nan_in_a_long_column_is_seen_beyond_the_cut(rng, dtype):
    for n in range(3000, 3040):
        x = rng.standard_normal(n).astype(dtype)
        x[rng.integers(n)] = np.nan
        assert all(np.isnan(average(x)) for average in RANKED)


def test_many_different_counts_are_served_in_batches(rng, monkeypatch):
    monkeypatch.setattr(columns, "_BATCH_WEIGHTS", 250)
    x = rng.standard_normal((90, 80))
    x[np.triu_indices(80, 1)] = np.nan
    expected = twins.rank_mean_omitting(x, twins.tl_weights)
    assert_close(erpfast.tl_mean(x, nan_policy="omit"), expected)


@dtypes
@pytest.mark.parametrize("average", RANKED)
def test_one_long_vector(rng, average, dtype):
    x = (1 + rng.standard_normal(70_001)).astype(dtype)
    assert_close(average(x), twins.rank_mean(x, RANKED[average](len(x))))


@pytest.mark.parametrize("n", [5, 40, 100, 3000])
def test_infinities_count_only_with_weight(rng, n):
    x = rng.standard_normal((n, 1))
    spiked = x.copy()
    spiked[x.argmin()], spiked[x.argmax()] = -np.inf, np.inf
    for average in (erpfast.trim_mean, erpfast.winsorized_mean, erpfast.median, erpfast.tl_mean):
        assert_close(average(spiked), average(x))
    spiked[x > np.median(x)] = np.inf
    assert erpfast.trim_mean(spiked) == np.inf
    ends = np.zeros((2, n))
    ends[0, 1], ends[1, -1] = 1, 1
    assert erpfast.rank_weighted_mean(spiked, ends)[:, 0].tolist() == [np.sort(x, 0)[1, 0], np.inf]


def test_float32_sums_run_in_double():
    x = np.full((10_000, 20), 1 + 2.0**-20, np.float32)
    for average in RANKED:
        assert (average(x) == x[0]).all()


@dtypes
def test_draws_equal_copies(rng, dtype):
    x = rng.standard_normal((50, 3, 45)).astype(dtype)
    draws = rng.integers(50, size=(11, 37))
    for average in RANKED:
        np.testing.assert_array_equal(average(Draws(x, draws)), [average(x[d]) for d in draws])


@dtypes
@pytest.mark.parametrize("shape", [(137, 5, 61), (5003, 3)])
def test_same_bits_as_the_baseline_build(rng, dtype, shape, monkeypatch):
    x = rng.standard_normal(shape).astype(dtype)
    results = [average(x) for average in RANKED]
    monkeypatch.setattr(_kernels, "instruction_set", "baseline")
    np.testing.assert_array_equal(results, [average(x) for average in RANKED])
