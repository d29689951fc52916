import itertools
import tracemalloc
import warnings

import numpy as np
import pytest
import twins
from helpers import RANKED, assert_close, run_python
from numpy import inf, nan
from scipy import stats

import erpfast
from erpfast import median, rank_weighted_mean, tanh_mean, tl_mean, trim_mean, winsorized_mean

every_average = pytest.mark.parametrize("average", RANKED)
scipy_has_nan_policy = pytest.mark.skipif(
    not hasattr(stats.trim_mean, "__wrapped__"), reason="this SciPy's trim_mean has no nan_policy"
)


def test_awkward_values():
    gappy = [1, 2, 3, 4, 5, 6, nan, nan]
    assert np.isnan(trim_mean(gappy, 0.25))
    assert trim_mean(gappy, 0.25, nan_policy="omit") == 3.5
    assert winsorized_mean([1, 2, 3, 4, 50, nan], 0.2, nan_policy="omit") == 3
    assert median([7, nan, nan, inf], nan_policy="omit") == inf
    assert trim_mean([-inf, 2, 3, 4, inf], 0.2) == 3
    squares = np.arange(100.0) ** 2
    assert trim_mean(squares, 0.29) == squares[28:72].mean()
    with pytest.warns(RuntimeWarning, match="too small"):
        assert np.isnan(tl_mean([1, 2, nan], nan_policy="omit"))


@pytest.mark.parametrize("n", [1, 2, 7, 8, 40, 41])
def test_winsorizing_half_is_the_median(rng, n):
    x = rng.standard_normal((n, 9))
    assert_close(winsorized_mean(x, 0.5), np.median(x, axis=0))


def test_winsorized_agrees_with_scipy(rng):
    x = rng.standard_normal(47)
    assert_close(winsorized_mean(x, (0.1, 0.3)), stats.mstats.winsorize(x, (0.1, 0.3)).mean())


def test_pairs_cut_each_end(rng):
    x = rng.standard_normal((50, 9))
    assert_close(trim_mean(x, (0.1, 0.3)), np.sort(x, axis=0)[5:35].mean(axis=0))


def test_tl_is_the_mean_of_subsample_medians(rng):
    x = rng.standard_normal(9)
    assert_close(tl_mean(x, trim=2), np.median(list(itertools.combinations(x, 5)), axis=1).mean())


@pytest.mark.parametrize("trim", [(0, 0), (0, 3), (4, 4), (5, 4), (0, 30), (30, 0), (700, 1200)])
def test_tl_does_not_overflow(rng, trim):
    x = 1 + rng.standard_normal((2000, 3))
    assert_close(tl_mean(x, trim=trim), twins.rank_mean(x, twins.tl_weights(2000, *trim)))


def test_tanh_settings(rng):
    x = rng.standard_normal((31, 9))
    assert_close(tanh_mean(x, k=0.2, s=0.5), twins.rank_mean(x, twins.tanh_weights(31, 0.2, 0.5)))


def test_several_weight_sets_lead_the_result(rng):
    x, weights = rng.standard_normal((4, 12, 5)), rng.random((3, 12))
    expected = np.array([twins.rank_mean(x.swapaxes(0, 1), w) for w in weights])
    assert_close(rank_weighted_mean(x, weights, axis=1), expected)
    assert rank_weighted_mean(x, weights[:1], axis=1, keepdims=True).shape == (1, 4, 1, 5)


def outcome(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return function(*args, **options), {warning.category for warning in caught}
        except ValueError as error:
            return None, {type(error)}


@scipy_has_nan_policy
@pytest.mark.parametrize("axis", [0, 1, -1, None, (0, 2), (2, 1), 3, (0, 0)])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit", "raise"])
@pytest.mark.parametrize("proportion", [0, 0.2, 0.5, 0.6])
def test_trim_mean_behaves_as_scipy(rng, axis, nan_policy, proportion):
    plain = rng.standard_normal((7, 4, 6))
    gappy = np.where(rng.random(plain.shape) < 0.1, nan, plain)
    gappy[:, 0, 0] = nan
    mask = rng.random(plain.shape) < 0.2
    inputs = [
        plain,
        plain.astype("f4"),
        (plain * 9).astype("i2"),
        plain > 0,
        plain[:0],
        plain[:, :0],
    ]
    if proportion < 0.5:  # beyond it, SciPy's errors depend on which columns hold a NaN
        inputs += [gappy, np.ma.array(plain, mask=mask), np.ma.array(gappy, mask=mask)]
    for x, keepdims in itertools.product(inputs, [False, True]):
        options = {"axis": axis, "nan_policy": nan_policy, "keepdims": keepdims}
        ours, our_notices = outcome(trim_mean, x, proportion, **options)
        theirs, their_notices = outcome(stats.trim_mean, x, proportion, **options)
        assert our_notices == their_notices
        assert type(ours) is type(theirs)
        if theirs is not None:
            assert ours.dtype == theirs.dtype
            assert_close(ours, theirs, 1e-5 if x.dtype == "f4" else None)


def test_scipys_own_tests_pass_on_our_function(tmp_path):
    pytest.importorskip("hypothesis")
    if not hasattr(stats.trim_mean, "__wrapped__"):
        pytest.skip("this SciPy's tests predate its warning for empty input")
    output = run_python(
        """
        import pytest, scipy.stats, erpfast
        calls = []
        class Swap:
            def pytest_collection_finish(self):
                ours = erpfast.trim_mean
                scipy.stats.trim_mean = lambda *a, **k: calls.append(1) or ours(*a, **k)
        tests = "scipy.stats.tests.test_stats::TestTrimMean"
        options = ["-q", "-p", "no:cacheprovider", "--assert=plain"]
        assert pytest.main([*options, "--pyargs", tests], [Swap()]) == 0
        assert len(calls) > 10
        """,
        cwd=tmp_path,
    )
    assert " passed" in output


@pytest.mark.parametrize("axis", [0, 2, None, (0, 1), ()])
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "g", "u1", "i8"])
def test_median_equals_numpy(rng, axis, dtype):
    x = (rng.random((20, 3, 5)) * 100).astype(dtype)
    np.testing.assert_array_equal(median(x, axis), np.median(x, axis), strict=True)


@every_average
def test_every_layout_and_axis(rng, average):
    x = rng.standard_normal((9, 10, 11, 24))
    views = [x.transpose(order) for order in itertools.permutations(range(4))]
    views += [x[::-1, ::2, 3:, ::-1], x[:, :1], x[..., :1], np.broadcast_to(x[0], x.shape)]
    for view, axis in itertools.product(views, range(4)):
        if view.shape[axis] >= 3:
            expected = twins.rank_mean(
                np.moveaxis(view, axis, 0), RANKED[average](view.shape[axis])
            )
            assert_close(average(view, axis=axis), expected)


@every_average
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_parts_are_averaged_separately(rng, average, dtype):
    z = (rng.standard_normal((12, 2, 3, 9)) + 1j * rng.standard_normal((12, 2, 3, 9))).astype(dtype)
    for view, axis in [(z, 0), (z, 3), (z.T, 3), (z[:, 0, 0, 0], 0), (z, None)]:
        result = average(view, axis=axis)
        assert result.dtype == dtype
        assert_close(result, average(view.real, axis=axis) + 1j * average(view.imag, axis=axis))


@every_average
def test_masked_values_are_left_out(rng, average):
    x, mask = rng.standard_normal((20, 9)), rng.random((20, 9)) < 0.2
    expected = twins.rank_mean_omitting(np.where(mask, nan, x), RANKED[average])
    assert_close(average(np.ma.array(x, mask=mask)), expected)


def test_one_trial_is_returned_or_refused():
    for average in (trim_mean, winsorized_mean, median, tanh_mean):
        assert_close(average([[1.5, 2.5]]), [1.5, 2.5])
    with pytest.raises(ValueError, match="at least 3 trials; got 1"):
        tl_mean([[1.5, 2.5]])


@pytest.mark.parametrize("shape", [(100, 64, 500), (10_000, 4, 100), (5, 2_000_000)])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_memory_maps_are_not_copied(rng, tmp_path, shape, nan_policy):
    x = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", float, shape)
    x[:] = rng.standard_normal(shape)
    x[np.arange(len(x)) > 3 + rng.integers(len(x), size=1), ..., 0] = nan
    tracemalloc.start()
    result = erpfast.tl_mean(x, nan_policy=nan_policy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 16e6 < x.nbytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: trim_mean(x, 10), r"Proportion too big.*=10 .*for 10%, pass 0\.1"),
        (lambda x: winsorized_mean(x, 10), r"for 10%, pass 0\.1"),
        (lambda x: winsorized_mean(x, 0.6), r"under 0\.5"),
        (lambda x: trim_mean(x, -0.1), r"at least 0; got proportiontocut=-0\.1"),
        (lambda x: trim_mean(x, nan), "proportiontocut=nan"),
        (lambda x: trim_mean(x, (0.1, 0.1, 0.1)), "pair"),
        (lambda x: tl_mean(x, trim=0.2), r"trim=0\.2\. trim counts trials"),
        (lambda x: tl_mean(x, trim=5), "at least 11 trials; got 10"),
        (lambda x: tanh_mean(x, k=0), "above 0; got k=0"),
        (lambda x: tanh_mean(x, k=0.01, s=0.9), "Raise k or lower s"),
        (lambda x: median(x, nan_policy="drop"), "nan_policy must be one of .*'drop'"),
        (lambda x: median(x, 2), "axis=2 is out of bounds"),
        (lambda x: median([[1, 2], [3]]), "rectangular"),
        (lambda x: median(["a"]), "must hold numbers"),
        (lambda x: median(None), "must hold numbers"),
        (lambda x: rank_weighted_mean(x, [1, 2]), "each of 10 trials"),
        (lambda x: rank_weighted_mean(x, np.zeros(10)), "a positive one"),
        (lambda x: rank_weighted_mean(x, np.arange(10) - 1), "not negative"),
        (lambda x: rank_weighted_mean(x, np.full(10, nan)), "finite"),
        (lambda x: rank_weighted_mean(np.ma.masked_less(x, 3), np.ones(10)), "masked"),
    ],
)
def test_errors_end_the_search(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(np.arange(20.0).reshape(10, 2))


@every_average
def test_works_as_method_in_mne(rng, average):
    import mne

    epochs = mne.EpochsArray(rng.standard_normal((12, 3, 100)), mne.create_info(3, 100, "eeg"))
    power = epochs.compute_tfr("morlet", [10.0, 20.0], n_cycles=2)
    for holder in (epochs, power, epochs.compute_psd()):
        expected = twins.rank_mean(holder.get_data(), RANKED[average](12))
        assert_close(holder.average(method=average).get_data(), expected)
