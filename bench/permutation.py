"""Permutation tests: speed beside MNE and the tfce package, growth, false positives and power.

`errors` and `power` take folders with a .npz file for each person, which holds `data` (trials,
channels, times), `times`, `ch_names` and `condition`.
"""

import argparse
import itertools
import time
import tracemalloc
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy import ndimage, sparse, stats
from tables import print_table
from threadpoolctl import threadpool_limits

from erpfast._mne.group_evokeds import channel_adjacency
from erpfast.stats import permutation_test

N_PEOPLE, N_TIMES = 30, 250
TIMED = [("t", "cluster"), ("t", "tfce"), ("t", "max"), ("trimmed", "cluster"), ("trimmed", "tfce")]
STATISTICS, CORRECTIONS = ("t", "trimmed"), ("cluster", "tfce", "max")


def cap():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return channel_adjacency(mne.create_info(names, 250, "eeg").set_montage("biosemi64"))


def noise(kind, adjacency, n_times=N_TIMES):
    x = np.random.default_rng(0).standard_normal((N_PEOPLE, adjacency.shape[0], n_times))
    return x if kind == "white" else adjacency.toarray() @ ndimage.gaussian_filter1d(x, 4)


def milliseconds(*runs, repeats=3):
    """Each run is (function, n_permutations). They take turns, since a machine's speed drifts."""
    found = np.empty((repeats, len(runs)))
    for repeat, (index, (function, count)) in itertools.product(range(repeats), enumerate(runs)):
        start = time.perf_counter()
        function(n_permutations=count)
        found[repeat, index] = 1e3 * (time.perf_counter() - start) / count
    return np.median(found, axis=0)


def trimmed_t(x):
    x, cut = np.sort(x, axis=0), len(x) // 5
    kept = x[cut : len(x) - cut]
    squares = len(x) * x.clip(kept[0], kept[-1]).var(axis=0)
    return kept.mean(axis=0) / np.sqrt(squares / (len(kept) * (len(kept) - 1)))


def speed(arguments):
    """Whole calls are timed. The tfce package gets ready-made t maps, and only enhances them.

    MNE takes the channels' adjacency, or one combined with time. Either may be the faster.
    """
    import tfce

    adjacency = cap()
    x = noise(arguments.noise, adjacency)
    ours = partial(permutation_test, x, adjacency=adjacency)
    by_time = np.ascontiguousarray(x.transpose(0, 2, 1))
    theirs = partial(mne.stats.permutation_cluster_1samp_test, by_time, adjacency=adjacency)
    combined = mne.stats.combine_adjacency(N_TIMES, adjacency)
    stepped = {"threshold": {"start": 0, "step": 0.2}}
    trimmed = {"stat_fun": trimmed_t, "threshold": stats.t.ppf(0.975, 17), "buffer_size": None}
    signs = np.random.default_rng(0).choice([-1, 1], (200, N_PEOPLE, 1, 1))
    maps = np.array([mne.stats.ttest_1samp_no_p(s * x).ravel() for s in signs], np.float32).T
    graph = sparse.csr_matrix(mne.stats.combine_adjacency(adjacency, N_TIMES))
    graph.setdiag(0)
    graph.eliminate_zeros()

    def package(n_permutations):
        tfce.tfce(maps[:, :n_permutations], adjacency=graph, n_jobs=arguments.threads)

    def maximum(n_permutations):
        mne.stats.permutation_t_test(x.reshape(N_PEOPLE, -1), n_permutations)

    cases = [
        ("t", "cluster", "MNE", theirs, 500),
        ("t", "cluster", "MNE, combined", partial(theirs, adjacency=combined), 500),
        ("t", "tfce", "MNE", partial(theirs, **stepped), 20),
        ("t", "tfce", "MNE, combined", partial(theirs, adjacency=combined, **stepped), 20),
        ("t", "tfce", "tfce package", package, 200),
        ("t", "max", "MNE", maximum, 2000),
        ("trimmed", "cluster", "MNE with stat_fun", partial(theirs, **trimmed), 100),
    ]

    def row(statistic, correction, peer_name, peer, count):
        own = partial(ours, statistic=statistic, correction=correction)
        own_ms, peer_ms = milliseconds((own, 2000 if correction == "tfce" else 5000), (peer, count))
        return [statistic, correction, f"{own_ms:.3f}", peer_name, peer_ms, peer_ms / own_ms]

    header = ["Statistic", "Correction", "ms", "Peer", "Its ms", "Speed-up"]
    print_table(header, (row(*case) for case in cases))


def growth(arguments):
    adjacency = cap()
    small, large = (noise(arguments.noise, adjacency, n) for n in (N_TIMES, 10 * N_TIMES))

    def row(statistic, correction):
        test = partial(
            permutation_test, adjacency=adjacency, statistic=statistic, correction=correction
        )
        count = 256 if correction == "tfce" or statistic == "trimmed" else 2048
        one, ten = milliseconds(
            (partial(test, small), count), (partial(test, large), count), repeats=5
        )
        tracemalloc.start()  # it sees NumPy's arrays and the kernel's scratch, used or not
        test(small, n_permutations=count)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [statistic, correction, f"{ten / one:.1f}", f"{peak / 1e6:.0f}"]

    header = ["Statistic", "Correction", "Time at 10 × the points", "Memory, MB"]
    print_table(header, itertools.starmap(row, TIMED))


def read_study(folder):
    """Return each person's trials of their commonest condition, and the channels' neighbours."""
    people = []
    for file in map(np.load, sorted(folder.glob("*.npz"))):
        names, counts = np.unique(file["condition"], return_counts=True)
        trials = file["data"][file["condition"] == names[counts.argmax()]]
        baseline = file["times"] <= max(0, file["times"][0] + 0.04)
        people.append(trials - trials[..., baseline].mean(axis=2, keepdims=True))
    with warnings.catch_warnings(action="ignore"):  # of channels without a position
        return people, channel_adjacency(mne.create_info(file["ch_names"].tolist(), 100, "eeg"))


def null_differences(people, rng, unequal=True):
    """A random third of each person's trials minus the rest, or else one half minus the other.

    Only the difference of equal halves is symmetric about zero, as flipping signs assumes.
    """
    differences = []
    for trials in people:
        ranks = rng.permutation(len(trials))
        n_first = len(trials) // (3 if unequal else 2)
        first, second = ranks < n_first, ranks >= (n_first if unequal else len(trials) - n_first)
        weights = first / first.sum() - second / second.sum()
        differences.append(np.tensordot(weights.astype(trials.dtype), trials, 1))
    return rng.permutation(differences)


def generators(arguments):
    """One for each simulated study, so that a long run can be split by its first seed."""
    return map(np.random.default_rng, range(arguments.seed, arguments.seed + arguments.studies))


def rejects(groups, rng, count=200, **options):
    """With a multiple of 20 arrangements, p ≤ 0.05 has a chance of exactly 0.05."""
    return permutation_test(*groups, n_permutations=count, random_state=rng, **options).p <= 0.05


def errors(arguments):
    people, adjacency = read_study(arguments.folder)
    n_first = 2 * len(people) // 5
    rows = list(itertools.product(["One sample", "Two groups"], STATISTICS, CORRECTIONS))
    counts = np.zeros((len(rows), 3))
    for rng in generators(arguments):
        x = null_differences(people, rng, arguments.unequal)
        for index, (design, statistic, correction) in enumerate(rows):
            groups = [x] if design == "One sample" else [x[:n_first], x[n_first:]]
            options = {"adjacency": adjacency, "statistic": statistic, "correction": correction}
            counts[index] += [rejects(groups, rng, 40, tail=t, **options).any() for t in (0, 1, -1)]
    shares = 100 * counts / arguments.studies
    header = ["Design", "Statistic", "Correction", "Both tails, %", "Positive", "Negative"]
    print_table(header, ([*row, *share] for row, share in zip(rows, shares, strict=True)))


def power(arguments):
    """How often TFCE finds a bump that is added to noise, anywhere above half its height."""
    people, adjacency = read_study(arguments.folder)
    n_channels, n_times = people[0].shape[1:]
    centre = adjacency.sum(axis=1).argmax()
    region = adjacency.toarray()[centre] | (np.arange(n_channels) == centre)
    bump = region[:, None] * np.exp(-0.5 * ((np.arange(n_times) / n_times - 0.5) / 0.05) ** 2)
    sample = np.concatenate([null_differences(people, np.random.default_rng(i)) for i in range(20)])
    typical_sd = stats.median_abs_deviation(sample, scale="normal")
    effect = arguments.size * bump * typical_sd
    sample *= np.nan_to_num(typical_sd / np.linalg.norm(sample, axis=0))

    def first_times(factor, count):
        return np.where(np.arange(len(people)) < count, factor, 1)[:, None, None]

    def cases(rng):
        """The Gaussian noise has the real noise's correlations, and its typical SD."""
        weights = rng.standard_normal((len(people), len(sample)), sample.dtype)
        gaussian = np.tensordot(weights, sample, 1)
        in_a_third = first_times(0, 2 * len(people) // 3)
        return {
            "Real noise": null_differences(people, rng) + effect,
            "Gaussian noise": gaussian + effect,
            "One person 5 times as noisy": gaussian * first_times(5, 1) + effect,
            "One person with -5 times the effect": gaussian + effect * first_times(-5, 1),
            "A third with 3 times the effect, the rest with none": gaussian
            + 3 * effect * in_a_third,
        }

    found = defaultdict(list)
    for rng in generators(arguments):
        for name, x in cases(rng).items():
            maps = [rejects([x], rng, 100, adjacency=adjacency, statistic=s) for s in STATISTICS]
            found[name].append([significant[bump > 0.5].any() for significant in maps])
    rows = ([name, *(100 * np.mean(hits, axis=0))] for name, hits in found.items())
    print_table(["Data", "t, %", "trimmed, %"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for function in (speed, growth, errors, power):
        command = commands.add_parser(function.__name__)
        command.set_defaults(function=function)
        command.add_argument("--threads", type=int, default=2)
        if function in (speed, growth):
            command.add_argument("--noise", choices=["white", "smooth"], default="white")
        else:
            command.add_argument("--studies", type=int, default=400, help="how many to simulate")
            command.add_argument("--seed", type=int, default=0)
        if function in (errors, power):
            command.add_argument("folder", type=Path)
        if function is errors:
            command.add_argument("--unequal", action="store_true", help="split trials 1 to 2")
        if function is power:
            command.add_argument("--size", type=float, default=1.0, help="of the effect, in SDs")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    with threadpool_limits(arguments.threads):
        arguments.function(arguments)


if __name__ == "__main__":
    main()
