"""No average overflows, or rounds to nothing, where its answer is a finite float."""

from functools import partial

import numpy as np
import pytest
import twins
from helpers import RANKED, assert_close

import erpfast
from erpfast._averages.ranked import mean
from erpfast._averages.reduction import Draws

POINTWISE = [*RANKED, mean, lambda x: erpfast.rank_weighted_mean(x, np.arange(len(x)) / 7)]
WEIGHTED = [partial(erpfast.weighted_mean, variance=kind) for kind in ("residual", "total")]
# They take the short network, the two sorted halves, and the routes for long columns.
SHAPES = [(5, 2, 11), (40, 2, 11), (3000, 1, 40), (30_000, 1, 2)]
dtypes = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def check_scaling(average, x):
    """Values of a few bits, under 1, can be moved to either end of the range exactly."""
    limits, expected = np.finfo(x.dtype), average(x)
    huge = average(np.ldexp(x, limits.maxexp))
    assert_close(np.ldexp(huge, -limits.maxexp), expected, max(1e-13, limits.eps))
    tiny_exponent = limits.minexp - limits.nmant + 10
    tiny = average(np.ldexp(x, tiny_exponent))
    np.testing.assert_allclose(np.ldexp(tiny, -tiny_exponent), expected, rtol=0, atol=2.0**-10)


def few_bits(rng, shape, dtype):
    return (rng.integers(-600, 1024, shape) / 1024).astype(dtype)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.longdouble])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_pointwise_averages(rng, shape, dtype):
    x = few_bits(rng, shape, dtype)
    for average in POINTWISE:
        check_scaling(average, x)


@dtypes
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_with_missing_values_and_draws(rng, shape, dtype):
    x = few_bits(rng, shape, dtype)
    x[0, 0, ::2] = np.nan
    draws = rng.integers(1, len(x), size=(2, len(x)))
    for average in RANKED:
        check_scaling(partial(average, nan_policy="omit"), x)
        check_scaling(lambda trials, average=average: average(Draws(trials, draws)), x)


@dtypes
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_very_largest_and_smallest_floats(shape, dtype):
    limits = np.finfo(dtype)
    for value in (limits.max, -limits.max, limits.smallest_subnormal):
        for average in POINTWISE + WEIGHTED:
            result = average(np.full(shape, value))
            with np.errstate(over="ignore"):  # NumPy 1 flags the lanes that it does not use
                np.testing.assert_allclose(result / value, 1, rtol=1e-11)


@dtypes
@pytest.mark.parametrize("average", WEIGHTED, ids=["residual", "total"])
def test_weighted_mean(rng, average, dtype):
    x = few_bits(rng, (30, 2, 50), dtype)
    check_scaling(average, x)
    x[3, 1] = 0
    with pytest.warns(RuntimeWarning, match="to 1 flat"):
        check_scaling(average, x)


def test_one_huge_trial_leaves_the_weights_of_the_others(rng):
    x = 1e-5 * rng.standard_normal((30, 2, 50))
    x[0] = 1e308 * rng.uniform(-1, 1, (2, 50))
    assert_close(erpfast.weighted_mean(x, variance="total"), twins.weighted_mean(x[1:], "total"))
