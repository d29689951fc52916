"""Selection against sorting in NumPy, on every instruction set."""

import numpy as np
import pytest
import twins
from helpers import assert_close
from threadpoolctl import threadpool_limits

from erpfast import _kernels, median, rank_weighted_mean, trim_mean, winsorized_mean
from erpfast._averages import selection
from erpfast._averages.rank_weights import RankWeights
from erpfast._averages.reduction import Draws

pytestmark = pytest.mark.usefixtures("instruction_set")
dtypes = pytest.mark.parametrize("dtype", [np.float32, np.float64])
SELECTING = {
    trim_mean: twins.trimmed_weights,
    winsorized_mean: twins.winsorized_weights,
    median: twins.median_weights,
}


def selected(x, weights):
    """The kernel's own result, before sorting fills in where it failed."""
    return selection.selected_means(x[None], RankWeights(np.asarray(weights, float)), None)[0, 0]


def check_where_found(x, weights):
    """Return the share of the columns that selection found."""
    means = selected(x, weights)
    found = np.isfinite(means)
    assert_close(means[found], twins.rank_mean(x, weights)[found])
    return found.mean()


@dtypes
@pytest.mark.parametrize("shape", [(1280, 16), (1301, 77), (2048, 141), (9001, 19)], ids=str)
def test_nearly_every_column_is_selected_and_right(rng, shape, dtype):
    n = shape[0]
    noise = 3 + rng.standard_t(3, shape)
    alternating = noise + 50 * (np.arange(n) % 3 == 0)[:, None]
    for x in (noise, alternating, np.sort(noise, axis=0), np.round(20 * noise)):
        for weights_for in SELECTING.values():
            assert check_where_found(x.astype(dtype), weights_for(n)) > 0.9


@pytest.mark.parametrize("margin", [0.3, 2])
def test_any_band_of_ranks_with_cuts_that_often_miss_the_scale(rng, margin, monkeypatch):
    monkeypatch.setattr(selection, "_MARGIN", margin)
    x, found = 1 + rng.standard_normal((1300, 40)), []
    x[:, :10] = np.round(x[:, :10] * 3)
    bands = [
        (0, 0),
        (0, 1299),
        (1299, 1299),
        (3, 5),
        (600, 700),
        *np.sort(rng.integers(1300, size=(15, 2))),
    ]
    for first, last in bands:
        weights = np.zeros(1300)
        weights[first : last + 1] = 0.3
        weights[[first, last]] = 2, 5
        found.append(check_where_found(x, weights))
        assert_close(rank_weighted_mean(x, weights), twins.rank_mean(x, weights))
    assert 0.05 < np.mean(found) < 1


@dtypes
@pytest.mark.parametrize("average", SELECTING)
@pytest.mark.parametrize("share", [0.03, 0.7])
def test_flat_infinite_and_missing_values(rng, average, dtype, share):
    clean = rng.standard_normal((1500, 200)).astype(dtype)
    x, odd = clean.copy(), rng.permutation(200)[: round(200 * share)]
    x[:, odd[0]] = 0.5
    x[:9, odd[1]], x[9:20, odd[1]] = np.inf, -np.inf
    x[rng.integers(1500, size=len(odd) - 2), odd[2:]] = np.nan
    omitted, propagated = average(x, nan_policy="omit"), average(x)
    assert_close(omitted, twins.rank_mean_omitting(x, SELECTING[average]))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(propagated)), np.sort(odd[2:]))
    for result in (omitted, propagated):
        np.testing.assert_array_equal(np.delete(result, odd), np.delete(average(clean), odd))
    with pytest.raises(ValueError, match="contains nan"):
        average(x, nan_policy="raise")


def test_nans_in_nearly_every_column(rng):
    x = rng.standard_normal((1300, 70))
    x[:, :61][rng.random((1300, 61)) < 0.05] = np.nan
    expected = twins.rank_mean_omitting(x, twins.trimmed_weights)
    assert_close(trim_mean(x, nan_policy="omit"), expected)


def test_views_and_draws(rng):
    x = rng.standard_normal((1400, 3, 40))[::-1, ::-1, 3:36]
    x[:, 1, 2] = 7
    draws = rng.integers(1400, size=(2, 1300))
    for average, weights_for in SELECTING.items():
        assert_close(average(x), twins.rank_mean(x, weights_for(1400)))
        np.testing.assert_array_equal(average(Draws(x, draws)), [average(x[d]) for d in draws])


@dtypes
def test_same_bits_on_any_threads_and_instruction_set(rng, dtype, monkeypatch):
    monkeypatch.setattr(selection, "_MARGIN", 1)  # so that some columns are sorted
    x = rng.standard_normal((1500, 301)).astype(dtype)
    results = [average(x) for average in SELECTING]
    monkeypatch.setattr(_kernels, "instruction_set", "baseline")
    with threadpool_limits(1):
        np.testing.assert_array_equal(results, [average(x) for average in SELECTING])
