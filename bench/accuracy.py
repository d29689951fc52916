"""Every method's gain over the plain mean, and the amplitude that it keeps, on real recordings.

Planted: the recording's 10% trimmed mean is the truth, and its residuals, with random
signs, are the noise. That truth is exact, but the noise is symmetric, which suits robust
methods. Held out: the target is the plain mean of the other trials, less its own noise.
"""

import argparse
import warnings
from pathlib import Path

import conditions
import numpy as np
import recordings
import rejection
from scipy import stats
from tables import markdown_table, write_section

import erpfast
from erpfast._denoisers import DENOISERS

ESTIMATORS = {
    **{
        name: (name, None) for name in ("median", "trimmed", "winsorized", "tl", "tanh", "weighted")
    },
    "adaptive": ("adaptive", None),
    **{f"mean + {name}": ("mean", name) for name in ("erpsub", "sobi", "easa", "wasde")},
    "adaptive + wiener": ("adaptive", "wiener"),
}
SECTION = """
From `python bench/accuracy.py RECORDINGS --studies STUDIES {options}`.
The data are public, and not part of erpfast.

### Waveforms

Each cell is **gain / amplitude kept**, from {n} trials, after time 0. Gain is the plain mean's
squared error over the method's, so 2 is worth twice the trials. The cells give the geometric mean
gain and the median amplitude over {n_recordings} recordings, from {repeats} subsets each.

{waveforms}
*Held out* judges against the plain mean of the other trials, less that mean's own noise. Artifacts
locked to the stimulus count as response there. *Planted* gives each residual a random sign around a
known response: its truth is exact, but its symmetric noise suits robust methods. The constants of
`adaptive` and `wiener` were chosen on these recordings, so expect somewhat less elsewhere.

The recordings are a P300 with two bad electrodes (Van Veen, Barachant, Andreev, Cattan, Rodrigues
and Congedo), visual targets with blinks (Delorme and Makeig), an N170 and a P300 from a headband
(Alexandre Barachant and the NeuroTechX contributors), an N400 (Van Vliet and Salmelin), a visual
cue with heavy eye artifacts (Schalk et al., on PhysioNet), and visual cueing with drift (Matt
Craddock).

### Scores, beside rejection

The score is a difference between two conditions in mean amplitude, with no cleaning. Each cell is
the **effect / its error**, in µV: the mean over people, and the RMS of their standard errors, from
{repeats} random halvings. Errors are divided by the share *kept* of 5 µV that is added to one
condition, so shrinking earns nothing. Only the plain mean after rejection loses any trials, at the
limit that proved best in hindsight. Gain is its squared error over the adaptive mean's.

{scores}
The studies are by Mouček et al. (2017); Kappenman, Farrens, Zhang, Stewart and Luck (2021); Schalk
et al. (2004); and Henri Begleiter.

### Unequal conditions

Each of {n_people} simulated people has the same 5 µV response in 120 and in 30 trials, under 10 µV
of correlated 1/f noise on 16 channels. Then the rare condition is made 1.5 times noisier, or gets a
real effect with its own topography. Wiener follows the adaptive mean, and the others the plain
mean.

{conditions}
"""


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


def table(loaded, names, n, repeats):
    estimators = [ESTIMATORS[name] for name in names]
    held_out, planted = (
        np.stack([score(protocol, estimators, x, t, n, repeats) for _, x, t in loaded], axis=1)
        for protocol in ("held out", "planted")
    )

    def row(name, *by_protocol):
        cells = [f"{stats.gmean(s[:, 0]):.2f} / {np.median(s[:, 1]):.2f}" for s in by_protocol]
        return [name, *cells, by_protocol[1][:, 0].min()]

    header = ["Method", "Held out", "Planted", "Worst planted gain"]
    return markdown_table(header, map(row, names, held_out, planted))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    recordings.add_arguments(parser)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--method", action="append", choices=ESTIMATORS, help="only these")
    parser.add_argument("--studies", type=Path, help="their folder, to write docs/benchmarks.md")
    arguments = parser.parse_args()
    n, repeats = arguments.trials, arguments.repeats
    loaded = [
        r for r in recordings.load(arguments.folder, arguments.condition) if len(r[1]) >= n + 10
    ]
    if not loaded:
        parser.error(f"{arguments.folder} has no recording with {n + 10} trials in a condition")
    warnings.simplefilter("ignore", RuntimeWarning)
    waveforms = table(loaded, arguments.method or list(ESTIMATORS), n, repeats)
    print(waveforms, flush=True)
    if arguments.studies:
        options = "".join(f" --condition '{entry}'" for entry in arguments.condition)
        text = SECTION.format(
            options=f"--trials {n} --repeats {repeats}{options}",
            n=n,
            repeats=repeats,
            n_recordings=len(loaded),
            waveforms=waveforms,
            scores=rejection.table(arguments.studies, repeats),
            conditions=conditions.table(DENOISERS, n_studies=0, n_pairs=repeats),
            n_people=2 * repeats,
        )
        write_section("Averages and denoisers: accuracy", text)


if __name__ == "__main__":
    main()
