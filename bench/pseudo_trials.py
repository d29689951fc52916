"""Check the errors that pseudo-trials give for the published averages, by simulation.

A cell is the RMS standard error over the true SD, then the percentage of 95% t intervals that
hold the average's own expected value. For recordings it gives the range over the files.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from tables import print_table

import erpfast
from erpfast._averages import AVERAGES
from erpfast._averages.jackknife import rank_degrees_of_freedom, rank_pseudo_trials
from erpfast._averages.weighted_influence import weighted_pseudo_trials

METHODS = ["mean", "trimmed", "winsorized", "median", "tl", "tanh", "weighted"]
POOL = 40_000
BATCH = 500
WINDOW = (0.25, 0.45)


def simulated_pools(rng):
    """Trials of 10 µV of 1/f noise, some with a blink of 100 to 200 µV, and their times."""
    times = np.arange(-20, 60) / 100
    noise = 10 * erpfast.simulate.noise((POOL, len(times)), 100, random_state=rng)
    noise -= noise[:, times < 0].mean(axis=1, keepdims=True)

    def blinking(share, latencies):
        sizes = (rng.random((POOL, 1)) < share) * rng.uniform(100, 200, (POOL, 1))
        return noise + sizes * np.exp(-0.5 * ((times - latencies) / 0.08) ** 2)

    return {
        "1/f": (noise, times),
        "20% blinks": (blinking(0.2, rng.uniform(times[0], times[-1], (POOL, 1))), times),
        "10% blinks in the window": (blinking(0.1, 0.35), times),
        "20% blinks in the window": (blinking(0.2, 0.35), times),
    }


def recorded_pools(folder):
    """The middle channel of each .npz file."""
    files = [np.load(path) for path in sorted(Path(folder).glob("*.npz"))]
    return [(f["data"][:, f["data"].shape[1] // 2].astype(float), f["times"]) for f in files]


def calibration(method, n, pool, runs, single_sample):
    trials, times = pool
    window = np.flatnonzero((times >= WINDOW[0]) & (times <= WINDOW[1]))
    if single_sample:
        window = window[[len(window) // 2]]
    average, rng, scores = AVERAGES[method].function, np.random.default_rng(n), []
    for _ in range(runs // BATCH):
        draws = rng.integers(len(trials), size=(n, BATCH))  # each channel is one experiment
        if method == "weighted":
            pseudo = weighted_pseudo_trials(trials[draws])[..., window]
        else:
            pseudo = rank_pseudo_trials(average, trials[:, window][draws])
        scores.append(pseudo.mean(axis=2))
    scores = np.hstack(scores)
    freedom = n - 1
    if method != "weighted":
        freedom = rank_degrees_of_freedom(average, n, single_sample=single_sample)
    estimates, errors = scores.mean(axis=0), stats.sem(scores)
    covered = np.abs(estimates - estimates.mean()) <= stats.t.ppf(0.975, freedom) * errors
    return np.sqrt(np.mean(errors**2)) / estimates.std(), 100 * covered.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="of .npz files with data and times")
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--trials", nargs="+", type=int, default=[6, 12, 15, 30, 100])
    parser.add_argument("--runs", type=int, default=4000, help=f"a multiple of {BATCH}")
    parser.add_argument("--single-sample", action="store_true", help="in place of a window's mean")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "weighted_mean gave no weight")
    simulated = simulated_pools(np.random.default_rng(0))
    recorded = recorded_pools(arguments.folder) if arguments.folder else []

    def row(method, n):
        run = partial(
            calibration, method, n, runs=arguments.runs, single_sample=arguments.single_sample
        )
        cells = ["{:.2f}, {:.1f}".format(*run(pool)) for pool in simulated.values()]
        if recorded:
            ratios, coverages = np.sort([run(pool) for pool in recorded], axis=0)[[0, -1]].T
            cells.append("{:.2f}–{:.2f}, {:.1f}–{:.1f}".format(*ratios, *coverages))
        return [method, n, *cells]

    header = ["Average", "Trials", *simulated, *(["Recordings"] if recorded else [])]
    print_table(header, (row(m, n) for m in arguments.methods for n in arguments.trials))


if __name__ == "__main__":
    main()
