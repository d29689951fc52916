"""The kernel's paths against a Hadamard matrix and NumPy's linear algebra."""

import numpy as np
import pytest
from helpers import assert_close
from scipy.linalg import hadamard, solve_triangular

from erpfast import _kernels


def add_in_chunks(sweeps, codes, basis, n_paths):
    kernel, shape = _kernels.sign_flips, (len(sweeps), _kernels.running.N_GROUPS)
    groups = np.zeros((*shape, _kernels.running.N_GROUP_FIELDS))
    bins = np.zeros((*shape, kernel.N_FEATURES, n_paths + kernel.PATH_PADDING))
    scatter = np.zeros((*shape, kernel.N_FEATURES, kernel.N_FEATURES))
    batches = np.zeros((*shape, kernel.N_BATCHES, sweeps.shape[2] + 1))
    for start in range(0, len(codes), 32):
        chunk, some = sweeps[:, start : start + 32].copy(), codes[start : start + 32]
        kernel.add_sweeps(chunk, some, basis, groups, bins, scatter, batches)
    return groups, bins, scatter, batches


@pytest.mark.parametrize(("n_paths", "sizes"), [(128, [3]), (256, [4, 8, 11]), (512, [4, 32])])
def test_scores_are_those_of_flipped_sums(instruction_set, rng, n_paths, sizes):
    sweeps, codes = 1e-6 * rng.standard_normal((2, 90, 45)), rng.integers(n_paths, size=90)
    basis = rng.standard_normal((41, 32))
    basis -= basis.mean(axis=0)
    groups, bins, scatter, batches = add_in_chunks(sweeps, codes, basis, n_paths)
    scores, lengths = np.empty((2, n_paths), np.float32), np.empty((2, len(sizes), 3))
    _kernels.path_scores32.score_paths(groups, bins, scatter, np.array(sizes), 9.0, scores, lengths)

    for channel in range(2):
        weights = batches[channel, groups[channel, :, 0].argmax(), :90, -1:]
        features = weights * sweeps[channel, :, :41] @ basis
        loaded = features.T @ features * (1 + np.eye(32) * 9.0 / 90)
        sums = hadamard(n_paths)[:, codes] @ features
        white = solve_triangular(np.linalg.cholesky(loaded), sums.T, lower=True)
        expected = np.array([np.linalg.norm(white[:size], axis=0) for size in sizes])
        means, spreads = expected.mean(axis=1), expected.std(axis=1)
        assert_close(lengths[channel], np.c_[expected[:, 0], means, spreads], 1e-5)
        assert_close(scores[channel], ((expected.T - means) / spreads).max(axis=1), 1e-5)


def test_signs_change_no_weight_and_batches_keep_their_order(instruction_set, rng):
    """The test is exact only because of the first."""
    sweeps = rng.standard_normal((1, 600, 20)) * rng.uniform(1, 2, (600, 1)) + np.arange(20) / 9
    codes, basis = np.zeros(600, np.intp), np.zeros((20, 32))
    signs = rng.choice([-1, 1], (600, 1))
    plain, flipped, first = (
        add_in_chunks(x, codes[: x.shape[1]], basis, 64)[3].sum(axis=(0, 1))
        for x in (sweeps, signs * sweeps, sweeps[:, :256])
    )
    assert_close(flipped[:, -1], plain[:, -1])
    assert_close(plain[:64], first.reshape(64, 4, -1).sum(axis=1))
    assert np.count_nonzero(plain[:, -1]) == 150
