"""Print the averages' speed beside the limits that the project sets for it.

Each figure is a ratio of best times, taken in turns on two threads.
Set ERPFAST_SIMD=avx2 to hold a wider CPU to AVX2.
"""

import argparse
import re
import time
import timeit
from functools import partial
from typing import NamedTuple

import numpy as np
from cases import eeg, gaussian
from scipy import stats
from tables import print_table
from threadpoolctl import threadpool_limits

import erpfast
from erpfast._averages.jackknife import rank_pseudo_trials

SECONDS = 1.0  # for one ratio
SWEEP = range(60, 131)
SWEEPS = 5  # a slow spell of the machine then does not pass for a slow size


class Figure(NamedTuple):
    name: str
    value: float
    floor: float | None
    goal: float | None = None
    higher_is_better: bool = False

    @property
    def misses(self):
        if self.floor is None:
            return False
        return self.value < self.floor if self.higher_is_better else self.value > self.floor


def best_times(*functions, seconds=SECONDS, repeats=3):
    """Each function runs a few times in a row, so that it finds its own data in the cache."""
    best, stop = np.full(len(functions), np.inf), time.perf_counter() + seconds
    while time.perf_counter() < stop:
        for index, function in enumerate(functions):
            for _ in range(repeats):
                start = time.perf_counter()
                function()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def ratio(first, second):
    return np.divide(*best_times(first, second))


def adaptive():
    for n_trials in (100, 350):
        x = eeg((n_trials, 64, 500))
        value = ratio(partial(erpfast.adaptive_mean, x), partial(x.mean, 0))
        yield Figure(f"adaptive_mean over np.mean, {x.shape}", value, 25, 10)


def selection():
    many, fewer = gaussian((8000, 2, 500)), gaussian((800, 2, 500))
    for average in (erpfast.trim_mean, erpfast.median):
        name, ours = average.__name__, partial(average, many)
        yield Figure(
            f"{name} over np.mean, {many.shape}", ratio(ours, partial(many.mean, 0)), 3.5, 2
        )
        yield Figure(f"{name}, 8,000 trials over 800", ratio(ours, partial(average, fewer)), 15)


def sorting():
    averages = (erpfast.tl_mean, erpfast.tanh_mean)
    trials, times = gaussian((max(SWEEP), 64, 500)), []
    for n in list(SWEEP) * SWEEPS:
        x = trials[:n]
        scipy = timeit.timeit(partial(stats.trim_mean, x, 0.2), number=1)
        quick = best_times(partial(x.mean, 0), *(partial(f, x) for f in averages), seconds=0.05)
        times.append([scipy, *quick])
    scipy, plain, *ours = np.reshape(times, (SWEEPS, len(SWEEP), -1)).min(axis=0).T
    for average, own in zip(averages, ours, strict=True):
        name, worst = average.__name__, np.argmin(scipy / own)
        title = f"SciPy's trim_mean over {name}, least from 60 to 130 trials (at {SWEEP[worst]})"
        yield Figure(title, (scipy / own)[worst], 25, higher_is_better=True)
        yield Figure("The same, median of those sizes", np.median(scipy / own), None)
        yield Figure(f"{name} over np.mean, median of those sizes", np.median(own / plain), None, 1)


def weighted():
    x = gaussian((100, 64, 500))
    value = ratio(partial(erpfast.weighted_mean, x), partial(x.mean, 0))
    yield Figure(f"weighted_mean over np.mean, {x.shape}", value, 2, 1.3)


def easa():
    short, long = (erpfast.simulate.noise((60, 64, n_times), 500) for n_times in (256, 2560))
    for window, title in [(None, "default window"), (26, "window held at 26")]:
        average = partial(erpfast.average, method="mean", denoiser=erpfast.EASA(window=window))
        value = ratio(partial(average, long), partial(average, short))
        yield Figure(f"EASA of the average, 2,560 samples over 256, {title}", value, 15)

    # The least that the default window needs: two half-sized eigenproblems for each channel.
    half = gaussian((2 * 64, 128, 128))
    half += half.swapaxes(1, 2).copy()
    whole = partial(erpfast.average, short, "mean", denoiser="easa")
    with threadpool_limits(1):
        value = ratio(partial(np.linalg.eigh, half), whole)
    yield Figure("Its eigenvectors alone at 2,560 samples, over all of it at 256", value, None)


def pseudo_trials():
    x, labels = gaussian((200, 64, 256)), np.random.default_rng(0).permutation(200) % 2

    def both_conditions():
        return [rank_pseudo_trials(erpfast.tl_mean, x, labels == label) for label in (0, 1)]

    value = ratio(both_conditions, partial(erpfast.tl_mean, x))
    yield Figure(f"Pseudo-trials of two conditions over tl_mean, {x.shape}", value, None, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", default="", metavar="REGEX", help="only the groups that match")
    pattern = parser.parse_args().k
    groups = (adaptive, selection, sorting, weighted, easa, pseudo_trials)
    with threadpool_limits(2):
        figures = [f for group in groups if re.search(pattern, group.__name__) for f in group()]
    rows = (
        [f.name, f.value, f.floor or "", f.goal or "", "MISSED" if f.misses else ""]
        for f in figures
    )
    print_table(["Figure", "Measured", "Floor", "Goal", ""], rows)


if __name__ == "__main__":
    main()
