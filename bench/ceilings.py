"""How near each kernel comes to what one core can do.

Two ceilings are measured: the rate of vector operations, from a large matrix product, and
the rate of reading memory. Each kernel's necessary work is counted, and timed on one thread.
"""

import runpy
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from cases import gaussian
from tables import print_table
from threadpoolctl import threadpool_limits

import erpfast
from erpfast import _kernels
from erpfast._averages.adaptive.grid import grid_for


def comparisons(n):
    pairs, generator = [], Path(__file__).parents[1] / "src" / "_kernels" / "write_networks.py"
    runpy.run_path(str(generator))["sort"](range(n), pairs)
    return len(pairs)


def rate(function, work, ceiling, ceiling_work):
    """Timed in turns, so that both see the machine in the same state."""
    own, best = np.min(
        [[timeit.timeit(f, number=1) for f in (function, ceiling)] for _ in range(25)], 0
    )
    return f"{work / own / (ceiling_work / best):.0%}"


def rows():
    x, square, big = gaussian((100, 64, 500)), gaussian((600, 600)), gaussian(8_000_000)
    arithmetic = "arithmetic", partial(np.matmul, square, square.copy()), 600**3
    memory = "memory", partial(np.dot, big, big), big.size
    every, about, details = np.arange(100), np.zeros((64, 500)), gaussian((4, 60, 271))
    many, stack = big.reshape(8000, 2, 500), gaussian((1, 20, 56, 56))
    stack += stack.swapaxes(2, 3).copy()
    grid, knots = grid_for(500), np.ones((100, 64, _kernels.reweight.N_KNOTS))
    residuals = _kernels.residuals.Residuals(x, every, np.array([0, 100]), about[None])
    kernels = {
        "order, 100 trials": (
            partial(erpfast.tl_mean, x),
            2 * comparisons(100) * 32_000,
            arithmetic,
        ),
        "moments, weighted_mean": (partial(erpfast.weighted_mean, x), x.size, memory),
        "moments, covariance": (
            partial(_kernels.moments.scatter, x, every, 0),
            x.size * 65 / 2,
            arithmetic,
        ),
        "residuals, weighted sum": (
            partial(residuals.sum, knots, grid.spans, grid.rises),
            x.size,
            memory,
        ),
        "residuals, bands": (
            partial(residuals.split, grid.block_edges, grid.spans, grid.rises),
            x.size,
            memory,
        ),
        "selection, 8,000 trials": (partial(erpfast.trim_mean, many), many.size, memory),
        "subspace, autocorrelation": (
            partial(_kernels.subspace.autocorrelate, x, every, about, 50),
            x.size * 50,
            arithmetic,
        ),
        "permute": (
            partial(_kernels.permute.shuffled_means, details, 0, np.empty((4, 1000, 271))),
            details.size * 1000,
            arithmetic,
        ),
        "jointdiag": (
            partial(_kernels.jointdiag.diagonalize, stack, (1, 20, 56), 1e-9, 20),
            20 * 1540 * 4 * 56 * 21,
            arithmetic,
        ),
    }
    for name, (function, work, (kind, *ceiling)) in kernels.items():
        yield [name, kind, rate(function, work, *ceiling)]


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(["Kernel", "Ceiling", "Share reached"], rows())
