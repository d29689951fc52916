"""Write the kernels' speed to docs/benchmarks.md, and exit with 1 if one misses its floor.

Each figure is a ratio of best times, taken in turns on two threads.
"""

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import mne
import numpy as np
from cases import CASES
from tables import markdown_table, processor, write_section
from threadpoolctl import threadpool_limits

from erpfast import _kernels


class Row(NamedTuple):
    case: str
    peer: str
    floor: float = np.inf  # the most that our time may be, over the peer's


SAME_JOB = [
    Row("trim_mean (100, 64, 500)", "scipy trim_mean", 1 / 25),
    Row("tl_mean (100, 64, 500)", "scipy trim_mean", 1 / 25),
    Row("tl_mean (100, 64, 500)", "numpy tiles"),
    Row("median (100, 64, 500)", "bottleneck"),
    Row("tl_mean (100000,) axis=0 float32", "numpy tiles"),
    Row("weighted_mean (100, 64, 500)", "numpy"),
    Row("Wavelet transform and back (60, 64, 500)", "pywt round trip"),
    Row("EASA of the average (60, 64, 512)", "numpy"),
    Row("ERPSUB, k fixed (350, 64, 500)", "meegkit dss1"),
    Row("measure, 1000 bootstraps (100, 64, 256)", "scipy loop"),
    Row("Band-pass filter (64, 75000)", "mne filter_data"),
    Row("Resampling (60, 64, 1000)", "scipy resample_poly"),
]
SIMPLER_JOB = [
    Row("tl_mean (100, 64, 500)", "np.mean"),
    Row("weighted_mean (100, 64, 500)", "np.mean", 2),
    Row("trim_mean (8000, 2, 500)", "np.mean", 3.5),
    Row("median (8000, 2, 500)", "np.mean", 3.5),
    Row("adaptive_mean (100, 64, 500)", "np.mean", 18),
    Row("adaptive_mean and Wiener (100, 64, 500)", "adaptive_mean", 3),
    Row("denoise by WaSDe (60, 64, 500)", "pywt round trip", 3),
]
INTRODUCTION = """
From `python bench/floors.py`, on {processor}. Each figure is a ratio of best times, taken in turns.
Shapes are trials, channels and samples, in float64. The peers may use both cores, though few can.

**How many times as fast as a peer.** "numpy" is the best NumPy that we can write, and "numpy tiles"
sorts transposed tiles that fit the cache.

{same}
**How many times as long as a simpler job.** PyWavelets' round trip is one transform and its
inverse, with 32 taps. WaSDe also draws 1,000 permutations for each channel, level and fold.

{simpler}
"""


def relative_times(row, builds, seconds):
    """Our time over the peer's, for each build."""
    contenders = CASES[row.case]()
    best, stop, n_turns = np.full((len(builds), 2), np.inf), time.perf_counter() + seconds, 0
    while time.perf_counter() < stop or n_turns < 2:
        for index, build in enumerate(builds):
            _kernels.instruction_set = build
            times = [best_time(contenders[name]) for name in ("erpfast", row.peer)]
            best[index] = np.minimum(best[index], times)
        n_turns += 1
    return best[:, 0] / best[:, 1]


def best_time(function):
    """A quick function runs several times in a row, so that it finds its data in the cache."""
    times = []
    while sum(times) < 0.1:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def table(ratios, builds):
    rows = (
        [row.case, row.peer, *(f"{x:.{int(x < 10)}f}" for x in values)]
        for row, values in ratios.items()
    )
    names = [build.upper().replace("512", "-512") for build in builds]
    return markdown_table(["Job", "Beside", *names], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1.5, help="for each row")
    seconds = parser.parse_args().seconds
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    builds, machine = _kernels.runtime.instruction_sets()[::-1][:2], processor()
    with threadpool_limits(2):
        ratios = {row: relative_times(row, builds, seconds) for row in SAME_JOB + SIMPLER_JOB}
    same = table({row: 1 / ratios[row] for row in SAME_JOB}, builds)
    simpler = table({row: ratios[row] for row in SIMPLER_JOB}, builds)
    write_section(
        "Kernels: speed", INTRODUCTION.format(processor=machine, same=same, simpler=simpler)
    )
    missed = [row for row, values in ratios.items() if values[0] > row.floor]
    for row in missed:
        print(f"MISSED: {row.case} takes over {row.floor:g} times as long as {row.peer}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
