"""Every method's gain over the plain mean, and the amplitude that it keeps, on real recordings.

Planted: the recording's 10% trimmed mean is the truth, and its residuals, with random
signs, are the noise. That truth is exact, but the noise is symmetric, which suits robust
methods. Held out: the target is the plain mean of the other trials, less its own noise.
"""

import argparse

import numpy as np
import recordings
from scipy import stats
from tables import print_table

import erpfast

ESTIMATORS = {
    **{
        name: (name, None) for name in ("median", "trimmed", "winsorized", "tl", "tanh", "weighted")
    },
    "weighted, total": (lambda x: erpfast.weighted_mean(x, variance="total"), None),
    "adaptive": ("adaptive", None),
    **{f"mean + {name}": ("mean", name) for name in ("erpsub", "sobi", "easa", "wasde")},
    "adaptive + wiener": ("adaptive", "wiener"),
}


def trial_sets(protocol, trials, n, repeats):
    """Yield (the trials to average, the target, the target's own squared error by sample)."""
    rng, truth = np.random.default_rng(0), erpfast.trim_mean(trials, 0.1)
    for repeat in range(repeats):
        if (block := repeat % (len(trials) // n)) == 0:
            order = rng.permutation(len(trials))
        chosen = np.isin(np.arange(len(trials)), order[block * n : (block + 1) * n])
        if protocol == "planted":
            signs = np.where(rng.random((n, 1, 1)) < 0.5, -1, 1)
            yield truth + signs * (trials[chosen] - truth), truth, np.zeros_like(truth)
        else:
            yield trials[chosen], trials[~chosen].mean(axis=0), stats.sem(trials[~chosen]) ** 2


def score(protocol, estimators, trials, times, n, repeats):
    """Return (estimators, 2): the gain and the amplitude after time 0."""
    error, overlap = np.zeros((2, len(estimators) + 1))
    for sample, target, floor in trial_sets(protocol, trials, n, repeats):
        for i, (method, denoiser) in enumerate([("mean", None), *estimators]):
            estimate = erpfast.average(sample, method, denoiser=denoiser)
            error[i] += ((estimate - target) ** 2 - floor)[:, times > 0].sum()
            overlap[i] += (estimate * target)[:, times > 0].sum()
    return np.c_[error[0] / error[1:], overlap[1:] / overlap[0]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    recordings.add_arguments(parser)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--method", action="append", choices=ESTIMATORS, help="only these")
    arguments = parser.parse_args()
    names, n = arguments.method or list(ESTIMATORS), arguments.trials
    loaded = [
        r for r in recordings.load(arguments.folder, arguments.condition) if len(r[1]) >= n + 10
    ]
    if not loaded:
        parser.error(f"{arguments.folder} has no recording with {n + 10} trials in a condition")

    estimators, scores = [ESTIMATORS[name] for name in names], {}
    for protocol in ("held out", "planted"):
        each = [
            score(protocol, estimators, x, times, n, arguments.repeats) for _, x, times in loaded
        ]
        scores[protocol] = np.stack(each, axis=1)

    def row(name, held_out, planted):
        overall = [(stats.gmean(s[:, 0]), np.median(s[:, 1])) for s in (held_out, planted)]
        cells = [f"{gain:.2f} / {amplitude:.2f}" for gain, amplitude in [*overall, *held_out]]
        return [name, *cells[:2], planted[:, 0].min(), *cells[2:]]

    header = ["Method", "Held out", "Planted", "Worst planted gain", *(r[0] for r in loaded)]
    print_table(header, map(row, names, *scores.values()))


if __name__ == "__main__":
    main()
