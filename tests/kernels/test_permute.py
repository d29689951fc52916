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
        sampled_quantiles(matrix[None], 0.025, 1000, 0),
        computed_quantiles(matrix[None], 0.025),
    ):
        np.testing.assert_allclose(found[0], expected, atol=0.02 * np.ptp(expected))


@pytest.mark.parametrize("tail", [0.001, 0.025, 0.45])
def test_quantiles_are_those_of_the_draws(rng, tail):
    matrix = rng.standard_normal((11, 37))
    expected = np.quantile(draw(matrix, 100, 7), [tail, 1 - tail])
    assert_close(sampled_quantiles(matrix[None], tail, 100, 7)[0], expected)


def test_binning_does_not_widen_the_null_of_many_trials(rng):
    matrix = rng.standard_normal((20_000, 10))
    expected = matrix.mean() + stats.norm.ppf([0.025, 0.975]) * matrix.std() * np.sqrt(0.9 / 20_000)
    np.testing.assert_allclose(computed_quantiles(matrix[None], 0.025)[0], expected, rtol=0.005)


def test_a_channel_does_not_depend_on_the_others(rng):
    details = rng.standard_normal((5, 12, 40))
    together = sampled_quantiles(details, 0.025, 200, 3)
    np.testing.assert_array_equal(together[3:4], sampled_quantiles(details[3:4], 0.025, 200, 3))
