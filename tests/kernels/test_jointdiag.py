import numpy as np
import pytest
from helpers import assert_close
from scipy.stats import ortho_group

from erpfast import _kernels

pytestmark = pytest.mark.usefixtures("instruction_set")


def solve(matrices, tol, max_sweeps=500):
    rotations, sines = _kernels.jointdiag.diagonalize(
        [matrices], (1, *matrices.shape[:2]), tol, max_sweeps
    )
    return rotations[0], sines[0]


def problem(rng, n_matrices, n, noise):
    axes = ortho_group.rvs(n, random_state=rng) if n > 1 else np.ones((1, 1))
    extra = noise * rng.standard_normal((n_matrices, n, n))
    return axes, axes.T @ (rng.standard_normal((n_matrices, n, 1)) * axes) + extra + extra.swapaxes(
        1, 2
    )


@pytest.mark.parametrize("n_matrices", [1, 3, 8, 21])
@pytest.mark.parametrize("n", [1, 2, 4, 5, 11])
def test_planted_axes_are_found(rng, n_matrices, n):
    axes, matrices = problem(rng, n_matrices, n, 0)
    rotation, sine = solve(matrices, 1e-10)
    assert sine <= 1e-10
    assert_close(rotation @ rotation.T, np.eye(n))
    assert_close(np.abs(rotation @ axes.T).max(axis=1), np.ones(n), 1e-9)


@pytest.mark.parametrize(("n_matrices", "n"), [(2, 3), (12, 9), (20, 14)])
@pytest.mark.skipif(not hasattr(np.ndarray, "mT"), reason="pyRiemann's rjd needs NumPy 2")
def test_the_same_rotations_as_pyriemann(rng, n_matrices, n):
    try:
        from pyriemann.geometry.ajd import rjd
    except ImportError:
        rjd = pytest.importorskip("pyriemann.utils.ajd").rjd
    matrices = problem(rng, n_matrices, n, 0.1)[1]
    assert_close(solve(matrices, 1e-6)[0], rjd(matrices, eps=1e-6, n_iter_max=500)[0].T, 1e-8)


def test_equal_diagonals_need_the_largest_turn():
    rotation, _ = solve(np.array([[[1.0, 0.5], [0.5, 1.0]]]), 1e-12)
    assert_close(np.abs(rotation), np.full((2, 2), np.sqrt(0.5)))


def test_it_stops_at_the_limit_and_says_so(rng):
    assert solve(problem(rng, 5, 12, 1)[1], 1e-10, max_sweeps=2)[1] > 1e-3
