import numpy as np
import pytest
import twins
from helpers import assert_close

from erpfast import _kernels

pytestmark = pytest.mark.usefixtures("instruction_set")
SHAPES = [(1, 1, 1), (3, 2, 7), (9, 5, 16), (20, 13, 33), (41, 7, 130)]


def layouts(rng, shape):
    x = 3 + rng.standard_normal(shape)
    return [x, x.astype("f4"), np.asfortranarray(x), x.astype("f4")[::-1, ::-1, ::-1]]


@pytest.mark.parametrize("shape", SHAPES)
def test_describe(rng, shape):
    groups, about = rng.integers(3, size=shape[0]), rng.standard_normal(shape[1:])
    for x in layouts(rng, shape):
        sums, offsets, variances, _ = _kernels.moments.describe(
            x, groups=groups, n_groups=3, about=about
        )
        assert_close(sums, [x[groups == g].sum(axis=0, dtype=float) for g in range(3)])
        assert_close(offsets.T, (x - about).mean(axis=2))
        assert_close(variances.T, (x - about).var(axis=2))
        repeats = _kernels.moments.describe(x.round(), count_repeats=True)[3]
        assert_close(repeats.T, (np.diff(x.round()) == 0).sum(axis=2))


def test_a_flat_row_has_no_variance_at_all():
    assert not _kernels.moments.describe(np.full((2, 2, 37), 0.1))[2].any()


@pytest.mark.parametrize("shape", SHAPES)
def test_weighted_sum(rng, shape):
    weights = rng.random(shape[1::-1])
    for x in layouts(rng, shape):
        assert_close(_kernels.moments.weighted_sum(x, weights), np.einsum("ci,ict->ct", weights, x))


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("variance", ["residual", "total"])
def test_inverse_variance_mean(rng, shape, variance):
    kernel = _kernels.moments.inverse_variance_mean
    for x in layouts(rng, shape):
        means, shares, variances, _ = kernel(x, variance == "residual", 1e30)
        assert_close(means, twins.weighted_mean(x.astype(float), variance))
        assert_close(np.einsum("ci,ict->ct", shares, x), means)
        assert_close(variances.T, x.var(axis=2, dtype=float))
        assert_close(kernel(x.round(), False, 1e30)[3].T, (np.diff(x.round()) == 0).sum(axis=2))


@pytest.mark.parametrize("shape", SHAPES)
def test_scatter(rng, shape):
    members, lags = rng.integers(shape[0], size=shape[0]), min(shape[2] - 1, 19)
    for x in layouts(rng, shape):
        expected = twins.lagged_products(x[members].astype(float), lags)
        assert_close(_kernels.moments.scatter(x, members, lags), expected)
