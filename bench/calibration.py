"""Are the errors, intervals and p-values of `measure` right?

Each simulated person has two conditions drawn from one pool of trials, so that their true
difference is zero. The second has as many trials as the first or, in every other person, four
times as many. A score's truth is its mean over people, and its true error their SD.
"""

import argparse
import warnings
from typing import NamedTuple

import mne
import numpy as np
import recordings
from tables import print_table

from erpfast import simulate
from erpfast._averages import AVERAGES
from erpfast._data.conditions import Conditions
from erpfast._data.questions import Contrast, Measure
from erpfast._estimation.errors import find_region_waves
from erpfast._estimation.estimate import estimate
from erpfast._estimation.estimator import Estimator
from erpfast._estimation.scoring import measured_samples, score_measures, weights_by_name
from erpfast._io.from_mne import to_recording
from erpfast._io.picks import name_region
from erpfast._stats.scores import SCORES

BOOTSTRAPS = 100  # their own noise averages out over people
MOST_CHANNELS = 16


class Pool(NamedTuple):
    epochs: mne.BaseEpochs
    channels: list[str]
    window: tuple[float, float]
    polarity: str


def as_epochs(trials, times):
    info = mne.create_info(trials.shape[1], 1 / (times[1] - times[0]), "eeg")
    return mne.EpochsArray(trials, info, tmin=times[0], baseline=(None, 0))


def simulated(share_of_blinks):
    data = simulate.recording(n_trials=6000, n_channels=4, snr=0, artifacts=share_of_blinks)
    return [Pool(as_epochs(data.trials, data.times), ["1", "2"], (0.22, 0.6), "positive")]


def real(folder):
    """Each recording is scored around its clearest peak."""
    pools = []
    for _, trials, times in recordings.load(folder):
        trials = trials[:, :: -(-trials.shape[1] // MOST_CHANNELS)]
        clarity = np.median(trials, axis=0) / np.median(trials.std(axis=2), axis=0)[:, None]
        clarity[:, (times < 0.12) | (times > times[-1] - 0.12)] = 0
        channel, sample = np.unravel_index(np.abs(clarity).argmax(), clarity.shape)
        polarity = "positive" if clarity[channel, sample] > 0 else "negative"
        window = times[sample] - 0.1, times[sample] + 0.1
        pools.append(Pool(as_epochs(trials, times), [str(channel)], window, polarity))
    return pools


def people(pool, estimator, n_trials, n_people, rng):
    """Yield, for each person and score, the rows of the first condition and of the difference."""
    whole = to_recording(pool.epochs)
    region = name_region(pool.channels, whole.channels, only_good=True)
    measures = [Measure(s, s, pool.window, region.names, pool.polarity) for s in SCORES]
    samples = measured_samples(measures[0], whole.times, whole.sfreq)
    for person in range(n_people):
        total = n_trials * (5 if person % 2 else 2)
        trials = whole.trials[rng.integers(len(whole.trials), size=total)]
        recording = type(whole)(
            trials, whole.channels, whole.times, whole.sfreq, constraints=whole.constraints
        )
        conditions = Conditions.of({"a": np.arange(n_trials), "b": np.arange(n_trials, total)})
        fit = estimate(
            recording,
            conditions,
            estimator,
            region.channels,
            with_deviations=estimator.has_pseudo_trials,
        )
        (waves,) = find_region_waves(
            recording, conditions, estimator, fit, [region], BOOTSTRAPS, rng
        )
        first, _, difference = weights_by_name(conditions, [Contrast.difference("a", "b")])
        questions = [(measure, waves, samples) for measure in measures]
        yield score_measures(questions, whole.times, fit, [first, difference], BOOTSTRAPS, rng)


def calibrate(pools, estimator, n_trials, n_people):
    """The mean over the pools of each figure."""
    rng, figures = np.random.default_rng(n_trials), []
    for pool in pools:
        tables = list(people(pool, estimator, n_trials, n_people // len(pools), rng))
        ratios, coverages = [], []
        for index in range(len(SCORES)):
            rows = [table[index][0] for table in tables]
            value, sme, low, high = np.array(
                [[r.value, r.sme, r.ci_low, r.ci_high] for r in rows if r.sme >= 0]
            ).T
            ratios.append(np.sqrt(np.mean(sme**2)) / value.std(ddof=1))
            coverages.append(100 * np.mean((low <= value.mean()) & (value.mean() <= high)))
        is_found = np.array([table[0][1].p < 0.05 for table in tables])
        false_alarms = [100 * is_found[start::2].mean() for start in (0, 1)]
        figures.append([ratios[0], coverages[0], *false_alarms, *ratios[1:], min(coverages[1:])])
    return np.mean(figures, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="of real recordings, to draw trials from too")
    parser.add_argument("--method", action="append", choices=AVERAGES, help="only these")
    parser.add_argument("--denoiser")
    parser.add_argument("--noise", action="append", choices=["1/f", "blinks", "real"])
    parser.add_argument("--trials", type=int, nargs="+", default=[6, 12, 30, 80])
    parser.add_argument("--people", type=int, default=2100)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    makers = {"1/f": lambda: simulated(0), "blinks": lambda: simulated(0.1)}
    if arguments.folder:
        makers["real"] = lambda: real(arguments.folder)
    noises = {name: makers[name]() for name in arguments.noise or makers}

    def rows():
        for method in arguments.method or AVERAGES:
            estimator = Estimator.of(method, arguments.denoiser)
            for noise, pools in noises.items():
                for n in arguments.trials:
                    ratio, *shares, a, b, c, d, least = calibrate(
                        pools, estimator, n, arguments.people
                    )
                    yield [
                        method,
                        noise,
                        n,
                        ratio,
                        *(f"{share:.1f}" for share in shares),
                        a,
                        b,
                        c,
                        d,
                        f"{least:.0f}",
                    ]

    header = [
        "Method",
        "Noise",
        "Trials",
        "SME / SD",
        "Covered, %",
        "p < 0.05, %",
        "The same, 1:4 trials",
    ]
    print_table(
        [*header, *(f"SME / SD of {name}" for name in list(SCORES)[1:]), "Their least coverage, %"],
        rows(),
    )


if __name__ == "__main__":
    main()
