"""Each pass over the rows that are never stored, against those rows in NumPy."""

import numpy as np
import pytest
from helpers import assert_close

from erpfast import _kernels


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 16), (18, 4, 37), (7, 2, 131)])
@pytest.mark.parametrize("layout", ["float64", "float32", "strided"])
def test_every_pass(rng, instruction_set, shape, layout):
    n_trials, n_channels, n_times = shape
    trials = 1e-5 * rng.standard_normal(shape)
    trials = np.asfortranarray(trials)[::-1] if layout == "strided" else trials.astype(layout)
    scales = rng.standard_normal((n_channels, n_trials))
    loadings = rng.standard_normal((n_channels, n_trials, 3))
    waves = 1e-5 * rng.standard_normal((n_channels, 3, n_times))
    rows = _kernels.regression.Rows(trials, scales, loadings, waves)
    stored = scales[..., None] * trials.swapaxes(0, 1) + loadings @ waves

    changes = [stored, *(stored[..., lag:] - stored[..., :-lag] for lag in (1, 9))]
    assert_close(rows.powers(np.array([0, 1, 9], np.intp)), [(c**2).sum(axis=2) for c in changes])
    weights = rng.standard_normal((n_channels, 5, n_trials))
    assert_close(rows.sums(weights), weights @ stored)
    others = rng.standard_normal((n_channels, 5, n_times))
    assert_close(rows.products(others), stored @ others.swapaxes(1, 2))
    for n_directions in range(min(3, n_channels)):
        directions = np.linalg.qr(rng.standard_normal((n_channels, n_directions))).Q.T
        channels = np.arange(n_channels, dtype=np.intp)[::-2].copy()
        projector = np.eye(n_channels) - directions.T @ directions
        expected = (projector @ stored.swapaxes(0, 1))[:, channels]
        assert_close(rows.projected(directions, channels), expected)
        assert_close(rows.projected_squares(directions, channels), (expected**2).sum(axis=0))
