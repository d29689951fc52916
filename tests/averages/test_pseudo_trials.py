"""Pseudo-trials against leaving each trial out, and their errors against simulation."""

from functools import cache, partial

import numpy as np
import pytest
import twins
from helpers import RANKED, assert_close, noisy_trials
from scipy import stats
from threadpoolctl import threadpool_limits

from erpfast import (
    _kernels,
    median,
    rank_weighted_mean,
    simulate,
    tanh_mean,
    tl_mean,
    trim_mean,
    weighted_mean,
    winsorized_mean,
)
from erpfast._averages.jackknife import rank_degrees_of_freedom, rank_pseudo_trials
from erpfast._averages.ranked import mean
from erpfast._averages.weighted_influence import weighted_pseudo_trials
from erpfast._core.errors import TooFewTrials

every_average = pytest.mark.parametrize("average", RANKED)
both = pytest.mark.parametrize("variance", ["residual", "total"])


def jackknife(x, average, average_of_fewer=None):
    left_out = np.array([(average_of_fewer or average)(np.delete(x, i, 0)) for i in range(len(x))])
    return average(x) - (len(x) - 1) * (left_out - left_out.mean(axis=0))


def standard_error(pseudo):
    return pseudo.std(axis=0, ddof=1) / len(pseudo) ** 0.5


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("shape", [(7, 2, 1), (16, 3, 37), (65, 2, 70), (130, 1, 9)], ids=str)
def test_equals_leaving_each_trial_out(rng, shape):
    x = 3 + rng.standard_normal(shape)
    for average, weights in [
        (tl_mean, twins.tl_weights),
        (partial(tl_mean, trim=(0, 2)), partial(twins.tl_weights, low=0, high=2)),
        (tanh_mean, twins.tanh_weights),
        (mean, np.ones),
    ]:
        expected = jackknife(x, lambda y, weights=weights: twins.rank_mean(y, weights(len(y))))
        assert_close(rank_pseudo_trials(average, x), expected)


@pytest.mark.parametrize("n", [14, 15, 16])
def test_the_trimmed_means_cut_does_not_jump(rng, n):
    x, cut = rng.standard_normal((n, 2, 9)), int(0.2 * n)

    def trimmed(y):
        return np.sort(y, axis=0)[cut:-cut].mean(axis=0)

    assert_close(rank_pseudo_trials(trim_mean, x), jackknife(x, trimmed))
    assert rank_degrees_of_freedom(trim_mean, n) == n - 2 * cut - 1


@every_average
@pytest.mark.parametrize("n", [3, 4, 5, 12, 33, 300, 2100])
def test_mean_is_the_estimate_and_ties_stay_tied(rng, average, n):
    x = rng.integers(-4, 5, (n, 2, 11)) * 0.1
    pseudo = rank_pseudo_trials(average, x)
    assert_close(pseudo.mean(axis=0) + 1, average(x) + 1)
    order = x.argsort(axis=0)
    rises, steps = (np.diff(np.take_along_axis(y, order, 0), axis=0) for y in (x, pseudo))
    assert not steps[rises == 0].any()
    assert (steps >= 0).all()


@every_average
def test_rows_layouts_and_float32(rng, average):
    x, rows = noisy_trials(rng, 40, 3, 45), rng.integers(40, size=25)
    before, expected = x.copy(), rank_pseudo_trials(average, x[rows])
    for view in (x, np.asfortranarray(x), x[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1]):
        np.testing.assert_array_equal(rank_pseudo_trials(average, view, rows), expected)
    np.testing.assert_array_equal(x, before)
    single = rank_pseudo_trials(average, x.astype("f4"), rows)
    assert single.dtype == np.float32
    assert_close(single, expected, 1e-5)
    with pytest.raises(IndexError):
        rank_pseudo_trials(average, x, np.array([0, 1, 40]))


def test_same_bits_on_any_threads_and_instruction_set(rng, monkeypatch):
    x = noisy_trials(rng, 70, 8, 203)
    ranked, weighted = rank_pseudo_trials(tl_mean, x), weighted_pseudo_trials(x)
    with threadpool_limits(1):
        np.testing.assert_array_equal(weighted_pseudo_trials(x), weighted)
        monkeypatch.setattr(_kernels, "instruction_set", "baseline")
        np.testing.assert_array_equal(rank_pseudo_trials(tl_mean, x), ranked)


@every_average
def test_missing_values(rng, average):
    clean = rng.standard_normal((20, 2, 9))
    x = clean.copy()
    x[[3, 11], 1, 4] = np.nan
    expected = rank_pseudo_trials(average, clean)
    expected[:, 1, 4] = np.nan
    np.testing.assert_array_equal(rank_pseudo_trials(average, x), expected)

    omitting = rank_pseudo_trials(partial(average, nan_policy="omit"), x)
    present = np.delete(x, [3, 11], axis=0)
    assert_close(omitting[[3, 11], 1, 4], [average(present)[1, 4]] * 2)
    assert_close(omitting.mean(axis=0), average(x, nan_policy="omit"))
    alone = rank_pseudo_trials(average, present)
    assert_close(standard_error(omitting)[1, 4], standard_error(alone)[1, 4])
    masked = np.ma.array(clean, mask=np.isnan(x))
    np.testing.assert_array_equal(rank_pseudo_trials(average, masked), omitting)
    with pytest.raises(ValueError, match="contains nan"):
        rank_pseudo_trials(partial(average, nan_policy="raise"), x)


def test_one_value_left_is_flagged():
    with pytest.warns(RuntimeWarning, match="one value left"):
        x = np.reshape([np.nan, 2, np.nan], (3, 1, 1))
        assert (rank_pseudo_trials(partial(median, nan_policy="omit"), x) == 2).all()


@pytest.mark.parametrize("average", [trim_mean, winsorized_mean, median, tl_mean])
@pytest.mark.parametrize("outlier", [1e6, np.inf])
def test_an_outlier_without_weight_leaves_the_error_alone(rng, average, outlier):
    x = rng.standard_normal((15, 2, 9))
    spiked = np.where(x == x.max(axis=0), outlier, x)
    assert_close(rank_pseudo_trials(average, spiked), rank_pseudo_trials(average, x))


@pytest.mark.parametrize("exponent", [-900, 1019])
def test_huge_and_tiny_values(rng, exponent):
    x = rng.uniform(0, 1, (200, 2, 9))
    for function in (partial(rank_pseudo_trials, tl_mean), weighted_pseudo_trials):
        assert_close(np.ldexp(function(np.ldexp(x, exponent)), -exponent), function(x))


def test_too_few_trials_only_where_the_average_says_so(rng):
    x = rng.standard_normal((3, 1, 20_000))
    with pytest.raises(TooFewTrials, match="at least 3 trials; got 2"):
        rank_pseudo_trials(tl_mean, x[:2])
    assert_close(rank_pseudo_trials(median, x[:1]), x[:1])
    assert_close(weighted_pseudo_trials(x[:1]), x[:1])
    # Neither of these averages exists for two trials.
    for average in (tl_mean, partial(tanh_mean, k=0.5, s=0.6)):
        errors = standard_error(rank_pseudo_trials(average, x))
        assert 1 < np.sqrt(np.mean(errors**2)) / average(x).std() < 1.3


@pytest.mark.parametrize(
    ("average", "message"),
    [
        (np.median, "must be a rank-weighted mean"),
        (partial(median, axis=1), "axis=0"),
        (partial(rank_weighted_mean, weights=np.ones((2, 9))), "one set of weights"),
        (partial(rank_weighted_mean, weights=np.ones(8)), "each of 9 trials"),
        (partial(trim_mean, proportiontocut=10), r"pass 0\.1"),
        (partial(median, nan_policy="drop"), "nan_policy must be"),
    ],
)
def test_errors(average, message):
    with pytest.raises(ValueError, match=message):
        rank_pseudo_trials(average, np.ones((9, 2, 3)))


@pytest.mark.parametrize("n_times", [50, 96])
def test_weighted_mean_against_leaving_each_trial_out(rng, n_times):
    x = noisy_trials(rng, 60, 2, n_times) * rng.uniform(1, 2, (60, 2, 1))
    expected = jackknife(x, partial(twins.weighted_mean, variance="total"))
    assert_close(weighted_pseudo_trials(x, variance="total"), expected)
    # Weights about the plain mean are followed to first order.
    expected = jackknife(x, partial(twins.weighted_mean, variance="residual"))
    assert_close(weighted_pseudo_trials(x), expected, 0.02)


def test_one_trial_with_nearly_all_the_weight(rng):
    x = rng.standard_normal((2, 1, 50)) * [[[1e-12]], [[1]]]
    expected = jackknife(x, partial(twins.weighted_mean, variance="total"))
    assert_close(weighted_pseudo_trials(x, variance="total"), expected)


@both
def test_a_flat_trial_does_not_shrink_the_error(rng, variance):
    x = noisy_trials(rng).astype("f4")
    alone = weighted_pseudo_trials(x[2:], variance=variance)
    x[:2, 1] = 0
    with pytest.warns(RuntimeWarning, match="no weight"):
        pseudo = weighted_pseudo_trials(x, variance=variance)
        assert_close(pseudo.mean(axis=0), weighted_mean(x, variance=variance), 1e-6)
    assert pseudo.dtype == np.float32
    assert_close(standard_error(pseudo)[1], standard_error(alone)[1], 1e-5)
    assert_close(weighted_pseudo_trials(np.ones((4, 1, 9)), variance=variance), np.ones((4, 1, 9)))


@cache
def experiments(n):
    """Each channel is an independent experiment, under 1/f noise."""
    return simulate.noise((n, 2000, 40), 100)


def check_calibration(pseudo, freedom):
    scores = pseudo.mean(axis=2)
    estimates, errors = scores.mean(axis=0), standard_error(scores)
    assert 0.9 < np.sqrt(np.mean(errors**2)) / estimates.std() < 1.15
    assert 0.93 < np.mean(np.abs(estimates) < stats.t.ppf(0.975, freedom) * errors) < 0.975


@pytest.mark.parametrize("n", [12, 15, 40])
def test_errors_are_calibrated(n):
    x = experiments(n)
    own = partial(rank_weighted_mean, weights=np.hanning(n))
    for average in [*RANKED, partial(winsorized_mean, proportiontocut=0.5), own]:
        pseudo = rank_pseudo_trials(average, x[..., :20])
        check_calibration(pseudo, rank_degrees_of_freedom(average, n))
        check_calibration(pseudo[..., :1], rank_degrees_of_freedom(average, n, single_sample=True))
    check_calibration(weighted_pseudo_trials(x)[..., :20], n - 1)
