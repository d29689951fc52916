"""Timings by pytest-benchmark, of every kernel in cases.py.

`python bench/speed.py --save before.json` turns them into ratios to the peers, and
`--against before.json` then finds regressions.
"""

import time

import pytest
from cases import CASES

SECONDS = 0.25


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_speed(benchmark, case):
    """Time ours with the fixture, and each peer straight before it, under the same conditions."""
    contenders = CASES[case]()
    ours = contenders.pop("erpfast")
    for name, peer in contenders.items():
        function, share = peer if isinstance(peer, tuple) else (peer, 1)
        benchmark.extra_info[name] = _best(function) / share
    time.sleep(0.15)  # a peer's BLAS threads spin for a while
    benchmark.pedantic(ours, rounds=max(3, int(2 * SECONDS / _best(ours))))


def _best(function):
    times = []
    while sum(times) < SECONDS or (len(times) < 3 and sum(times) < 3):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
