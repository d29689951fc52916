import itertools

import numpy as np
import pytest
import twins
from helpers import assert_close
from scipy import stats

from erpfast import _kernels
from erpfast._denoisers.null import computed_quantiles, sampled_quantiles

pytestmark = pytest.mark.usefixtures("instruction_set")


def draw(matrix, n_permutations, seed=1):
    means = np.empty((1, n_permutations, matrix.shape[1]))
    _kernels.permute.shuffled_means(matrix[None], seed, means)
    return means[0]


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (2, 3), (9, 5), (3, 17), (17, 3)])
def test_every_draw_uses_every_entry_once(shape):
    """With entries that are powers of two, a column's sum spells out which ones it got."""
    matrix = 2.0 ** np.arange(np.prod(shape)).reshape(shape) / 2**20
    for sums in np.rint(draw(matrix, 203) * shape[0] * 2**20).astype(np.int64).tolist():
        if shape[0] < 9:  # beyond that, dividing by the count loses the last bits
            assert [total.bit_count() for total in sums] == [shape[0]] * shape[1]
        assert sum(sums) == pytest.approx(2**matrix.size - 1, rel=1e-14)


def test_a_tiny_matrix_follows_the_enumeration():
    matrix = 2.0 ** np.arange(6).reshape(2, 3)
    outcomes = {
        tuple(np.reshape(p, (2, 3)).mean(axis=0)) for p in itertools.permutations(matrix.flat)
    }
    independent = draw(matrix, 27_000)[::3]  # three draws share a shuffle
    seen, counts = np.unique(independent, axis=0, return_counts=True)
    assert set(map(tuple, seen)) == outcomes
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("n_trials", [8, 60])
@pytest.mark.parametrize("artifacts", [False, True])
def test_quantiles_match_a_numpy_loop(rng, n_trials, artifacts):
    matrix = rng.standard_normal((n_trials, 70))
    if artifacts:
        matrix[0, 10:25] += 25
    expected = twins.shuffled_quantiles(matrix, 3000, rng)
    for found in (
        sampled_quantiles(matrix[None], np.arange(len(matrix)), 0.025, 1000, 0),
        computed_quantiles(matrix[None], np.arange(len(matrix)), 0.025),
    ):
        np.testing.assert_allclose(found[0], expected, atol=0.02 * np.ptp(expected))


@pytest.mark.parametrize("tail", [0.001, 0.025, 0.45])
def test_quantiles_are_those_of_the_draws(rng, tail):
    matrix = rng.standard_normal((11, 37))
    expected = np.quantile(draw(matrix, 100, 7), [tail, 1 - tail])
    assert_close(sampled_quantiles(matrix[None], np.arange(len(matrix)), tail, 100, 7)[0], expected)


def test_binning_does_not_widen_the_null_of_many_trials(rng):
    matrix = rng.standard_normal((20_000, 10))
    expected = matrix.mean() + stats.norm.ppf([0.025, 0.975]) * matrix.std() * np.sqrt(0.9 / 20_000)
    np.testing.assert_allclose(
        computed_quantiles(matrix[None], np.arange(len(matrix)), 0.025)[0], expected, rtol=0.005
    )


def test_a_channel_does_not_depend_on_the_others(rng):
    details = rng.standard_normal((5, 12, 40))
    together, alone = (
        sampled_quantiles(some, np.arange(12), 0.025, 200, 3) for some in (details, details[3:4])
    )
    np.testing.assert_array_equal(together[3:4], alone)


ENTRIES = {
    "normal": lambda rng, shape: 1e-5 * rng.standard_normal(shape),
    "offset": lambda rng, shape: 1e6 + rng.standard_normal(shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "flat": lambda rng, shape: np.full(shape, 0.1),
    "ties": lambda rng, shape: rng.integers(-2, 3, shape).astype(float),
    "spikes": lambda rng, shape: rng.standard_normal(shape) + 1e7 * (rng.random(shape) < 2e-4),
    "huge": lambda rng, shape: 1e200 * rng.standard_normal(shape),
}
SURE_TO_BE_SCREENED = ("normal", "offset", "flat")


@pytest.mark.parametrize("kind", ENTRIES)
def test_screening_gives_the_bits_of_a_full_sort(rng, kind):
    """Where 16 bits cannot tell the means apart it must say so, and the full sums take over."""
    sizes = [(48, 265, 300), (7, 45, 1000), (2, 500, 23), (300, 33, 150), (70, 3, 4000)]
    for n_trials, width, count in sizes:
        details = ENTRIES[kind](rng, (3, n_trials + 2, width + 5))[..., 5:]
        trials = np.sort(rng.permutation(n_trials + 2)[:n_trials])
        ordered = np.sort([draw(channel[trials], count, 9).ravel() for channel in details])
        permutations = _kernels.permute.Permutations(count, n_trials, width, 9)
        for tail in (0.0, 0.025, 0.3):
            rank = int(tail * count * width)
            found = _kernels.permute.tail_means(details, trials, permutations, rank).reshape(3, 4)
            expected = ordered[:, [rank, rank + 1, -rank - 2, -rank - 1]]
            is_screened = ~np.isnan(found[:, 0])
            np.testing.assert_array_equal(found[is_screened], expected[is_screened])
            assert is_screened.all() or tail != 0.025 or kind not in SURE_TO_BE_SCREENED
        quantiles = sampled_quantiles(details, trials, 0.025, count, 9)
        assert_close(quantiles, np.quantile(ordered, [0.025, 0.975], axis=1).T)
