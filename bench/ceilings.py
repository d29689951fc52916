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
    stack = gaussian((1, 20, 56, 56))
    stack += stack.swapaxes(2, 3).copy()
    knots, basis, gains = np.ones((100, 64, 2)), np.ones((2, 500)), np.ones((100, 500))
    kernels = {
        "order, 100 trials": (
            partial(erpfast.tl_mean, x),
            2 * comparisons(100) * 32_000,
            arithmetic,
        ),
        "moments, weighted_mean's 3 passes": (
            partial(erpfast.weighted_mean, x),
            3 * x.size,
            memory,
        ),
        "moments, covariance": (
            partial(_kernels.moments.scatter, x, every, 0),
            x.size * 65 / 2,
            arithmetic,
        ),
        "reweight": (
            partial(_kernels.reweight.weigh, x, knots, basis, gains, in_place=False),
            x.size,
            memory,
        ),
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
